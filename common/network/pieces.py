"""Sends a long message in pieces, each once the other end has confirmed the one before.

Keepalive pings share the connection with the data. A long message written at once fills the
buffers of a slow link, the pings wait behind it, and both ends take each other for dead.
"""

import hashlib
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass, field

from sparsevote.common.errors import ProtocolError
from sparsevote.common.limits import MAX_MESSAGE_BYTES
from sparsevote.common.network.channels import keepalive_seconds
from sparsevote.common.stubs import site_pb2 as pb

FIRST_PIECE_BYTES = 2**14  # a message of up to this size goes whole
_SMALLEST_PIECE_BYTES = 2**10
_LARGEST_PIECE_BYTES = 2**20
_PIECES_A_KEEPALIVE = 10  # so the link may slow down tenfold before a ping is late


class Transfer:
    """A serialized message, and how much of it has arrived. It can outlive a stream that breaks."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._digest = hashlib.sha256(data).digest()[:16]
        self._received = 0

    @property
    def is_done(self) -> bool:
        return self._received >= len(self._data)

    async def send(
        self,
        deliver: Callable[[pb.Piece], Awaitable[pb.Receipt]],
        is_abandoned: Callable[[], bool],
    ) -> None:
        """Send what the other end lacks, in pieces that are sized to the speed of the link."""
        length = FIRST_PIECE_BYTES
        while not (self.is_done or is_abandoned()):
            started = time.monotonic()
            self._received = (await deliver(self._next_piece(length))).received
            length = next_length(length, time.monotonic() - started)

    def _next_piece(self, length: int) -> pb.Piece:
        return pb.Piece(
            digest=self._digest,
            size=len(self._data),
            offset=self._received,
            data=self._data[self._received : self._received + length],
        )


def next_length(length: int, seconds_taken: float) -> int:
    """The length of the next piece: one that should take the wanted time, and at most double."""
    seconds_wanted = keepalive_seconds() / _PIECES_A_KEEPALIVE
    growth = seconds_wanted / max(seconds_taken, seconds_wanted / 2)
    return min(max(int(length * growth), _SMALLEST_PIECE_BYTES), _LARGEST_PIECE_BYTES)


@dataclass
class _PartialMessage:
    digest: bytes
    size: int
    received: int = 0
    data: bytearray = field(default_factory=bytearray)  # emptied once the message is whole


class Pieces:
    """The latest long message from each sender. A new stream goes on where the last one broke."""

    def __init__(self) -> None:
        self._messages: dict[str, _PartialMessage] = {}

    def received(self, sender: str) -> int:
        """How many bytes of the sender's latest message have arrived."""
        return self._messages[sender].received

    def add(self, sender: str, piece: pb.Piece) -> bytes | None:
        """Return the whole message if this piece completes it. Raises ProtocolError.

        A piece that is not the next one is ignored: the receipt tells the sender where to go on.
        """
        if piece.size > MAX_MESSAGE_BYTES:
            raise ProtocolError("it sent an oversized message, which was refused")
        if not piece.data or piece.offset + len(piece.data) > piece.size:
            raise ProtocolError("it sent a malformed piece of a message, which was refused")
        message = self._messages.get(sender)
        if message is None or (message.digest, message.size) != (piece.digest, piece.size):
            message = self._messages[sender] = _PartialMessage(piece.digest, piece.size)
        if piece.offset != message.received:
            return None
        message.data += piece.data
        message.received += len(piece.data)
        if message.received < message.size:
            return None
        whole, message.data = bytes(message.data), bytearray()
        return whole
