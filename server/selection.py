"""`--goal support`: keep the columns whose pooled t passes a Bonferroni test."""

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.server.pooling import Pool

_LENIENT_T = 2.5


def select_support(pool: Pool, alpha: float, n_features: int) -> Ints:
    """Forward-backward selection. Returns positions in the shortlist.

    Two correlated columns of opposite sign can hide each other from a strict forward search, so a
    second search starts from a lenient one. The better of the two ends is taken.
    """
    search = _Search(pool, alpha / n_features)
    starts = [[], search.grow([], lenient=True)]
    ends = [search.settle(start) for start in starts]
    best = min(ends, key=search.cost)
    return np.array(sorted(best), np.int64)


class _Search:
    def __init__(self, pool: Pool, level: float) -> None:
        from scipy.special import stdtrit

        self.gram, self.tolerance = pool.gram, pool.tolerance
        self.largest = max(min(len(pool.shortlist), pool.freedom - 2), 0)
        self.freedom = pool.freedom - np.arange(1, self.largest + 1)
        # The k-th column passes the test when it lowers log RSS by more than price[k - 1].
        self.price: Floats = np.log1p(stdtrit(self.freedom, level / 2) ** 2 / self.freedom)

    def cost(self, chosen: list[int]) -> float:
        return self._log_rss(chosen) + float(self.price[: len(chosen)].sum())

    def grow(self, chosen: list[int], lenient: bool = False) -> list[int]:
        while len(chosen) < self.largest:
            column, gain = self._best_addition(chosen)
            price = self.price[len(chosen)]
            if lenient:
                price = min(price, np.log1p(_LENIENT_T**2 / self.freedom[len(chosen)]))
            if gain <= price:
                break
            chosen = [*chosen, column]
        return chosen

    def settle(self, chosen: list[int]) -> list[int]:
        """Drop, add and swap columns while the cost falls."""
        while True:
            before = self.cost(chosen)
            chosen = self._swap(self.grow(self._shrink(chosen)))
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
            if gain > self._log_rss(rest) - self._log_rss(chosen) + np.sqrt(self.tolerance):
                chosen = [*rest, rival]
        return chosen

    def _best_addition(self, chosen: list[int]) -> tuple[int, float]:
        """The column that lowers log RSS most, and by how much. Of twins, the first."""
        rows = self.gram[chosen]
        projected = np.linalg.solve(rows[:, chosen], rows)
        spread = np.diag(self.gram) - (rows * projected).sum(axis=0)
        covariance = self.gram[-1, :-1] - rows[:, -1] @ projected[:, :-1]
        free = spread[:-1] > self.tolerance
        free[chosen] = False
        explained = np.where(free, covariance**2 / np.where(free, spread[:-1], 1), 0)
        column = int(np.argmax(explained >= explained.max() * (1 - np.sqrt(self.tolerance))))
        rss = np.maximum([spread[-1], spread[-1] - explained[column]], self.tolerance)
        return column, float(np.log(rss[0] / rss[1]))

    def _log_rss(self, chosen: list[int]) -> float:
        covariance = self.gram[chosen, -1]
        explained = covariance @ np.linalg.solve(self.gram[np.ix_(chosen, chosen)], covariance)
        return float(np.log(max(self.gram[-1, -1] - explained, self.tolerance)))
