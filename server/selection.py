"""`--goal support`: keep the columns whose pooled t passes a Bonferroni test."""

from dataclasses import dataclass

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.server.pooling import Choice, Pool

_LENIENT_T = 2.5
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
                return Choice(model, search.cost(chosen.tolist()))
            among = among[among != chosen[t.argmin()]]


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

        Two correlated columns of opposite sign can hide each other from a strict forward search,
        so a second search starts from a lenient one. The better of the two ends is taken.
        """
        strict = self._settle([])
        return min(strict, self._settle(self._grow(strict, lenient=True)), key=self.cost)

    def cost(self, chosen: list[int]) -> float:
        return self._log_rss(chosen) + float(self.price[: len(chosen)].sum())

    def _grow(self, chosen: list[int], lenient: bool = False) -> list[int]:
        while len(chosen) < self.largest:
            column, gain = self._best_addition(chosen)
            price = self.price[len(chosen)]
            if lenient:
                price = min(price, np.log1p(_LENIENT_T**2 / self.freedom[len(chosen)]))
            if gain <= price:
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
