"""The model before any vote: the columns of `--adjust`, and a shared intercept."""

import numpy as np

from sparsevote.common.collinearity import independent_columns
from sparsevote.common.wire.points import Point
from sparsevote.server.method.newton import maximize
from sparsevote.server.method.roster import Steps
from sparsevote.server.method.rounds import Rounds
from sparsevote.server.planning.extras import BASE_BYTES_PER_ENTRY
from sparsevote.server.statistics.solution import solve

REFERENCE = (
    "Of the adjusted columns, these have no value of their own: {names}. Each is the level that "
    "the others are compared with, or is constant, or is a combination of the others."
)


def fit_base_model(rounds: Rounds) -> Steps[None]:
    """Fit it, so that the sites vote on what it leaves unexplained."""
    adjusted, shared = rounds.roster.adjusted, rounds.settings.shared_intercept
    if not (len(adjusted) or shared):
        return
    start = Point(level=0.0 if shared else None)
    pool = yield from rounds.pool(adjusted, start, BASE_BYTES_PER_ENTRY)
    # From the last to the first, so that a category's first level is the one left out.
    backwards = pool.quadratic.gram[:-1, :-1][::-1, ::-1]
    kept = np.sort(len(adjusted) - 1 - independent_columns(backwards, pool.quadratic.tolerance))
    solution = yield from maximize(rounds, solve(pool, kept), pool)
    rounds.base, rounds.base_priors = solution.point, dict(solution.priors)


def centre_columns(rounds: Rounds) -> Steps[None]:
    """With a shared intercept, let round 1 see the differences between the sites too."""
    plan = rounds.plan
    if not rounds.settings.shared_intercept or plan.shortlist_size >= plan.n_features:
        return
    with rounds.allowance.keeping(rounds.pass_bytes()):
        rounds.centre = yield from rounds.means(None, rounds.roster.active)
    if rounds.centre is None:
        rounds.roster.warn(
            "There was no room for the means of all the columns, so the sites voted on the "
            "differences within them alone. Raise --budget to let those between them count too."
        )
