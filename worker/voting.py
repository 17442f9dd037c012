"""Round 1 at a site: from z-scores to a ballot."""

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.common.wire.ballot import Ballot
from sparsevote.worker.numerics import Design, thin

_ENOUGH_VOTES = 100
_MOST_TRIES = 8


def nominate(design: Design, z: Floats, rule: pb.BallotRequest) -> Ballot:
    """Vote for the columns that look strongest at this site."""
    # Twins differ only by rounding, which must not decide between them: the lower index wins.
    strength = np.abs(z).round(6)
    passing = np.flatnonzero(strength > max(rule.tau, 0))
    ranked = passing[np.argsort(-strength[passing], kind="stable")]
    if rule.HasField("thinning"):
        ranked = _thinned(design, ranked, rule.top, rule.thinning)
    indices = np.sort(ranked[: rule.top])
    grades = np.searchsorted(np.array(rule.grades), strength[indices])
    return Ballot(indices, np.where(z[indices] < 0, -1, 1), grades)


def _thinned(design: Design, ranked: Ints, top: int, limit: float) -> Ints:
    """Where a common factor ties all columns together, the limit moves halfway to 1, and again."""
    for _ in range(_MOST_TRIES):
        kept = thin(design, ranked, top, limit)
        if len(kept) >= min(_ENOUGH_VOTES, top // 4, len(ranked)):
            break
        limit = (1 + limit) / 2
    return kept
