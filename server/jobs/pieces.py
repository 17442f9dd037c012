"""Puts together the replies that sites send in pieces."""

from dataclasses import dataclass, field

from sparsevote.common.errors import ProtocolError
from sparsevote.common.limits import MAX_MESSAGE_BYTES
from sparsevote.common.stubs import site_pb2 as pb


@dataclass
class _PartialReply:
    digest: bytes
    size: int
    received: int = 0
    data: bytearray = field(default_factory=bytearray)  # emptied once the reply is whole


class Pieces:
    """One job's latest long reply from each site. A new stream goes on where the last one broke."""

    def __init__(self) -> None:
        self._replies: dict[str, _PartialReply] = {}

    def received(self, site: str) -> int:
        """How many bytes of the site's latest reply have arrived."""
        return self._replies[site].received

    def add(self, site: str, piece: pb.Piece) -> bytes | None:
        """Return the whole reply if this piece completes it. Raises ProtocolError.

        A piece that is not the next one is ignored: the receipt tells the site where to go on.
        """
        if piece.size > MAX_MESSAGE_BYTES:
            raise ProtocolError("it sent an oversized message, which was refused")
        if not piece.data or piece.offset + len(piece.data) > piece.size:
            raise ProtocolError("it sent a malformed piece of a reply, which was refused")
        reply = self._replies.get(site)
        if reply is None or (reply.digest, reply.size) != (piece.digest, piece.size):
            reply = self._replies[site] = _PartialReply(piece.digest, piece.size)
        if piece.offset != reply.received:
            return None
        reply.data += piece.data
        reply.received += len(piece.data)
        if reply.received < reply.size:
            return None
        whole, reply.data = bytes(reply.data), bytearray()
        return whole
