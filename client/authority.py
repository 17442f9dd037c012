"""A certificate authority in a folder: it issues bundles, signs requests and revokes.

The folder is a stored format, as a bundle is. docs/deployment.md lists the files of both.
"""

import ipaddress
import os
import re
import secrets
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from pathlib import Path

import msgspec
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID
from filelock import FileLock

from sparsevote.common import tls
from sparsevote.common.errors import InputError, listing
from sparsevote.common.tls import Peer, Role
from sparsevote.outputs import write_files

MANIFEST = "authority.json"
_KEY = "ca-key.pem"
_ISSUED = "issued"

_MANIFEST_CONTENT = msgspec.json.encode(tls.Manifest(tls.FORMAT)) + b"\n"
_CLOCK_SKEW = timedelta(days=1)  # a host whose clock is behind must accept a new certificate
_MAX_NAME_BYTES = 64  # of an X.509 common name
_DNS_NAME = re.compile(r"(\w[\w-]*\.)*(?!\d+$)\w[\w-]*", re.ASCII)
_RESTORE = "Restore the authority's folder from a backup."


class Authority:
    def __init__(self, folder: Path) -> None:
        tls.check_format(
            folder / MANIFEST, "Give --authority a folder made by `sparsevote certs init`."
        )
        self.folder = folder
        self._key = tls.read_file(folder / _KEY, tls.parse_key, _RESTORE)
        self._root = tls.read_file(folder / tls.AUTHORITY, x509.load_pem_x509_certificate, _RESTORE)
        if self._root.public_key() != self._key.public_key():
            raise InputError(f"In {folder}, {_KEY} is not the key of {tls.AUTHORITY}. {_RESTORE}")

    @classmethod
    def create(cls, folder: Path, days: int) -> "Authority":
        key = _new_key()
        name = _subject(f"sparsevote {secrets.token_hex(4)}", "authority")
        root = (
            _draft(name, key.public_key(), datetime.now(UTC) + timedelta(days))
            .issuer_name(name)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(_key_usage(is_authority=True), critical=True)
            .sign(key, SHA256())
        )
        files = {
            _KEY: tls.key_pem(key),
            tls.AUTHORITY: tls.pem(root),
            tls.REVOKED: _revocation_list({}, root, key),
            MANIFEST: _MANIFEST_CONTENT,
        }
        _write_new(folder, files)
        return cls(folder)

    def issue(
        self, role: Role, name: str, out: Path, days: int, hosts: Sequence[str] = ()
    ) -> x509.Certificate:
        """Write a whole bundle, with a new key."""
        key = _new_key()
        certificate = self._certify(key.public_key(), role, name, days, hosts)
        self._hand_over(certificate, out, {tls.KEY: tls.key_pem(key)})
        return certificate

    def sign(
        self, request: Path, role: Role, name: str, out: Path, days: int, hosts: Sequence[str] = ()
    ) -> x509.Certificate:
        """Write a bundle without its key. Of the request, only the public key is used."""
        remedy = f"Ask for the {tls.REQUEST} that `sparsevote certs request` writes."
        key = tls.read_file(request, _requested_key, remedy)
        certificate = self._certify(key, role, name, days, hosts)
        self._hand_over(certificate, out, {})
        return certificate

    def revoke(self, name: str) -> list[Peer]:
        """Revoke every certificate issued to this site or analyst so far."""
        issued = [
            tls.peer_of(tls.read_file(path, x509.load_pem_x509_certificate, _RESTORE))
            for path in sorted((self.folder / _ISSUED).glob("*.pem"))
        ]
        callers = [peer for peer in issued if peer.role != "center"]
        named = [peer for peer in callers if peer.name == name]
        if not named:
            known = listing(sorted({peer.name for peer in callers})) or "none"
            raise InputError(
                f'No site or analyst of {self.folder} is named "{name}". Its names: {known}.'
            )
        if not os.access(self.folder, os.W_OK):
            raise InputError(f"{self.folder} cannot be written. Revoke as the user who owns it.")
        with FileLock(self.folder / ".lock"):  # or one of two revocations at once would be lost
            now = datetime.now(UTC)
            revoked = {peer.serial: now for peer in named} | self._revoked()
            write_files(
                self.folder, {tls.REVOKED: _revocation_list(revoked, self._root, self._key)}
            )
        return named

    def update(self, center: Path) -> None:
        """Put the current revocation list in a center's bundle."""
        bundle = tls.load_bundle(center)
        if bundle.issuer != self._root or bundle.owner.role != "center":
            raise InputError(
                f"{center} is not the bundle of a center of {self.folder}. "
                "Give the folder that the center has as its --certs."
            )
        write_files(center, self._current_list())

    def _revoked(self) -> dict[int, datetime]:
        return tls.read_revoked(self.folder / tls.REVOKED, self._root, _RESTORE)

    def _current_list(self) -> dict[str, bytes]:
        return {tls.REVOKED: _revocation_list(self._revoked(), self._root, self._key)}

    def _certify(
        self, key: ec.EllipticCurvePublicKey, role: Role, name: str, days: int, hosts: Sequence[str]
    ) -> x509.Certificate:
        _check_name(name)
        if bool(hosts) != (role == "center"):
            raise InputError("A center needs at least one --host, and no other role takes any.")
        if fault := tls.date_fault(self._root, f"The authority in {self.folder}"):
            raise InputError(f"{fault} Start a new one with `sparsevote certs init`.")
        end = min(datetime.now(UTC) + timedelta(days), self._root.not_valid_after_utc)
        signer = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        draft = (
            _draft(_subject(name, role), key, end)
            .issuer_name(self._root.subject)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(_key_usage(is_authority=False), critical=True)
            .add_extension(signer, critical=False)
        )
        # Every role may call, a center to check its own health. TLS lets only a center serve.
        purposes = [ExtendedKeyUsageOID.CLIENT_AUTH]
        if role == "center":
            purposes.append(ExtendedKeyUsageOID.SERVER_AUTH)
            names = x509.SubjectAlternativeName(map(_host_name, hosts))
            draft = draft.add_extension(names, critical=False)
        draft = draft.add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
        return draft.sign(self._key, SHA256())

    def _hand_over(self, certificate: x509.Certificate, out: Path, key: dict[str, bytes]) -> None:
        files = {
            **key,
            **(self._current_list() if tls.peer_of(certificate).role == "center" else {}),
            tls.AUTHORITY: tls.pem(self._root),
            tls.CERTIFICATE: tls.pem(certificate),
            tls.MANIFEST: _MANIFEST_CONTENT,
        }
        # Recorded first, so that no certificate exists that cannot be revoked.
        record = self.folder / _ISSUED / f"{certificate.serial_number:040x}.pem"
        write_files(record.parent, {record.name: tls.pem(certificate)})
        try:
            _write_new(out, files)
        except InputError:
            record.unlink()
            raise


