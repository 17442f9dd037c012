"""Sends a long reply in pieces, each once the center has confirmed the one before.

Keepalive pings share the connection with the data. A long reply written at once fills the buffers
of a slow link, the pings wait behind it, and both ends take each other for dead.
"""

import asyncio
import hashlib
import time
from collections.abc import Awaitable, Callable

from sparsevote.common.network.channels import keepalive_seconds
from sparsevote.common.stubs import site_pb2 as pb

FIRST_PIECE_BYTES = 2**14  # a reply of up to this size goes whole
_SMALLEST_PIECE_BYTES = 2**10
_LARGEST_PIECE_BYTES = 2**20
_PIECES_A_KEEPALIVE = 10  # so the link may slow down tenfold before a ping is late


class Upload:
    """A reply, and how much of it the center holds. It outlives a stream that breaks."""

    def __init__(self, reply: pb.Reply) -> None:
        self._job = reply.job
        self._data = reply.SerializeToString()
        self._digest = hashlib.sha256(self._data).digest()[:16]
        self._received = 0

    @property
    def is_done(self) -> bool:
        return self._received >= len(self._data)

    async def send(
        self,
        write: Callable[[pb.Reply], Awaitable[None]],
        receipts: asyncio.Queue[pb.Receipt],
        is_abandoned: Callable[[], bool],
    ) -> None:
        """Send what the center lacks, in pieces that are sized to the speed of the link."""
        length = FIRST_PIECE_BYTES
        while not (self.is_done or is_abandoned()):
            started = time.monotonic()
            await write(self._next_piece(length))
            self._received = (await receipts.get()).received
            length = _next_length(length, time.monotonic() - started)

    def _next_piece(self, length: int) -> pb.Reply:
        piece = pb.Piece(
            digest=self._digest,
            size=len(self._data),
            offset=self._received,
            data=self._data[self._received : self._received + length],
        )
        return pb.Reply(job=self._job, piece=piece)


def _next_length(length: int, seconds_taken: float) -> int:
    """Aim at the time that a piece should take, and at most double."""
    seconds_wanted = keepalive_seconds() / _PIECES_A_KEEPALIVE
    growth = seconds_wanted / max(seconds_taken, seconds_wanted / 2)
    return min(max(int(length * growth), _SMALLEST_PIECE_BYTES), _LARGEST_PIECE_BYTES)
