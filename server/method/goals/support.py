"""`--goal support`: keep only the columns that pass a test."""

import math
from dataclasses import replace

import numpy as np

from sparsevote.common.arrays import Ints
from sparsevote.server.method.goals.goal import Choice, Goal
from sparsevote.server.method.roster import Steps
from sparsevote.server.method.rounds import Rounds
from sparsevote.server.statistics.fit import Fit
from sparsevote.server.statistics.pooling import Pool
from sparsevote.server.statistics.selection import Search
from sparsevote.server.statistics.tally import Tally, weigh_votes

_ONE_SITE = "Only one site has evidence on {names}. Check that it rests on more than a few rows."
_GRADES_ABOVE_FLOOR = {0: (), 1: (1.0,), 3: (0.7, 1.6, 3.0)}


class Support(Goal):
    makes_test = True

    votes = 1000
    n_grades = 3
    thinning = 0.95  # little, since a test must see the true column itself
    ballot_share = 0.2
    shortlist_size = 100
    least_useful_size = 24
    bytes_per_entry = (3, 2)

    def promised_bytes(self, n_features: int) -> float:
        return max(2000, 64 * math.sqrt(n_features))

    def grades(self, count: int, floor: float) -> tuple[float, ...]:
        return tuple(floor + step for step in _GRADES_ABOVE_FLOOR[count])

    def grades_on_short_ballot(self, n_voters: int) -> int:
        """With many sites the count of votes ranks the columns, so more votes beat finer ones."""
        if n_voters < 16:
            return self.n_grades
        return 1 if n_voters < 50 else 0

    def nominate(self, rounds: Rounds, so_far: Fit | None) -> Steps[Tally]:
        return weigh_votes((yield from rounds.ballots(so_far)), rounds.rows, rounds.plan)

    def choose(self, rounds: Rounds, pool: Pool, among: Ints) -> Choice:
        while True:
            search = Search(pool.quadratic, among, self.settings.alpha / rounds.plan.n_features)
            chosen = search.run()
            fit = pool.least_squares(chosen)
            t = fit.strength / np.sqrt(np.maximum(pool.variance_inflation(chosen), 1))
            if not len(chosen) or t.min() > search.critical_t[len(chosen) - 1]:
                return Choice(_with_doubts(fit), search.cost(chosen.tolist()))
            among = among[among != chosen[t.argmin()]]

    def why_empty(self, n_features: int) -> str:
        return (
            f"no column passed the test over all {n_features:,} at --alpha "
            f"{self.settings.alpha:g}. --goal predict also uses effects too weak to prove"
        )


def _with_doubts(fit: Fit) -> Fit:
    """Point out the columns that only one site has evidence on.

    Such a column is often a rare level, whose t means little if the target has outliers.
    """
    lonely = (np.isfinite(fit.site_std_errors).sum(axis=0) == 1) & (len(fit.rows) > 1)
    return replace(fit, remarks={**fit.remarks, _ONE_SITE: fit.features[lonely]})
