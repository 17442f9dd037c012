"""Round 1 at a site: from z-scores to a ballot."""

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.common.errors import ProtocolError
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.common.wire.ballot import MAX_GRADES, Ballot
from sparsevote.worker.numerics import Design, thin
from sparsevote.worker.sample import Progress, Sample

_ENOUGH_VOTES = 100
_MOST_TRIES = 8


def vote(sample: Sample, rule: pb.BallotRequest, progress: Progress | None) -> tuple[Ballot, bool]:
    """Vote for the columns that look strongest at this site. Also says if its lassos converged."""
    if len(rule.grades) > MAX_GRADES:
        raise ProtocolError(f"a ballot has at most {MAX_GRADES} grades")
    fit = sample.fit(rule.lasso, progress)
    z = fit.z.copy()
    z[sample.adjusted] = 0  # they are in the model anyway
    return nominate(sample.design(rule.lasso), z, rule), fit.converged


def nominate(design: Design, z: Floats, rule: pb.BallotRequest) -> Ballot:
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
    """Skip the columns that are much like an earlier vote.

    A common factor can make all columns alike. The limit then moves halfway to 1, and again,
    until enough votes are left.
    """
    for _ in range(_MOST_TRIES):
        kept = thin(design, ranked, top, limit)
        if len(kept) >= min(_ENOUGH_VOTES, top // 4, len(ranked)):
            break
        limit = (1 + limit) / 2
    return kept