def make_request(folder: Path) -> x509.CertificateSigningRequest:
    """Write a key, and a request that names nobody: the signer decides name and role."""
    key = _new_key()
    request = x509.CertificateSigningRequestBuilder(x509.Name([])).sign(key, SHA256())
    _write_new(folder, {tls.KEY: tls.key_pem(key), tls.REQUEST: tls.pem(request)})
    return request


def key_fingerprint(signed: x509.Certificate | x509.CertificateSigningRequest) -> str:
    """For two people to compare, to know that a request was not swapped on its way."""
    return x509.SubjectKeyIdentifier.from_public_key(signed.public_key()).digest.hex("-", 2)


def _new_key() -> ec.EllipticCurvePrivateKey:
    return ec.generate_private_key(ec.SECP256R1())


def _requested_key(data: bytes) -> ec.EllipticCurvePublicKey:
    request = x509.load_pem_x509_csr(data)
    key = request.public_key()
    if not (isinstance(key, ec.EllipticCurvePublicKey) and isinstance(key.curve, ec.SECP256R1)):
        raise ValueError("not a P-256 key")
    if not request.is_signature_valid:
        raise ValueError("not signed with its own key")
    return key


def _check_name(name: str) -> None:
    """A name is also a folder's name and a word on a command line."""
    if not re.fullmatch(r"\w[\w.-]*", name) or len(name.encode()) > _MAX_NAME_BYTES:
        raise InputError(
            f'"{name[:80]}" cannot be a certificate\'s name. Start with a letter or a digit, go on '
            f'with those and "-", "_" or ".", and stay within {_MAX_NAME_BYTES} bytes.'
        )


def _host_name(host: str) -> x509.GeneralName:
    try:
        address = ipaddress.ip_address(host.strip("[]"))
    except ValueError:
        if _DNS_NAME.fullmatch(host):
            return x509.DNSName(host.lower())
    else:
        if not address.is_unspecified:
            return x509.IPAddress(address)
    raise InputError(
        f'--host "{host}" is not something that a site can dial. Give a DNS name in ASCII or an '
        "IP address, without a port."
    )


def _subject(name: str, role: str) -> x509.Name:
    return x509.Name(
        [
            x509.NameAttribute(NameOID.ORGANIZATIONAL_UNIT_NAME, role),
            x509.NameAttribute(NameOID.COMMON_NAME, name),
        ]
    )


def _draft(
    subject: x509.Name, key: ec.EllipticCurvePublicKey, end: datetime
) -> x509.CertificateBuilder:
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .public_key(key)
        .serial_number(x509.random_serial_number())
        .not_valid_before(min(datetime.now(UTC), end) - _CLOCK_SKEW)
        .not_valid_after(end)
        .add_extension(x509.SubjectKeyIdentifier.from_public_key(key), critical=False)
    )


def _key_usage(is_authority: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=not is_authority,
        key_cert_sign=is_authority,
        crl_sign=is_authority,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        encipher_only=False,
        decipher_only=False,
    )


def _revocation_list(
    revoked: Mapping[int, datetime], root: x509.Certificate, key: ec.EllipticCurvePrivateKey
) -> bytes:
    entries = [x509.RevokedCertificateBuilder(*entry).build() for entry in revoked.items()]
    now = datetime.now(UTC)
    draft = (
        x509.CertificateRevocationListBuilder(revoked_certificates=entries)
        .issuer_name(root.subject)
        .last_update(min(now, root.not_valid_after_utc))
        .next_update(root.not_valid_after_utc)
    )
    return tls.pem(draft.sign(key, SHA256()))


def _write_new(folder: Path, files: Mapping[str, bytes]) -> None:
    """Write all of the files or none, and replace nothing. A key is private from its first byte."""
    written: list[Path] = []
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        for name, content in files.items():
            mode = 0o600 if name in (tls.KEY, _KEY) else 0o644
            descriptor = os.open(folder / name, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
            written.append(folder / name)
            with os.fdopen(descriptor, "wb") as file:
                file.write(content)
    except OSError as error:
        for path in written:
            path.unlink()
        if isinstance(error, FileExistsError):
            raise InputError(
                f"{error.filename} already exists, and keys and certificates are never "
                "overwritten. Give another folder, or move this one away."
            ) from None
        raise InputError(
            f"{folder} cannot be written ({error.strerror}). Make room, or give another folder."
        ) from None
