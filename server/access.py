"""Who is calling. With TLS, name and role come from the certificate alone."""

from typing import Any

import grpc

from sparsevote.common.tls import Bundle, Peer, peer_of

Context = grpc.aio.ServicerContext[Any, Any]


class Gate:
    def __init__(self, bundle: Bundle | None) -> None:
        self._bundle = bundle

    async def admit(self, context: Context, role: str | None) -> Peer | None:
        """Ends the call unless the caller holds `role`. Without TLS there is no one to check."""
        if self._bundle is None:
            return None
        peer = peer_of(next(iter(context.auth_context()["x509_pem_cert"])))
        if self.is_revoked(peer):
            await context.abort(
                grpc.StatusCode.PERMISSION_DENIED,
                f"The certificate of {peer.name} is revoked. Ask for a new one.",
            )
        if role not in (None, peer.role):
            await context.abort(
                grpc.StatusCode.PERMISSION_DENIED,
                f"The certificate of {peer.name} has the role {peer.role}, and this needs the role "
                f"{role}. Give --certs a bundle with that role.",
            )
        return peer

    def is_revoked(self, peer: Peer) -> bool:
        return False
