"""The sites that are connected now, one stream each."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field

import grpc

from sparsevote.common.limits import MAX_SITES
from sparsevote.common.logs import log
from sparsevote.common.network.tls import Peer
from sparsevote.common.stubs import site_pb2 as pb

PROBE = pb.Request(probe=pb.Probe()).SerializeToString()

_PROBE_SECONDS = 5


class Dismissal(Exception):
    """Why the center ends a site's stream."""

    def __init__(self, code: grpc.StatusCode, reason: str) -> None:
        super().__init__(reason)
        self.code = code


@dataclass(eq=False)
class Connection:
    """One worker's open stream, with the messages that wait to go out on it."""

    site: str
    instance: str
    peer: Peer | None
    takes_pieces: bool = False
    receipt: asyncio.Future[pb.Receipt] | None = None  # for the last piece of a request
    is_ending: bool = False
    outbox: asyncio.Queue[bytes | Dismissal | None] = field(default_factory=asyncio.Queue)
    probed: asyncio.Event = field(default_factory=asyncio.Event)  # it showed life, or left
    signs_of_life: int = 0  # echoes of a probe, pieces of a reply, and receipts

    def send(self, data: bytes) -> None:
        self.outbox.put_nowait(data)

    def note_life(self) -> None:
        self.signs_of_life += 1
        self.probed.set()

    def dismiss(self, code: grpc.StatusCode, reason: str) -> None:
        log.warning("Dismissed site %s: %s", self.site, reason)
        self.end(Dismissal(code, reason))

    def end(self, dismissal: Dismissal | None = None) -> None:
        self.is_ending = True
        self.outbox.put_nowait(dismissal)


class Hub:
    def __init__(self, on_join: Callable[[str], None]) -> None:
        self.connections: dict[str, Connection] = {}
        self.ever_joined: set[str] = set()  # since the center started
        self._on_join = on_join

    async def seat(self, new: Connection) -> None:
        """Add a site's stream, or raise Dismissal.

        It may replace an older stream of the same worker, or that of a dead one.
        """
        taken = (
            f'Another worker is connected as site "{new.site}". '
            "Stop one of the two, or give each its own name."
        )
        old = self.connections.get(new.site)
        if old is not None and old.instance != new.instance and await self._is_alive(old):
            raise Dismissal(grpc.StatusCode.ALREADY_EXISTS, taken)
        old = self.connections.get(new.site)
        if old is not None and old.instance == new.instance:
            old.end()
        elif old is not None:
            old.dismiss(grpc.StatusCode.ALREADY_EXISTS, taken)
        elif len(self.connections) >= MAX_SITES:
            raise Dismissal(
                grpc.StatusCode.FAILED_PRECONDITION,
                f"The center already holds its limit of {MAX_SITES:,} sites. Use another center.",
            )
        self.connections[new.site] = new
        self.ever_joined.add(new.site)
        log.info("Site %s joined.", new.site, extra={"fields": {"site": new.site}})
        self._on_join(new.site)

    def unseat(self, connection: Connection) -> None:
        connection.probed.set()
        # An old stream that ends late must not unseat the one that replaced it.
        if self.connections.get(connection.site) is connection:
            del self.connections[connection.site]
            log.info("Site %s left.", connection.site, extra={"fields": {"site": connection.site}})

    async def _is_alive(self, connection: Connection) -> bool:
        connection.probed.clear()
        connection.send(PROBE)
        with suppress(TimeoutError):
            await asyncio.wait_for(connection.probed.wait(), _PROBE_SECONDS)
        return connection.probed.is_set() and self.connections.get(connection.site) is connection
