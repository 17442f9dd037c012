"""`--goal predict`: keep whatever predicts best, by a lasso on the pooled moments."""

from sparsevote.common.arrays import Ints
from sparsevote.server.method.goals.goal import Choice, Goal
from sparsevote.server.method.roster import Steps
from sparsevote.server.method.rounds import Rounds
from sparsevote.server.statistics.fit import Fit
from sparsevote.server.statistics.penalty import lasso, penalty_for_luck
from sparsevote.server.statistics.pooling import Pool
from sparsevote.server.statistics.tally import Tally, unrelated_columns, weigh_votes


class Predict(Goal):
    makes_test = False

    votes = 2000
    n_grades = 15
    thinning = 0.7  # much, since any close neighbour of a true column will serve
    ballot_share = 0.1
    shortlist_size = 250
    least_useful_size = 150
    bytes_per_entry = (2,)

    # Both are set in the first pass and then kept, so that all passes lower one cost.
    _candidates: float
    _penalty: float | None = None

    def promised_bytes(self, n_features: int) -> float:
        return 32_000

    def grades(self, count: int, floor: float) -> tuple[float, ...]:
        """A thinned ballot may reach down to zero whatever its length, so `floor` is not used."""
        return tuple(0.8 * 10 ** (step / (count - 1)) for step in range(count))

    def nominate(self, rounds: Rounds, so_far: Fit | None) -> Steps[Tally]:
        # A lasso is improved by just those columns that correlate most with its residual.
        ballots = yield from rounds.ballots(so_far, by_correlation=so_far is not None)
        if so_far is None:
            self._candidates = unrelated_columns(ballots, rounds.rows, rounds.plan)
        # Under strong thinning, a column with no vote was most likely skipped.
        return weigh_votes(ballots, rounds.rows, rounds.plan, by_voters=True)

    def choose(self, rounds: Rounds, pool: Pool, among: Ints) -> Choice:
        if self._penalty is None:
            self._penalty = penalty_for_luck(pool.quadratic, self._candidates)
        chosen, values, cost = lasso(pool.quadratic, among, self._penalty)
        return Choice(pool.fit(chosen, values, None), cost)

    def why_empty(self, n_features: int) -> str:
        return "no column did better than the luckiest of so many would"
