"""Why a center cannot be reached. gRPC only says "unavailable", so each step is retraced here."""

import base64
import ipaddress
import os
import socket
import ssl
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple
from urllib.parse import unquote, urlsplit

import grpc
from cryptography import x509

from sparsevote.common.channels import PROTOCOL, Endpoint
from sparsevote.common.errors import listing
from sparsevote.common.stubs import jobs_pb2, jobs_pb2_grpc
from sparsevote.common.tls import Bundle, date_fault, is_issued_by, peer_of

_WAIT_SECONDS = 5
_MAX_HEADER_BYTES = 2**14

_SETTINGS_FRAME = b"\x04\x00\x00\x00\x00\x00"  # its type, flags and stream, after 3 bytes of length
_HTTP2_GREETING = b"PRI * HTTP/2.0\r\n\r\nSM\r\n\r\n" + bytes(3) + _SETTINGS_FRAME


class Step(NamedTuple):
    name: str
    finding: str


class Fault(Exception):
    """The step that failed, with its cause and remedy.

    It is `lasting` only on the evidence of something that the other side did say. Silence, a
    refusal or a dropped connection may be a center that restarts.
    """

    def __init__(self, step: str, message: str, lasting: bool = False) -> None:
        super().__init__(message)
        self.step = step
        self.lasting = lasting


def retrace(center: Endpoint) -> Iterator[Step]:
    """Yield each step that works, and raise Fault at the first that does not."""
    yield from _transport_steps(center)
    yield from _call_steps(center)


def lasting_fault(endpoint: Endpoint, details: str) -> str | None:
    """A cause and remedy if retrying cannot help, as with a TLS error. May block for seconds.

    `details` is gRPC's own account of the call that failed.
    """
    try:
        list(_transport_steps(endpoint))
    except Fault as fault:
        return str(fault) if fault.lasting else None
    if "CERTIFICATE_VERIFY_FAILED" in details:  # a flaw that none of the steps looks for
        return (
            f"The certificate of the center at {endpoint} is not accepted ({details}). "
            "Ask its operator to make a new one with `sparsevote certs center`."
        )
    return None


def _transport_steps(center: Endpoint) -> Iterator[Step]:
    if bundle := center.bundle:
        if fault := bundle.date_fault():
            raise Fault("own certificate", fault, lasting=True)
        own = x509.load_pem_x509_certificate(bundle.certificate)
        yield Step("own certificate", f"{bundle.owner.role} {bundle.owner.name}, {_until(own)}")
    if proxy := _Proxy.towards(center):
        proxy.connect().close()
        yield Step("proxy", str(proxy))
        yield Step("name lookup", "left to the proxy")
    else:
        yield Step("proxy", "none")
        yield Step("name lookup", f"{center.host} is {listing(_look_up(center.host))}")
    _dial(center).close()
    yield Step("port", f"{center.port} is open")
    if bundle:
        yield from _tls_steps(center, bundle)
    else:
        yield _plaintext_step(center)


def _plaintext_step(center: Endpoint) -> Step:
    if _speaks_plaintext(center):
        return Step("TLS", "off at both ends")
    if _shown_certificate(center):
        raise Fault(
            "TLS",
            f"The center at {center} uses TLS, and this side speaks plaintext. "
            "Give --certs a bundle from the center's authority.",
            lasting=True,
        )
    raise _no_answer(center)


