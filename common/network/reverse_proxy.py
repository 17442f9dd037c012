"""Tells what a reverse proxy did from what the center said.

gRPC turns a proxy's HTTP status into a code of its own: 403 becomes PERMISSION_DENIED, which is
also how a center dismisses a caller. Only the error's text tells the two apart.
"""

import re

_HTTP_STATUS = re.compile(r"Received http2 header with status: (\d{3})")
# The last is all that grpc.aio says of a stream that is cut under a write.
_RESET = re.compile(r"RST_STREAM|END_STREAM|Internal error from Core")

_NO_CENTER_BEHIND = "Check that the center runs, and that the proxy has its address."
_NOT_ALLOWED = "Ask the proxy's operator to let this host through."
_REMEDIES = {
    401: _NOT_ALLOWED,
    403: _NOT_ALLOWED,
    404: "Check the address, and that the proxy passes every path under /sparsevote.v1. on.",
    413: "It limits the size of a request. In nginx, set client_max_body_size 0.",
    502: _NO_CENTER_BEHIND,
    503: _NO_CENTER_BEHIND,
    504: _NO_CENTER_BEHIND,
}


def proxy_fault(address: str, details: str) -> str | None:
    """The cause and remedy if a proxy ended the call, or None. Such a fault may pass.

    `details` is gRPC's own account of the call that failed.
    """
    if found := _HTTP_STATUS.search(details):
        status = int(found[1])
        remedy = _REMEDIES.get(status, "Ask the proxy's operator to look at its log.")
        return (
            f"A proxy or web server at {address} answered with HTTP {status} "
            f"in the center's place. {remedy}"
        )
    if _RESET.search(details):
        return (
            f"The call to {address} was cut off ({details}). A proxy on the way does that when "
            "the center stops, when a timeout passes, or at its limit on the size of a request. "
            "In nginx, see grpc_read_timeout and client_max_body_size."
        )
    return None
