"""A certificate bundle on disk, and whom a certificate names."""

from dataclasses import dataclass
from pathlib import Path

from sparsevote.common.errors import InputError


@dataclass(frozen=True)
class Peer:
    name: str
    role: str  # "center", "site" or "analyst"
    serial: int


@dataclass(frozen=True)
class Bundle:
    folder: Path
    authority: bytes
    certificate: bytes
    key: bytes

    @property
    def owner(self) -> Peer:
        return peer_of(self.certificate)


def load_bundle(folder: Path) -> Bundle:
    try:
        files = [(folder / name).read_bytes() for name in ("ca.pem", "cert.pem", "key.pem")]
    except OSError as error:
        raise InputError(
            f"{error.filename}: {error.strerror}. Give --certs a folder made by `sparsevote certs`."
        ) from None
    return Bundle(folder, *files)


def peer_of(certificate: bytes) -> Peer:
    from cryptography import x509

    parsed = x509.load_pem_x509_certificate(certificate)
    name, role = (
        str(parsed.subject.get_attributes_for_oid(oid)[0].value)
        for oid in (x509.NameOID.COMMON_NAME, x509.NameOID.ORGANIZATIONAL_UNIT_NAME)
    )
    return Peer(name, role, parsed.serial_number)
