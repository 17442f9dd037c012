"""The misfit of any model on a shortlist, as one quadratic form."""

from dataclasses import dataclass, replace

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.server.statistics.noise import Noise

_NEAR_TWIN = 0.9  # |correlation| within sites
_RIDGE = 1e-3  # a lasso's columns need not be independent


@dataclass(frozen=True)
class Quadratic:
    """AᵀA for A = [X y], centred and scaled to a unit diagonal.

    A column is known here by its position in the shortlist, and a value is on this scale.
    """

    gram: Floats  # (s + 1, s + 1), y last
    tolerance: float  # a share of a column's variance below this is only rounding
    noise: Noise

    def unexplained(self, chosen: Ints, values: Floats) -> float:
        """The model's residual sum of squares, as a share of y's sum of squares."""
        fitted = values @ self.gram[np.ix_(chosen, chosen)] @ values
        return max(float(self.gram[-1, -1] - 2 * values @ self.gram[chosen, -1] + fitted), 0.0)

    def inverse(self, chosen: Ints) -> Floats:
        """The inverse of the chosen columns' products, which must be independent."""
        return np.asarray(np.linalg.inv(self.gram[np.ix_(chosen, chosen)]), np.float64)

    def given(self, fixed: Ints) -> "Quadratic":
        """What is left once these columns are in the model. They themselves become zero."""
        if len(fixed) == 0:
            return self
        rows = self.gram[fixed]
        gram = self.gram - rows.T @ np.linalg.lstsq(rows[:, fixed], rows, self.tolerance)[0]
        gram[fixed], gram[:, fixed] = 0, 0
        noise = replace(self.noise, freedom=max(self.noise.freedom - len(fixed), 1))
        return replace(self, gram=gram, noise=noise)

    def with_ridge(self, ridge: Floats) -> "Quadratic":
        """Add ridge · value² to the misfit, for each column."""
        return replace(self, gram=self.gram + np.diag(np.append(ridge, 0)))

    def distinct(self) -> Ints:
        """The columns that vary, less those with an exact twin before them."""
        twins = np.tril(self.gram[:-1, :-1] ** 2 > 1 - self.tolerance, -1)
        return np.flatnonzero((np.diag(self.gram)[:-1] > 0) & ~twins.any(axis=1))

    def near_twins(self, position: int) -> Ints:
        close = np.abs(self.gram[position, :-1]) > _NEAR_TWIN
        close[position] = False
        return np.flatnonzero(close)

    def most_needed(self, chosen: Ints, count: int) -> Ints:
        """Drop the column that the others replace best, until `count` are left."""
        while len(chosen) > max(count, 0):
            gram = self.gram[np.ix_(chosen, chosen)] + _RIDGE * np.eye(len(chosen))
            inverse = np.linalg.inv(gram)
            losses = (inverse @ self.gram[chosen, -1]) ** 2 / np.diag(inverse)
            chosen = np.delete(chosen, losses.argmin())
        return chosen
