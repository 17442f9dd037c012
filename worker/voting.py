"""Round 1 at a site: from z-scores to a ballot."""

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.common.errors import InputError, ProtocolError
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.common.wire.ballot import MAX_GRADES, Ballot, BallotCode
from sparsevote.worker.lassos import design_of, fit_lasso
from sparsevote.worker.numerics import Design, thin
from sparsevote.worker.sample import Progress, Sample

_ENOUGH_VOTES = 100
_MOST_TRIES = 8


def ballot(sample: Sample, request: pb.BallotRequest, progress: Progress | None) -> pb.Ballot:
    cast, converged = vote(sample, request, progress)
    code = BallotCode(sample.schema.n_features, request.signs, len(request.grades))
    return pb.Ballot(count=len(cast.indices), bits=code.encode(cast), unconverged=not converged)


def dense(sample: Sample, request: pb.DenseRequest, progress: Progress | None) -> pb.Dense:
    """The debiased lasso's value, or its z-score, for every column."""
    sample.policy.check_dense()
    fit = fit_lasso(sample, request.lasso, progress)
    values = fit.z if request.z_scores else fit.coef
    if not request.z_scores and values.any() and not 1e-30 < np.abs(values).max() < 1e30:
        raise InputError(
            "Its coefficients are too large or too small for float32. "
            "Rescale the target, or use --scheme auto."
        )
    return pb.Dense(values=values.astype("<f4").tobytes(), unconverged=not fit.converged)


def vote(sample: Sample, rule: pb.BallotRequest, progress: Progress | None) -> tuple[Ballot, bool]:
    """Vote for the columns that look strongest at this site. Also says if its lassos converged."""
    if len(rule.grades) > MAX_GRADES:
        raise ProtocolError(f"a ballot has at most {MAX_GRADES} grades")
    fit = fit_lasso(sample, rule.lasso, progress)
    z = fit.z.copy()
    z[sample.adjusted] = 0  # they are in the model anyway
    return nominate(design_of(sample, rule.lasso), z, rule), fit.converged


def nominate(design: Design, z: Floats, rule: pb.BallotRequest) -> Ballot:
    # Twins differ only by rounding, which must not decide between them: the lower index wins.
    """The ballot: up to `top` columns with the largest |z| above `tau`, with signs and grades."""
    strength = np.abs(z).round(6)
    passing = np.flatnonzero(strength > max(rule.tau, 0))
    ranked = passing[np.argsort(-strength[passing], kind="stable")]
    if rule.HasField("thinning"):
        ranked = _thinned(design, ranked, rule.top, rule.thinning)
    indices = np.sort(ranked[: rule.top])
    grades = np.searchsorted(np.array(rule.grades), strength[indices])
    return Ballot(indices, np.where(z[indices] < 0, -1, 1), grades)


def _thinned(design: Design, ranked: Ints, top: int, limit: float) -> Ints:
    """Thin the ballot: skip each column whose correlation with an earlier vote is above a limit.

    A common factor can make all columns alike. The limit then moves halfway to 1, and again, until
    enough votes are left.
    """
    for _ in range(_MOST_TRIES):
        kept = thin(design, ranked, top, limit)
        if len(kept) >= min(_ENOUGH_VOTES, top // 4, len(ranked)):
            break
        limit = (1 + limit) / 2
    return kept
