"""The default scheme: round 1 only nominates, and round 2 decides on the pooled evidence."""

import numpy as np

from sparsevote.common.arrays import Ints
from sparsevote.common.errors import InputError
from sparsevote.common.settings import Settings
from sparsevote.server.method.goals import GOALS
from sparsevote.server.method.outcome import Outcome
from sparsevote.server.method.roster import Steps
from sparsevote.server.method.rounds import Rounds
from sparsevote.server.method.schemes.scheme import Scheme
from sparsevote.server.planning.plan import Plan, Situation
from sparsevote.server.planning.sharing import share_bytes, usual_allowance
from sparsevote.server.statistics.averaging import average
from sparsevote.server.statistics.fit import Fit
from sparsevote.server.statistics.tally import Tally, bonferroni_z

_MOST_KEPT = 0.6  # of the shortlist, from one pass to the next; the rest is for newcomers
_CROWDED = 0.7  # a model that fills this much of its shortlist may have missed columns
_LEAST_GAIN = 1.0  # of a pass. One column of pure noise would lower the cost by this much.


class Auto(Scheme):
    """A site sends a long, graded ballot. The center shortlists many, and its goal picks a few."""

    options = ("top", "shortlist")

    def __init__(self, settings: Settings) -> None:
        super().__init__(settings)
        self.goal = GOALS[settings.goal](settings)

    def check(self) -> None:
        if self.settings.refit == "average":
            for asked in self._asked_of_auto():
                raise InputError(f"{asked} needs the pooled moments. Leave out --refit average.")

    def plan(self, budget: int | None, situation: Situation) -> Plan | None:
        return share_bytes(self.goal, self.settings, budget, situation)

    def usual_budget(self, n_features: int) -> int | None:
        if self.settings.top or self.settings.shortlist:  # these get the bytes that they need
            return None
        return self.settings.passes * usual_allowance(self.goal, n_features)

    @property
    def makes_test(self) -> bool:
        return self.goal.makes_test

    def run(self, rounds: Rounds) -> Steps[Outcome]:
        d = rounds.plan.n_features
        tally = yield from self.goal.nominate(rounds, None)
        standouts = len(tally.ranked(above=bonferroni_z(1, d)))
        rounds.plan = rounds.plan.with_room_for(int(1.5 * standouts) + 8)
        shortlist = _shortlist(tally, np.zeros(0, np.int64), rounds.plan.shortlist_size)

        if rounds.plan.refit == "average":
            estimates = yield from rounds.estimates(shortlist, with_z=True)
            fit = average(shortlist, estimates, bonferroni_z(self.settings.alpha, d))
        else:
            fit, shortlist = yield from self._passes(rounds, shortlist)

        if len(fit.features) > _CROWDED * rounds.plan.shortlist_size and len(shortlist) < d:
            rounds.roster.warn(
                f"{len(fit.features)} of the {len(shortlist)} shortlisted columns were kept, so "
                "more may matter. Add --passes, or raise --budget or --shortlist if the sites "
                "allow it."
            )
        why_empty = self.goal.why_empty(d)
        return Outcome(fit, tally, len(shortlist), why_empty, names_twins=self.goal.makes_test)

    def _passes(self, rounds: Rounds, shortlist: Ints) -> Steps[tuple[Fit, Ints]]:
        """The best model, and the shortlist that it was chosen from.

        In each later pass the sites vote on what the model leaves unexplained. All passes lower
        one cost, and the first that cannot is discarded.
        """
        size = rounds.plan.shortlist_size
        pool = yield from rounds.pool(shortlist)
        best = self.goal.choose(rounds, pool, pool.quadratic.distinct())
        for _ in range(1, self.settings.passes):
            if len(best.fit.features) == 0 or len(pool.columns) == rounds.plan.n_features:
                break
            chosen = np.searchsorted(pool.columns, best.fit.features)
            needed = pool.quadratic.most_needed(chosen, int(_MOST_KEPT * size))
            kept = self.goal.choose(rounds, pool, needed).fit
            tally = yield from self.goal.nominate(rounds, kept)
            next_pool = yield from rounds.pool(_shortlist(tally, kept.features, size))
            choice = self.goal.choose(rounds, next_pool, next_pool.quadratic.distinct())
            if best.cost - choice.cost < _LEAST_GAIN:
                break
            best, pool = choice, next_pool
        return best.fit, pool.columns


def _shortlist(tally: Tally, kept: Ints, size: int) -> Ints:
    """The kept columns, and as many of the tally's best as there is room for."""
    if size >= len(tally.scores):
        return np.arange(len(tally.scores))
    ranked = tally.ranked()
    return np.union1d(kept, ranked[~np.isin(ranked, kept)][: size - len(kept)])
