"""The exact refit: the sites' moments add up to those of the stacked rows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.common.collinearity import TOLERANCE
from sparsevote.common.packing import fraction_step
from sparsevote.common.refits import Moments
from sparsevote.server.fusion import Fused, stack_means

NEAR_TWIN = 0.9  # |correlation| within sites
_RIDGE = 1e-3  # a lasso's columns need not be independent


@dataclass(frozen=True)
class Choice:
    """A model chosen from one shortlist."""

    model: Fused
    cost: float  # the log of the penalised RSS that the choice minimised; comparable across passes


class Pool:
    """AᵀA for A = [X y] on the shortlist, centred within sites and scaled to a unit diagonal."""

    def __init__(self, shortlist: Ints, replies: Mapping[str, Moments]) -> None:
        self.shortlist = shortlist
        self.replies = replies
        first = next(iter(replies.values()))
        step, rows = fraction_step(first.width), np.array([site.rows for site in replies.values()])
        self._intercept = first.means is not None
        self.freedom = int(np.sum(rows - self._intercept))
        # Below this share of a column's variance lies the rounding of the moments.
        self.tolerance = max(TOLERANCE, 4 * (len(shortlist) + 1) * step**2)
        # Rounding moves a site's slopes as much as this share of noise in y would.
        self._rounding = float(np.average(rows, weights=rows)) * step**2 / 6
        # Two steps, since the squares of the user's units may overflow.
        largest = np.max([site.scales for site in replies.values()], axis=0)
        self._norms = np.where(largest > 0, largest, 1)
        gram = np.zeros((len(largest),) * 2)
        for factor in map(self._factor, replies):
            gram += factor.T @ factor
        lengths = np.sqrt(np.diag(gram))
        lengths = np.where(lengths > 0, lengths, 1)
        self._norms = self._norms * lengths
        self.gram = gram / np.outer(lengths, lengths)

    def noise(self, unexplained: float) -> float:
        """What tests and intervals must count as noise, as a share of y's sum of squares."""
        return max(unexplained, TOLERANCE) + self._rounding

    def distinct(self) -> Ints:
        """The positions of the columns that vary, less those with an exact twin before them."""
        twins = np.tril(self.gram[:-1, :-1] ** 2 > 1 - self.tolerance, -1)
        return np.flatnonzero((np.diag(self.gram)[:-1] > 0) & ~twins.any(axis=1))

    def most_needed(self, chosen: Ints, count: int) -> Ints:
        """Drop the column that the others replace best, until `count` are left."""
        while len(chosen) > count:
            gram = self.gram[np.ix_(chosen, chosen)] + _RIDGE * np.eye(len(chosen))
            inverse = np.linalg.inv(gram)
            losses = (inverse @ self.gram[chosen, -1]) ** 2 / np.diag(inverse)
            chosen = np.delete(chosen, losses.argmin())
        return chosen

    def least_squares(self, chosen: Ints) -> Fused:
        """`chosen` holds positions in the shortlist, of independent columns."""
        inverse = np.linalg.inv(self.gram[np.ix_(chosen, chosen)])
        values = inverse @ self.gram[chosen, -1]
        freedom = max(self.freedom - len(chosen), 1)
        variance = self.noise(self.unexplained(chosen, values)) / freedom
        return self.fuse(chosen, values, np.sqrt(variance * np.diag(inverse)))

    def fuse(self, chosen: Ints, values: Floats, std_errors: Floats | None) -> Fused:
        """Bring a model on the scale of `gram` to the user's units."""
        units = self._norms[-1] / self._norms[chosen]
        rows = {name: site.rows for name, site in self.replies.items()}
        means = [site.means for site in self.replies.values()]
        site_values, site_std_errors = self._site_estimates(chosen)
        return Fused(
            features=self.shortlist[chosen],
            values=values * units,
            std_errors=None if std_errors is None else std_errors * units,
            strength=np.abs(values if std_errors is None else values / std_errors),
            freedom=max(self.freedom - len(chosen), 1),
            r_squared=1 - self.unexplained(chosen, values) if self.gram[-1, -1] else None,
            rows=rows,
            site_values=site_values * units,
            site_std_errors=site_std_errors * units,
            site_means=stack_means(means, np.array(list(rows.values()), float), chosen),
            near_twins={int(self.shortlist[j]): self._near_twins(j) for j in chosen},
        )

    def _factor(self, name: str) -> Floats:
        site = self.replies[name]
        factor = site.factor()
        lengths = np.linalg.norm(factor, axis=0)  # 1 or 0, but for rounding
        factor *= np.sqrt(site.rows) * (site.scales / self._norms) / np.where(lengths, lengths, 1)
        return factor

    def unexplained(self, chosen: Ints, values: Floats) -> float:
        fitted = values @ self.gram[np.ix_(chosen, chosen)] @ values
        return max(float(self.gram[-1, -1] - 2 * values @ self.gram[chosen, -1] + fitted), 0.0)

    def _near_twins(self, position: int) -> list[int]:
        close = np.flatnonzero(np.abs(self.gram[position, :-1]) > NEAR_TWIN)
        return [int(index) for index in self.shortlist[close[close != position]]]

    def _site_estimates(self, chosen: Ints) -> tuple[Floats, Floats]:
        """Each site's slope on the part of a column that the other chosen ones do not explain.

        Unlike a site's own least squares, this exists however few rows the site has.
        """
        inverse = np.linalg.pinv(self.gram[np.ix_(chosen, chosen)], self.tolerance, hermitian=True)
        pooled = inverse @ self.gram[chosen, -1]
        partial = inverse / np.diag(inverse)
        noise = self.noise(self.unexplained(chosen, pooled)) / max(self.freedom - len(chosen), 1)
        values = np.zeros((len(self.replies), len(chosen)))
        std_errors = np.full_like(values, np.inf)
        for row, (name, site) in enumerate(self.replies.items()):
            factor = self._factor(name)
            X, y = factor[:, chosen], factor[:, -1]
            residual, unique = y - X @ pooled, X @ partial
            spread = (unique**2).sum(axis=0)
            known = X.any(axis=0) & (spread > self.tolerance / len(self.replies))
            # A site that is noisier than the rest is held to its own noise.
            own_noise = residual @ residual / max(site.rows - self._intercept, 1)
            values[row, known] = pooled[known] + residual @ unique[:, known] / spread[known]
            std_errors[row, known] = np.sqrt(max(noise, own_noise) / spread[known])
        return values, std_errors
