"""`auto`: round 1 only nominates, and round 2 decides on pooled evidence."""

import numpy as np

from sparsevote.common.arrays import Ints
from sparsevote.server.averaging import average
from sparsevote.server.fusion import Fused
from sparsevote.server.outcome import Outcome
from sparsevote.server.pooling import Pool
from sparsevote.server.prediction import Lasso
from sparsevote.server.roster import Steps
from sparsevote.server.rounds import Rounds
from sparsevote.server.selection import Selector
from sparsevote.server.tally import Tally, bonferroni_z, unrelated_columns, weigh_votes

_MOST_KEPT = 0.6  # of a shortlist; the rest is for newcomers
_CROWDED = 0.7  # a model that fills this much of its shortlist may have missed columns
_LEAST_GAIN = 1.0  # of a pass, in units of what one column of noise takes off the RSS


def run_auto(rounds: Rounds) -> Steps[Outcome]:
    settings, d = rounds.settings, rounds.plan.n_features
    ballots = yield from rounds.ballots()
    tally = weigh_votes(ballots, rounds.rows, rounds.plan)
    standouts = len(tally.ranked(above=bonferroni_z(1, d)))
    rounds.plan = rounds.plan.with_room_for(int(1.5 * standouts) + 8)
    shortlist = _shortlist(tally, np.zeros(0, np.int64), rounds.plan.shortlist)

    if rounds.plan.refit == "average":
        estimates = yield from rounds.estimates(shortlist)
        model = average(shortlist, estimates, bonferroni_z(settings.alpha, d))
    else:
        pool = Pool(shortlist, (yield from rounds.moments(shortlist)))
        rule: Selector | Lasso = Selector(settings.alpha, d)
        if settings.goal == "predict":
            rule = Lasso.tuned(pool, unrelated_columns(ballots, rounds.rows, rounds.plan))
        model, shortlist = yield from _passes(rounds, pool, rule)

    if len(model.features) > _CROWDED * rounds.plan.shortlist and len(shortlist) < d:
        rounds.roster.warn(
            f"{len(model.features)} of the {len(shortlist)} shortlisted columns were kept, so more "
            "may matter. Add --passes, or raise --budget or --shortlist if the sites allow it."
        )
    why_empty = "no column did better than the luckiest of so many would"
    if settings.goal == "support":
        why_empty = (
            f"no column passed the test over all {d:,} at --alpha {settings.alpha:g}. "
            "--goal predict also uses effects too weak to prove"
        )
    return Outcome(model, tally, len(shortlist), why_empty)


def _passes(rounds: Rounds, pool: Pool, rule: Selector | Lasso) -> Steps[tuple[Fused, Ints]]:
    """The best model and its shortlist. All passes lower one cost, and stop when one cannot."""
    plan, best = rounds.plan, rule.fit(pool, pool.distinct())
    for _ in range(1, rounds.settings.passes):
        if len(best.model.features) == 0 or len(pool.shortlist) == plan.n_features:
            break
        chosen = np.searchsorted(pool.shortlist, best.model.features)
        kept = rule.fit(pool, pool.most_needed(chosen, int(_MOST_KEPT * plan.shortlist))).model
        tally = weigh_votes((yield from rounds.ballots(kept)), rounds.rows, plan)
        shortlist = _shortlist(tally, kept.features, plan.shortlist)
        next_pool = Pool(shortlist, (yield from rounds.moments(shortlist)))
        choice = rule.fit(next_pool, next_pool.distinct())
        if (best.cost - choice.cost) * pool.freedom < _LEAST_GAIN:
            break
        best, pool = choice, next_pool
    return best.model, pool.shortlist


def _shortlist(tally: Tally, kept: Ints, size: int) -> Ints:
    if size >= len(tally.scores):
        return np.arange(len(tally.scores))
    ranked = tally.ranked()
    return np.union1d(kept, ranked[~np.isin(ranked, kept)][: size - len(kept)])
