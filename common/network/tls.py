"""A certificate bundle on disk, and whom a certificate names.

A bundle is a stored format: every later release must open one that an earlier release wrote.
"""

import shlex
from collections.abc import Callable
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Literal, TypeVar

import msgspec
from cryptography import x509
from cryptography.exceptions import InvalidSignature, UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import ec

from sparsevote.common.errors import InputError

T = TypeVar("T")
Role = Literal["center", "site", "analyst"]

FORMAT = 1

MANIFEST = "bundle.json"
AUTHORITY = "ca.pem"
CERTIFICATE = "cert.pem"
KEY = "key.pem"
REQUEST = "request.pem"
REVOKED = "revoked.pem"  # in a center's bundle only

_DAMAGE = (ValueError, TypeError, UnsupportedAlgorithm, x509.InvalidVersion, msgspec.DecodeError)
_COPY_AGAIN = "Give --certs a whole bundle from `sparsevote certs`."


class Manifest(msgspec.Struct):
    format: int


@dataclass(frozen=True)
class Peer:
    name: str
    role: str  # a Role, unless a later release issued the certificate
    serial: int


@dataclass(frozen=True, repr=False)  # so that no trace shows the key
class Bundle:
    """The three files that TLS needs, as PEM."""

    folder: Path
    authority: bytes
    certificate: bytes
    key: bytes

    @property
    def own(self) -> x509.Certificate:
        return x509.load_pem_x509_certificate(self.certificate)

    @property
    def owner(self) -> Peer:
        return peer_of(self.own)

    @property
    def issuer(self) -> x509.Certificate:
        return x509.load_pem_x509_certificate(self.authority)


def load_bundle(folder: Path) -> Bundle:
    """Read a bundle, and check that its files belong together. gRPC would not say why it fails."""
    if (folder / REQUEST).exists() and not (folder / CERTIFICATE).exists():
        request, name = shlex.quote(str(folder / REQUEST)), shlex.quote(folder.resolve().name)
        raise InputError(
            f"{folder} holds a request but no certificate yet. Have the authority's keeper sign "
            f"it, as in `sparsevote certs sign {request} --role site --name {name}`, and copy the "
            "files that this writes into the folder."
        )
    check_format(folder / MANIFEST, _COPY_AGAIN)
    authority = read_file(folder / AUTHORITY, x509.load_pem_x509_certificate, _COPY_AGAIN)
    certificate = read_file(folder / CERTIFICATE, x509.load_pem_x509_certificate, _COPY_AGAIN)
    key = read_file(folder / KEY, parse_key, _COPY_AGAIN)
    if not is_issued_by(certificate, authority):
        raise InputError(f"In {folder}, {CERTIFICATE} is not signed by {AUTHORITY}. {_COPY_AGAIN}")
    if certificate.public_key() != key.public_key():
        raise InputError(f"In {folder}, {KEY} is not the key of {CERTIFICATE}. {_COPY_AGAIN}")
    return Bundle(folder, pem(authority), pem(certificate), key_pem(key))


def check_format(manifest: Path, remedy: str) -> None:
    found = read_file(manifest, msgspec.json.Decoder(Manifest).decode, remedy).format
    if found != FORMAT:
        raise InputError(
            f"{manifest.parent} has format {found}, and this release reads format {FORMAT}. "
            "Upgrade sparsevote."
        )


def read_file(path: Path, parse: Callable[[bytes], T], remedy: str) -> T:
    try:
        return parse(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path} cannot be read ({error.strerror}). {remedy}") from None
    except _DAMAGE:
        raise InputError(f"{path} is damaged, or is another kind of file. {remedy}") from None


def read_revoked(path: Path, authority: x509.Certificate, remedy: str) -> dict[int, datetime]:
    """When each serial number was revoked. Only a list that the authority signed is believed."""
    listed = read_file(path, x509.load_pem_x509_crl, remedy)
    key = authority.public_key()
    if not (isinstance(key, ec.EllipticCurvePublicKey) and listed.is_signature_valid(key)):
        raise InputError(f"{path} is damaged, or is another authority's list. {remedy}")
    return {entry.serial_number: entry.revocation_date_utc for entry in listed}


def parse_key(data: bytes) -> ec.EllipticCurvePrivateKey:
    key = serialization.load_pem_private_key(data, password=None)
    if not isinstance(key, ec.EllipticCurvePrivateKey):
        raise ValueError("not an elliptic-curve key")
    return key


def key_pem(key: ec.EllipticCurvePrivateKey) -> bytes:
    return key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )


def pem(
    signed: x509.Certificate | x509.CertificateSigningRequest | x509.CertificateRevocationList,
) -> bytes:
    return signed.public_bytes(serialization.Encoding.PEM)


def peer_of(certificate: x509.Certificate) -> Peer:
    """The name is the subject's common name, and the role its organizational unit."""
    subject = {attribute.oid: str(attribute.value) for attribute in certificate.subject}
    return Peer(
        subject.get(x509.NameOID.COMMON_NAME, ""),
        subject.get(x509.NameOID.ORGANIZATIONAL_UNIT_NAME, ""),
        certificate.serial_number,
    )


def hosts_of(certificate: x509.Certificate) -> list[str]:
    """The names and addresses that a center may serve under. Other roles have none."""
    try:
        names = certificate.extensions.get_extension_for_class(x509.SubjectAlternativeName)
    except x509.ExtensionNotFound:
        return []
    return [str(name.value) for name in names.value]


def is_issued_by(certificate: x509.Certificate, authority: x509.Certificate) -> bool:
    try:
        certificate.verify_directly_issued_by(authority)
    except (InvalidSignature, *_DAMAGE):
        return False
    return True
