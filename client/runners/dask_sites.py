"""A site for each row block of a Dask collection, kept on the worker that holds the block."""

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import suppress
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import distributed
from dask.base import compute

from sparsevote.common.errors import InputError, JobError
from sparsevote.common.ledger import Entry
from sparsevote.common.limits import MAX_SITES
from sparsevote.common.result import Result
from sparsevote.common.settings import Settings
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.runners import inputs
from sparsevote.runners.dask_blocks import paired_blocks
from sparsevote.runners.in_process import run_job, run_sites
from sparsevote.runners.sources import numbered_sites
from sparsevote.runners.targets import Target
from sparsevote.worker.site import Site

# For one exchange. They are limited because a block that exhausts a worker will do so again.
_ATTEMPTS = 4
_WATCH_SECONDS = 1


def run_blocks(
    settings: Settings, X: Any, y: Any, columns: Sequence[str], target: Target
) -> tuple[Result, list[Entry]]:
    """Run a job in which each row block of X is a site."""
    rows, targets = paired_blocks(X, y)
    if len(rows) > MAX_SITES:
        raise InputError(f"X has {len(rows):,} row blocks. Merge them into at most {MAX_SITES:,}.")
    names = numbered_sites(len(rows))
    build = partial(_BlockSite, list(columns), target)
    try:
        client = distributed.get_client()
    except ValueError:  # no cluster, so the blocks belong to this process anyway
        sites = map(build, names, *compute(rows, targets))
        return run_sites(settings, dict(zip(names, sites, strict=True)))

    held = [distributed.futures_of(block)[0] for block in client.persist([*rows, *targets])]
    pairs = zip(held[: len(rows)], held[len(rows) :], strict=True)
    courier = _Courier(client, dict(zip(names, pairs, strict=True)), build)
    try:
        return run_job(settings, names, courier.deliver)
    except (distributed.KilledWorker, CancelledError) as error:
        raise JobError(
            f"Dask lost a block and cannot compute it again ({error}). Load the data again."
        ) from error


class _BlockSite(Site):
    """The site of one block. When Dask must move it, it is pickled without its caches."""

    def __init__(self, columns: Sequence[str], target: Target, name: str, X: Any, y: Any) -> None:
        self._arguments = columns, target, name, X, y
        try:
            rows = inputs.checked_rows(X, least=0)
            table = inputs.joined(rows, columns, target.read(y))
            if hasattr(X, "index") and hasattr(y, "index") and not X.index.equals(y.index):
                raise InputError("X and y have different indices. Take both from one DataFrame.")
            super().__init__(table)
        except InputError as error:
            raise InputError(f"site {name}, {error}") from None

    def __reduce__(self) -> tuple[Any, ...]:
        return _BlockSite, self._arguments


def _answer(site: Site, request: bytes) -> bytes:
    return site.answer(pb.Request.FromString(request)).SerializeToString()


@dataclass
class _Courier:
    """Carries requests to the sites on Dask's workers, and brings back their replies.

    Each task is pinned to its block's worker, or an idle worker would steal both task and block.
    Dask lets a pinned task wait for ever if its worker dies. So the courier watches the workers,
    and builds a lost site again wherever Dask has recomputed its block.
    """

    client: distributed.Client
    blocks: Mapping[str, tuple[Any, Any]]  # the futures of X and y
    build: Callable[[str, Any, Any], Site]
    sites: dict[str, Any] = field(default_factory=dict)  # futures
    homes: dict[str, str] = field(default_factory=dict)  # workers' addresses

    def deliver(self, requests: Mapping[str, pb.Request]) -> dict[str, pb.Reply]:
        for _ in range(_ATTEMPTS):
            self._build_sites()
            replies = {
                name: self._submit(name, _answer, self.sites[name], request.SerializeToString())
                for name, request in requests.items()
            }
            if self._arrive(list(replies.values())):
                answers = self.client.gather(replies)
                return {name: pb.Reply.FromString(answers[name]) for name in requests}
            self.client.cancel(list(replies.values()))
        raise JobError(
            f"Dask workers died {_ATTEMPTS} times during one round. "
            "If they ran out of memory, give them more or use smaller blocks."
        )

    def _build_sites(self) -> None:
        """Build each site that is not yet on a worker which holds its block."""
        blocks = [block for pair in self.blocks.values() for block in pair]
        distributed.wait(blocks)
        if failed := [block for block in blocks if block.status == "error"]:
            failed[0].result()  # raises what computing it raised
        holders = self.client.who_has(blocks)
        for name, (X, y) in self.blocks.items():
            # A block that was lost just now keeps its dead home, which `_arrive` then notices.
            workers = holders.get(X.key) or [self.homes.get(name, "nowhere")]
            if self.homes.get(name) not in workers:
                self.homes[name] = workers[0]
                self.sites[name] = self._submit(name, self.build, name, X, y)

    def _submit(self, site: str, *call: Any) -> Any:
        return self.client.submit(*call, workers=[self.homes[site]], pure=False)

    def _arrive(self, replies: list[Any]) -> bool:
        """Wait for the replies. Returns False if a site's worker goes away first."""
        while set(self.homes.values()) <= self.client.nthreads().keys():
            with suppress(TimeoutError):
                distributed.wait(replies, timeout=_WATCH_SECONDS)
                return True
        return False
