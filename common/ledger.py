"""The ledger: one entry for each protobuf message, as it was serialized."""

from collections import Counter
from collections.abc import Iterable
from typing import Literal, NamedTuple

from msgspec.structs import replace

from sparsevote.common.result import Result
from sparsevote.common.stubs import site_pb2 as pb

Direction = Literal["up", "down"]


class Entry(NamedTuple):
    """A row of messages.csv."""

    round: int
    site: str
    direction: Direction
    message: str
    bytes: int


def request_entry(site: str, request: pb.Request, size: int) -> Entry:
    return Entry(request.round, site, "down", request.WhichOneof("body") or "malformed", size)


def reply_entry(site: str, reply: pb.Reply, size: int, request_round: int) -> Entry:
    """The ledger's entry for a site's reply.

    Progress and refusals carry no estimate, so they count as round 0 whenever they come.
    """
    kind = reply.WhichOneof("body") or "malformed"
    return Entry(0 if kind in ("progress", "refusal") else request_round, site, "up", kind, size)


def with_totals(result: Result, ledger: Iterable[Entry]) -> Result:
    """The result with each site's bytes filled in."""
    totals: Counter[tuple[str, str]] = Counter()
    for entry in ledger:
        totals[entry.site, entry.direction] += entry.bytes
    sites = [
        replace(site, bytes_up=totals[site.name, "up"], bytes_down=totals[site.name, "down"])
        for site in result.sites
    ]
    return replace(result, sites=sites)
