"""How a site has a key certified without giving the key away.

Only the public half travels: in a request file, or as one word that fits in a message.
"""

import base64
import os
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.hazmat.primitives.serialization import Encoding, PublicFormat

from sparsevote.common.errors import InputError
from sparsevote.common.network import tls
from sparsevote.common.network.certificates import new_key
from sparsevote.common.network.key_files import write_new

_REQUEST_COMMAND = "`sparsevote certs request --out NAME`"


def make_request(folder: Path) -> x509.CertificateSigningRequest:
    """Write a key, and a request that names nobody: the signer decides name and role."""
    key = new_key()
    request = x509.CertificateSigningRequestBuilder(x509.Name([])).sign(key, SHA256())
    write_new(folder, {tls.KEY: tls.key_pem(key), tls.REQUEST: tls.pem(request)})
    return request


def key_fingerprint(signed: x509.Certificate | x509.CertificateSigningRequest) -> str:
    """A short digest of the key. Two people compare it to know that no key was swapped."""
    return x509.SubjectKeyIdentifier.from_public_key(signed.public_key()).digest.hex("-", 2)


def public_key_word(request: x509.CertificateSigningRequest) -> str:
    """The request's public key, as one word.

    It holds both coordinates of the point. A mistyped word is then off the curve, and is refused.
    """
    point = request.public_key().public_bytes(Encoding.X962, PublicFormat.UncompressedPoint)
    return base64.urlsafe_b64encode(point).decode().rstrip("=")


def read_public_key(source: str | Path) -> ec.EllipticCurvePublicKey:
    """The key in a request file, or in a word from `public_key_word`."""
    if isinstance(source, Path) or os.path.lexists(source):
        remedy = f"Ask for the {tls.REQUEST} that {_REQUEST_COMMAND} writes."
        return tls.read_file(Path(source), _requested_key, remedy)
    try:
        point = base64.urlsafe_b64decode(f"{source}=")
        return ec.EllipticCurvePublicKey.from_encoded_point(ec.SECP256R1(), point)
    except ValueError:
        raise InputError(
            f'"{source[:100]}" is neither a file nor a public key. Give the whole key that '
            f"{_REQUEST_COMMAND} prints, or the {tls.REQUEST} that it writes."
        ) from None


def _requested_key(data: bytes) -> ec.EllipticCurvePublicKey:
    request = x509.load_pem_x509_csr(data)
    key = request.public_key()
    if not (isinstance(key, ec.EllipticCurvePublicKey) and isinstance(key.curve, ec.SECP256R1)):
        raise ValueError("not a P-256 key")
    if not request.is_signature_valid:
        raise ValueError("not signed with its own key")
    return key
