"""`auto`: round 1 only nominates, and round 2 decides on pooled evidence."""

import numpy as np

from sparsevote.common.arrays import Ints
from sparsevote.server.averaging import average
from sparsevote.server.fusion import Fused
from sparsevote.server.outcome import Outcome
from sparsevote.server.pooling import Pool
from sparsevote.server.prediction import fit_lasso
from sparsevote.server.roster import Steps
from sparsevote.server.rounds import Rounds
from sparsevote.server.selection import select_support
from sparsevote.server.tally import Tally, bonferroni_z, weigh_votes


def run_auto(rounds: Rounds) -> Steps[Outcome]:
    settings, plan = rounds.settings, rounds.plan
    tally = weigh_votes((yield from rounds.ballots()), rounds.rows, plan)
    shortlist = _shortlist(tally, np.zeros(0, np.int64), plan.shortlist)
    model = yield from _decide(rounds, shortlist)
    for _ in range(1, settings.passes):
        if len(model.features) in (0, plan.shortlist):
            break
        again = weigh_votes((yield from rounds.ballots(model)), rounds.rows, plan)
        shortlist = _shortlist(again, model.features, plan.shortlist)
        previous, model = model, (yield from _decide(rounds, shortlist))
        if np.array_equal(previous.features, model.features):
            break
    if settings.goal == "support" and len(model.features) > 0.7 * plan.shortlist < plan.n_features:
        rounds.roster.warn(
            f"{len(model.features)} of the {len(shortlist)} shortlisted columns were kept, so more "
            "may matter. Raise --budget, or add --passes."
        )
    why_empty = "no column predicted the target at the sites that were left out to check"
    if settings.goal == "support":
        why_empty = (
            f"no column passed the test over all {plan.n_features:,} at --alpha "
            f"{settings.alpha:g}. --goal predict also uses effects too weak to prove"
        )
    return Outcome(model, tally, len(shortlist), why_empty)


def _shortlist(tally: Tally, kept: Ints, size: int) -> Ints:
    if size >= len(tally.scores):
        return np.arange(len(tally.scores))
    ranked = tally.ranked()
    return np.union1d(kept, ranked[~np.isin(ranked, kept)][: size - len(kept)])


def _decide(rounds: Rounds, shortlist: Ints) -> Steps[Fused]:
    alpha, d = rounds.settings.alpha, rounds.plan.n_features
    if rounds.plan.refit == "average":
        return average(shortlist, (yield from rounds.estimates(shortlist)), bonferroni_z(alpha, d))
    pool = Pool(shortlist, (yield from rounds.moments(shortlist)))
    if rounds.settings.goal == "predict":
        return fit_lasso(pool)
    return pool.least_squares(select_support(pool, alpha, d))