def _tls_steps(center: Endpoint, bundle: Bundle) -> Iterator[Step]:
    shown = _shown_certificate(center)
    if shown is None and _speaks_plaintext(center):
        raise Fault(
            "TLS",
            f"The center at {center} speaks plaintext, and this side uses TLS. "
            "Start the center with --certs, or leave --certs out here.",
            lasting=True,
        )
    if shown is None:
        raise _no_answer(center)
    if not is_issued_by(shown, bundle.issuer):
        raise Fault(
            "TLS",
            f"The certificate at {center} comes from another authority "
            f"({shown.issuer.rfc4514_string()}) than {bundle.folder} does. Check the address, "
            "and that no proxy opens TLS on the way; or ask for a bundle from that authority.",
            lasting=True,
        )
    if (holder := peer_of(shown)).role != "center":
        raise Fault(
            "TLS",
            f"The certificate at {center} is that of {holder.role} {holder.name}, not a center's. "
            "Check the address, and tell the authority's keeper.",
            lasting=True,
        )
    yield Step("TLS", "the center's certificate comes from our authority")

    names = shown.extensions.get_extension_for_class(x509.SubjectAlternativeName).value
    hosts = [str(name.value) for name in names]
    if _canonical(center.host) not in hosts:
        raise Fault(
            "certificate name",
            f"The center's certificate is for {listing(hosts)}, not for {center.host}. Dial a name "
            f"that it has, or have it remade with `sparsevote certs center --host {center.host}`.",
            lasting=True,
        )
    yield Step("certificate name", f"it is for {listing(hosts)}")

    if fault := date_fault(shown, f"The certificate of the center at {center}"):
        remedy = "Ask its operator to make a new one with `sparsevote certs center`."
        raise Fault("expiry", f"{fault} {remedy}", lasting=True)
    yield Step("expiry", f"it is {_until(shown)}")


def _call_steps(center: Endpoint) -> Iterator[Step]:
    try:
        with center.channel() as channel:
            identity = jobs_pb2_grpc.JobServiceStub(channel).Identify(
                jobs_pb2.IdentifyRequest(), timeout=2 * _WAIT_SECONDS
            )
    except grpc.RpcError as error:
        if error.code() == grpc.StatusCode.UNIMPLEMENTED:
            raise Fault(
                "protocol version",
                f"A gRPC server answers at {center}, but not as a center does. Check the port.",
            ) from None
        if error.code() == grpc.StatusCode.PERMISSION_DENIED:
            raise Fault("admission", str(error.details())) from None
        raise Fault(
            "admission",
            f"The center did not take the call ({error.details()}). "
            "Try again, then ask its operator to look at its log and its clock.",
        ) from None
    known = f"as {identity.role} {identity.name}" if identity.role else "without a certificate"
    yield Step("admission", f"accepted {known}")
    if identity.protocol != PROTOCOL:
        raise Fault(
            "protocol version",
            f"The center speaks protocol {identity.protocol} and this host {PROTOCOL}. "
            "Upgrade the older of the two.",
        )
    yield Step("protocol version", f"{PROTOCOL} at both ends")


def _look_up(host: str) -> list[str]:
    try:
        found = socket.getaddrinfo(host, None, type=socket.SOCK_STREAM)
    except (OSError, UnicodeError) as error:
        raise Fault(
            "name lookup",
            f"{host} has no address ({_reason(error)}). Check its spelling and this host's DNS.",
        ) from None
    return list(dict.fromkeys(str(address[0]) for *_, address in found))


def _dial(center: Endpoint) -> socket.socket:
    if proxy := _Proxy.towards(center):
        return proxy.tunnel(center)
    try:
        return socket.create_connection((center.host, center.port), _WAIT_SECONDS)
    except OSError as error:
        raise Fault(
            "port",
            f"{center} takes no connection ({_reason(error)}). Check that the center runs, that "
            "its --listen has this port and an outside address, and that no firewall is between.",
        ) from None


def _shown_certificate(center: Endpoint) -> x509.Certificate | None:
    """Unverified, so that a flaw can be named. Nothing but the handshake is sent."""
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    context.set_alpn_protocols(["h2"])
    with (
        suppress(OSError, ValueError),
        _dial(center) as connection,
        context.wrap_socket(connection, server_hostname=center.host) as secured,
    ):
        return x509.load_der_x509_certificate(secured.getpeercert(binary_form=True) or b"")
    return None


def _speaks_plaintext(center: Endpoint) -> bool:
    with suppress(OSError), _dial(center) as connection, connection.makefile("rb") as answer:
        connection.sendall(_HTTP2_GREETING)
        return answer.read(3 + len(_SETTINGS_FRAME))[3:] == _SETTINGS_FRAME
    return False


