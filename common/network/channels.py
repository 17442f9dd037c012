"""Addresses, and the gRPC options that both ends must set together."""

import ipaddress
import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import grpc

from sparsevote.common.errors import InputError
from sparsevote.common.limits import MAX_MESSAGE_BYTES
from sparsevote.common.network.tls import Bundle, load_bundle

PROTOCOL = 1

# A worker introduces itself in the metadata of its stream.
PROTOCOL_KEY = "sparsevote-protocol"
NAME_KEY = "sparsevote-site-bin"
INSTANCE_KEY = "sparsevote-instance"  # random for each process, to tell a reconnection from a twin
# The center's welcome, or a worker's metadata, has this key if it takes a long message in pieces.
PIECES_KEY = "sparsevote-pieces"

Options = list[tuple[str, Any]]


def keepalive_seconds() -> float:
    """The time between pings, and the time allowed for an answer."""
    text = os.environ.get("SPARSEVOTE_KEEPALIVE", "20")
    try:
        if 0.5 <= float(text) <= 3600:
            return float(text)
    except ValueError:
        pass
    raise InputError(f'SPARSEVOTE_KEEPALIVE is "{text}". Give seconds, from 0.5 to 3600.')


def shared_options() -> Options:
    period = int(keepalive_seconds() * 1000)
    return [
        ("grpc.max_send_message_length", MAX_MESSAGE_BYTES),
        # gRPC ends the stream of a message past this, and does not tell the receiver why.
        # With some slack, the center can see an oversized reply and name its sender.
        ("grpc.max_receive_message_length", 2 * MAX_MESSAGE_BYTES),
        ("grpc.keepalive_time_ms", period),
        ("grpc.keepalive_timeout_ms", period),
        ("grpc.http2.ping_timeout_ms", period),  # newer cores read this one instead
        ("grpc.keepalive_permit_without_calls", 1),
        ("grpc.http2.max_pings_without_data", 0),  # a site may compute in silence for hours
    ]


@dataclass(frozen=True)
class Endpoint:
    """The center's address, and the credentials of whoever dials it or listens on it."""

    host: str
    port: int
    bundle: Bundle | None = None

    @classmethod
    def parse(cls, address: str, certs: Path | None = None, insecure: bool = False) -> "Endpoint":
        host, _, port = address.rpartition(":")
        bare_ipv6 = ":" in host and not host.startswith("[")
        if not host or bare_ipv6 or not port.isdecimal() or int(port) > 65535:
            raise InputError(f'"{address}" is not an address. Write HOST:PORT, as localhost:7400.')
        endpoint = cls(host.strip("[]"), int(port), load_bundle(certs) if certs else None)
        if not (certs or insecure or endpoint.is_loopback):
            raise InputError(
                f"{address} is not on loopback, so it needs TLS. Give --certs with a bundle from "
                "`sparsevote certs`, or allow plaintext with --insecure."
            )
        return endpoint

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"

    @property
    def is_loopback(self) -> bool:
        try:
            return ipaddress.ip_address(self.host).is_loopback
        except ValueError:
            return self.host.lower() == "localhost"

    def channel(self) -> grpc.Channel:
        if self.bundle is None:
            return grpc.insecure_channel(str(self), self._options())
        return grpc.secure_channel(str(self), _credentials(self.bundle), self._options())

    def aio_channel(self) -> grpc.aio.Channel:
        if self.bundle is None:
            return grpc.aio.insecure_channel(str(self), self._options())
        return grpc.aio.secure_channel(str(self), _credentials(self.bundle), self._options())

    def _options(self) -> Options:
        return [
            *shared_options(),
            ("grpc.enable_http_proxy", int(not self.is_loopback)),
            ("grpc.use_local_subchannel_pool", 1),  # sites in one process each get a connection
            ("grpc.initial_reconnect_backoff_ms", 200),
            ("grpc.max_reconnect_backoff_ms", 3000),
        ]


def _credentials(bundle: Bundle) -> grpc.ChannelCredentials:
    return grpc.ssl_channel_credentials(bundle.authority, bundle.key, bundle.certificate)
