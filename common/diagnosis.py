"""Why a center cannot be reached."""

from sparsevote.common.channels import Endpoint


def lasting_fault(endpoint: Endpoint, details: str) -> str | None:
    """A cause and remedy if retrying cannot help, as with a TLS error. May block for seconds."""
    if "CERTIFICATE_VERIFY_FAILED" in details or "Hostname Verification" in details:
        return f"The certificate of the center at {endpoint} is not accepted: {details}"
    return None
