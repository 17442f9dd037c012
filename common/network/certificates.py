"""Builds and signs X.509 certificates and revocation lists. Nothing here touches a file."""

import ipaddress
import re
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta

from cryptography import x509
from cryptography.hazmat.primitives.asymmetric import ec
from cryptography.hazmat.primitives.hashes import SHA256
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

from sparsevote.common.errors import InputError

_CLOCK_SKEW = timedelta(days=1)  # a host whose clock is behind must accept a new certificate
_MAX_NAME_BYTES = 64  # of an X.509 common name
_DNS_NAME = re.compile(r"(\w[\w-]*\.)*(?!\d+$)\w[\w-]*", re.ASCII)


@dataclass(frozen=True, repr=False)  # so that no trace shows the key
class Signer:
    """An authority's private key, and its own certificate, which is called the root."""

    key: ec.EllipticCurvePrivateKey
    root: x509.Certificate

    @classmethod
    def create(cls, days: int) -> "Signer":
        key = new_key()
        name = _subject(f"sparsevote {secrets.token_hex(4)}", "authority")
        return cls(key, _self_signed(key, name, days))

    def renewed(self, days: int) -> "Signer":
        """The same key and name with new dates, so all that it has signed stays valid."""
        return Signer(self.key, _self_signed(self.key, self.root.subject, days))

    def certify(
        self, key: ec.EllipticCurvePublicKey, role: str, name: str, days: int, hosts: Sequence[str]
    ) -> x509.Certificate:
        """A certificate for `key`. It ends after `days`, or with the root if that is sooner."""
        check_holder(role, name, hosts)
        end = min(datetime.now(UTC) + timedelta(days), self.root.not_valid_after_utc)
        key_id = x509.AuthorityKeyIdentifier.from_issuer_public_key(self.key.public_key())
        draft = (
            _draft(_subject(name, role), key, end)
            .issuer_name(self.root.subject)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(_key_usage(is_authority=False), critical=True)
            .add_extension(key_id, critical=False)
        )
        # Only a center may serve. Every role may call: a center does so to check its own health.
        purposes = [ExtendedKeyUsageOID.CLIENT_AUTH]
        if role == "center":
            purposes.append(ExtendedKeyUsageOID.SERVER_AUTH)
            names = x509.SubjectAlternativeName(dict.fromkeys(map(_host_name, hosts)))
            draft = draft.add_extension(names, critical=False)
        draft = draft.add_extension(x509.ExtendedKeyUsage(purposes), critical=False)
        return draft.sign(self.key, SHA256())

    def revocation_list(self, revoked: Mapping[int, datetime]) -> x509.CertificateRevocationList:
        """A signed list of serial numbers, each with the time at which it was revoked."""
        entries = [x509.RevokedCertificateBuilder(*entry).build() for entry in revoked.items()]
        end = self.root.not_valid_after_utc
        return (
            x509.CertificateRevocationListBuilder(revoked_certificates=entries)
            .issuer_name(self.root.subject)
            .last_update(min(datetime.now(UTC), end))
            .next_update(end)
            .sign(self.key, SHA256())
        )


def new_key() -> ec.EllipticCurvePrivateKey:
    return ec.generate_private_key(ec.SECP256R1())


def check_holder(role: str, name: str, hosts: Sequence[str]) -> None:
    """Raise InputError unless a certificate can have this role, this name and these hosts."""
    _check_name(name)
    if bool(hosts) != (role == "center"):
        raise InputError("A center needs at least one --host, and no other role takes any.")
    for host in hosts:
        _host_name(host)


def _self_signed(key: ec.EllipticCurvePrivateKey, name: x509.Name, days: int) -> x509.Certificate:
    return (
        _draft(name, key.public_key(), datetime.now(UTC) + timedelta(days))
        .issuer_name(name)
        .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
        .add_extension(_key_usage(is_authority=True), critical=True)
        .sign(key, SHA256())
    )


def _check_name(name: str) -> None:
    """Refuse a name that is unsafe as a folder's name, or as a word on a command line."""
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