def _no_answer(center: Endpoint) -> Fault:
    return Fault(
        "TLS",
        f"Something takes connections at {center}, but answers with neither TLS nor gRPC. "
        "Try again in case the center is starting, then check the port.",
    )


@dataclass(frozen=True, repr=False)
class _Proxy:
    """The HTTP proxy that gRPC would use, chosen by its rules, which differ from urllib's."""

    variable: str
    address: Endpoint
    login: str  # "user:password" or ""

    @classmethod
    def towards(cls, center: Endpoint) -> "_Proxy | None":
        variable, url = _first_set("grpc_proxy", "https_proxy", "http_proxy")
        _, exempt = _first_set("no_grpc_proxy", "no_proxy")
        if center.is_loopback or any(_covers(entry, center.host) for entry in exempt.split(",")):
            return None
        with suppress(ValueError):  # gRPC dials directly when it cannot use the URL
            parts = urlsplit(url)
            if parts.scheme == "http" and parts.hostname:
                address = Endpoint(parts.hostname, parts.port or 443)
                return cls(variable, address, unquote(parts.netloc.rpartition("@")[0]))
        return None

    def __str__(self) -> str:
        return f"{self.address}, from ${self.variable}"

    def connect(self) -> socket.socket:
        try:
            return socket.create_connection((self.address.host, self.address.port), _WAIT_SECONDS)
        except (OSError, UnicodeError) as error:
            raise self._fault(f"cannot be reached ({_reason(error)})") from None

    def tunnel(self, center: Endpoint) -> socket.socket:
        connection = self.connect()
        answer = self._ask(connection, center)
        if answer.startswith("2"):
            return connection
        connection.close()
        if answer.startswith("407"):
            raise self._fault("wants a valid login, as in http://USER:PASSWORD@HOST:PORT")
        if answer.startswith("5"):
            raise Fault(
                "port",
                f"The proxy cannot reach {center} ({answer}). Check the name, that the center "
                "runs, and that no firewall is between the proxy and the center.",
            )
        raise self._fault(f"opens no tunnel to {center} ({answer or 'no answer'})")

    def _ask(self, connection: socket.socket, center: Endpoint) -> str:
        """The answer's status, as "403 Forbidden"."""
        lines = [f"CONNECT {center} HTTP/1.1", f"Host: {center}"]
        if self.login:
            token = base64.b64encode(self.login.encode()).decode()
            lines.append(f"Proxy-Authorization: Basic {token}")
        header = b""
        with suppress(OSError):
            connection.sendall("\r\n".join([*lines, "", ""]).encode())
            # A byte at a time, since what follows the header is the center's.
            while len(header) < _MAX_HEADER_BYTES and (byte := connection.recv(1)):
                if (header := header + byte).endswith(b"\r\n\r\n"):
                    break
        return header.partition(b"\r\n")[0].partition(b" ")[2][:80].decode(errors="replace")

    def _fault(self, cause: str) -> Fault:
        return Fault(
            "proxy",
            f"The proxy at {self}, {cause}. Correct the variable, ask the proxy's operator to "
            "allow CONNECT to the center, or list the center's host in $no_proxy.",
        )


def _first_set(*variables: str) -> tuple[str, str]:
    return next(((name, os.environ[name]) for name in variables if name in os.environ), ("", ""))


def _covers(entry: str, host: str) -> bool:
    """An entry of $no_proxy is a range of addresses, or a domain with all that lies under it."""
    entry = entry.strip().lower()
    with suppress(ValueError):
        return ipaddress.ip_address(host) in ipaddress.ip_network(entry, strict=False)
    return bool(entry) and f".{host.lower()}".endswith(f".{entry.removeprefix('.')}")


def _canonical(host: str) -> str:
    with suppress(ValueError):
        return str(ipaddress.ip_address(host))
    return host.lower().removesuffix(".")


def _until(certificate: x509.Certificate) -> str:
    return f"valid until {certificate.not_valid_after_utc:%Y-%m-%d}"


def _reason(error: Exception) -> str:
    return getattr(error, "strerror", None) or str(error)
