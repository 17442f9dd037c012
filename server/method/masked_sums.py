"""The center's part in a secure sum: it passes the sites' keys round, and adds up their replies."""

from collections.abc import Callable, Collection, Sequence
from typing import Any, TypeVar

from sparsevote.common.errors import InputError, JobError, ProtocolError
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.common.wire import masks, sizes, sums
from sparsevote.server.method.roster import Roster, Steps

T = TypeVar("T")

_MOST_NEW_KEYS = 20  # for one sum; a worker that restarts so often will not finish it
_UNAUTHENTICATED = (
    "The sites have no certificates, so their keys are not authenticated. The secure sums hold "
    "only if the center passed the keys on unchanged."
)


def check_site_count(count: int, absences: Sequence[str] = ()) -> None:
    if not masks.LEAST_SITES <= count <= masks.MOST_SITES:
        causes = "".join(f"{cause} " for cause in absences[:5])
        raise InputError(
            f"--secure needs {masks.LEAST_SITES} to {masks.MOST_SITES} sites, and {count} can take "
            f"part. {causes}Change the sites, or leave out --secure."
        )


class MaskedSums:
    """Sums over one set of sites, which is fixed once their keys are agreed.

    Two sums that differ by a site would reveal that site. So the job fails if one is lost.
    """

    def __init__(self, roster: Roster) -> None:
        self._roster = roster
        self.sites = roster.active
        self._digest = b""

    def agree_on_keys(self) -> Steps[None]:
        for _ in range(_MOST_NEW_KEYS):
            request = pb.Request(key_request=pb.KeyRequest())
            keys = yield from self.ask_all(request, _read_key, sizes.KEY_BYTES)
            peers = [
                pb.PeersRequest.Peer(name=name, rows=self._roster.rows(name), key=key)
                for name, key in keys.items()
            ]
            request = pb.Request(peers_request=pb.PeersRequest(peers=peers))
            lost = yield from self.ask_all(
                request, lambda reply: reply.keys_lost, sizes.PEERS_BYTES
            )
            if not any(lost.values()):
                self._digest = masks.digest_of_peers(peers)
                if not all(key.certificate for key in keys.values()):
                    self._roster.warn(_UNAUTHENTICATED)
                return
        raise _restarts_too_often()

    def total(
        self, number: int, question: pb.SumsRequest, layout: sums.Layout
    ) -> Steps[sums.Answer]:
        """The sum of the sites' answers, asked in round `number`."""
        length = sums.masked_length(layout)

        def read(reply: pb.Sums) -> bytes | None:
            if not reply.keys_lost and len(reply.values) != length:
                raise ProtocolError("its sums have the wrong length")
            return None if reply.keys_lost else reply.values

        spent = {name: self._roster.members[name].bytes_up for name in self.sites}
        for _ in range(_MOST_NEW_KEYS):
            request = pb.Request(round=number, sums_request=question)
            request.sums_request.keys = self._digest
            replies = yield from self.ask_all(request, read, sizes.sums_bytes(length))
            masked = [reply for reply in replies.values() if reply is not None]
            if len(masked) == len(self.sites):
                return sums.from_integer(masks.add_up(masked), layout)
            # A worker has restarted. Like any resend, the repeat is in the ledger but does not
            # count against the budget: a restart must not change the model.
            yield from self.agree_on_keys()
            for name, before in spent.items():
                self._roster.members[name].bytes_up = before
        raise _restarts_too_often()

    def ask_all(
        self, request: pb.Request, read: Callable[[Any], T], max_bytes: int
    ) -> Steps[dict[str, T]]:
        replies = yield from self._roster.ask(request, read, max_bytes, self.sites)
        self._require_all(replies)
        return replies

    def _require_all(self, answered: Collection[str]) -> None:
        if len(answered) < len(self.sites):
            lost = [name for name in self.sites if name not in answered]
            causes = " ".join(
                f"Site {name}: {str(self._roster.members[name].left_out).rstrip('.')}."
                for name in lost[:5]
            )
            raise self._roster.failure(
                f"A secure job cannot go on without a site, as its sums would reveal that site. "
                f"{causes} Mend that and run the job again."
            )


def _read_key(key: pb.Key) -> pb.Key:
    if len(key.public_key) != 32:
        raise ProtocolError("its key has the wrong length")
    return key


def _restarts_too_often() -> JobError:
    return JobError(
        f"The sites lost their keys {_MOST_NEW_KEYS} times over one secure sum. "
        "Find the worker that keeps restarting, and run the job again."
    )
