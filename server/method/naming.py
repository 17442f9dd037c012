"""The center knows features by index. One site tells it the names of those in the result."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sparsevote.common.errors import JobError, ProtocolError
from sparsevote.common.limits import MAX_MESSAGE_BYTES
from sparsevote.common.schema import Feature
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.common.wire.ballot import pack_indices
from sparsevote.server.method.roster import Steps
from sparsevote.server.method.rounds import Rounds
from sparsevote.server.statistics.fit import Fit

_ROWS_FOR_TWINS = 30  # in fewer rows, columns look alike by chance


@dataclass(frozen=True)
class Names:
    features: dict[int, Feature] = field(default_factory=dict)
    levels: dict[str, list[str]] = field(default_factory=dict)
    twins: dict[int, list[str]] = field(default_factory=dict)  # on the shortlist, or at that site


def fetch_names(rounds: Rounds, model: Fit, with_twins: bool) -> Steps[Names]:
    roster, d = rounds.roster, rounds.plan.n_features
    mentioned: list[Any] = [model.features, *model.near_twins.values(), *model.remarks.values()]
    indices = np.unique(np.concatenate(mentioned)).astype(np.int64)
    if len(indices) == 0:
        return Names()

    def read(reply: pb.Names) -> Names:
        named = [
            Feature(n.column, n.level if n.HasField("level") else None) for n in reply.features
        ]
        if len(set(named)) != len(indices) or len(named) != len(indices):
            raise ProtocolError("it does not name each column once")
        features = dict(zip(indices.tolist(), named, strict=True))
        levels = {category.column: list(category.levels) for category in reply.categories}
        if any(level not in (None, *levels.get(column, ())) for column, level in named):
            raise ProtocolError("it names a level that its column lacks")
        twins = {}
        for index, name in zip(features, reply.features, strict=True):
            shortlisted = (features[twin].name for twin in model.near_twins.get(index, ()))
            twins[index] = list(dict.fromkeys([*shortlisted, *name.twins]))
        return Names(features, levels, twins)

    def unfit_for_twins(site: str) -> tuple[bool, bool]:
        sparing = roster.members[site].profile.limits.HasField("job_bytes")
        return sparing, site not in model.rows or roster.rows(site) < _ROWS_FOR_TWINS

    for site in sorted(roster.active, key=unfit_for_twins):
        wanted = with_twins and not any(unfit_for_twins(site))
        body = pb.NamesRequest(
            features=pack_indices(indices, d),
            twins_of=pack_indices(model.features, d) if wanted else None,
        )
        request = pb.Request(names_request=body)
        if answers := (yield from roster.ask(request, read, MAX_MESSAGE_BYTES, [site], True)):
            return answers[site]
    raise JobError(
        "No site sent the names of the chosen columns. Check that the workers still run and "
        "that --max-job-bytes leaves room for names, then run the job again."
    )
