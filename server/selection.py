"""`--goal support`: keep the columns whose pooled t passes a Bonferroni test."""

from dataclasses import dataclass, replace

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.server.fusion import Fused
from sparsevote.server.pooling import Choice, Pool

_MOST_ON_TRIAL = 100
_ROUNDING = 1e-9  # of log RSS


@dataclass(frozen=True)
class Selector:
    alpha: float
    n_features: int

    def fit(self, pool: Pool, among: Ints) -> Choice:
        """Select among these positions in the shortlist, then fit least squares."""
        while True:
            search = _Search(pool, among, self.alpha / self.n_features)
            chosen = np.array(sorted(search.run()), np.int64)
            model = pool.least_squares(chosen)
            t = model.strength / np.sqrt(np.maximum(pool.variance_inflation(chosen), 1))
            if not len(chosen) or t.min() > search.critical_t[len(chosen) - 1]:
                return Choice(_with_doubts(model), search.cost(chosen.tolist()))
            among = among[among != chosen[t.argmin()]]


def _with_doubts(model: Fused) -> Fused:
    """Such a column is often a rare level, whose t means little if the target has outliers."""
    lonely = (np.isfinite(model.site_std_errors).sum(axis=0) == 1) & (len(model.rows) > 1)
    text = "Only one site has evidence on {names}. Check that it rests on more than a few rows."
    return replace(model, remarks={**model.remarks, text: model.features[lonely]})


class _Search:
    def __init__(self, pool: Pool, among: Ints, level: float) -> None:
        from scipy.special import stdtrit

        self.gram, self.tolerance, self.noise = pool.gram, pool.tolerance, pool.noise
        self.allowed = np.isin(np.arange(len(pool.shortlist)), among)
        self.largest = max(min(len(among), pool.freedom - 2), 0)
        self.freedom = pool.freedom - np.arange(1, self.largest + 1)
        self.critical_t = -stdtrit(self.freedom, level / 2)
        # The k-th column passes the test when it lowers log RSS by more than price[k - 1].
        self.price: Floats = np.log1p(self.critical_t**2 / self.freedom)

    def run(self) -> list[int]:
        """Forward-backward selection.

        Two correlated columns of opposite sign can hide each other from a forward search, so a
        second search works back from a model with many more columns. The better end is taken.
        """
        forward = self._settle([])
        on_trial = min(_MOST_ON_TRIAL, self.freedom[0] // 4) if self.largest else 0
        return min(forward, self._settle(self._grow(forward, on_trial)), key=self.cost)

    def cost(self, chosen: list[int]) -> float:
        return self._log_rss(chosen) + float(self.price[: len(chosen)].sum())

    def _grow(self, chosen: list[int], on_trial: int = 0) -> list[int]:
        """The first `on_trial` additions need not pass the test."""
        for step, price in enumerate(self.price[len(chosen) :]):
            column, gain = self._best_addition(chosen)
            if gain <= (0 if step < on_trial else price):
                break
            chosen = [*chosen, column]
        return chosen

    def _settle(self, chosen: list[int]) -> list[int]:
        """Drop, add and swap columns while the cost falls."""
        while True:
            before = self.cost(chosen)
            chosen = self._swap(self._grow(self._shrink(chosen)))
            if self.cost(chosen) >= before:
                return chosen

    def _shrink(self, chosen: list[int]) -> list[int]:
        while chosen:
            inverse = np.linalg.inv(self.gram[np.ix_(chosen, chosen)])
            losses = (inverse @ self.gram[chosen, -1]) ** 2 / np.diag(inverse)
            weakest = chosen[int(losses.argmin())]
            rest = [column for column in chosen if column != weakest]
            if self.cost(rest) > self.cost(chosen):
                break
            chosen = rest
        return chosen

    def _swap(self, chosen: list[int]) -> list[int]:
        for column in list(chosen):
            rest = [other for other in chosen if other != column]
            rival, gain = self._best_addition(rest)
            if gain > self._log_rss(rest) - self._log_rss(chosen) + _ROUNDING:
                chosen = [*rest, rival]
        return chosen

    def _best_addition(self, chosen: list[int]) -> tuple[int, float]:
        """The column that lowers log RSS most, and by how much. Of twins, the first."""
        rows = self.gram[chosen]
        partial = self.gram - rows.T @ np.linalg.solve(rows[:, chosen], rows)
        spread = np.diag(partial)[:-1]
        free = self.allowed & (spread > self.tolerance)
        free[chosen] = False
        if not free.any():
            return 0, 0.0
        explained = np.where(free, partial[-1, :-1] ** 2 / np.where(free, spread, 1), -1)
        best = int(explained.argmax())
        twins = free & (spread - partial[best, :-1] ** 2 / spread[best] <= self.tolerance)
        column, rss = int(twins.argmax()), partial[-1, -1]
        return column, float(np.log(self.noise(rss) / self.noise(rss - explained[column])))

    def _log_rss(self, chosen: list[int]) -> float:
        covariance = self.gram[chosen, -1]
        explained = covariance @ np.linalg.solve(self.gram[np.ix_(chosen, chosen)], covariance)
        return float(np.log(self.noise(self.gram[-1, -1] - explained)))
