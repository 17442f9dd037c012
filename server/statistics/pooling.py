"""The exact refit: the sites' moments add up to those of the stacked rows."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.common.collinearity import TOLERANCE
from sparsevote.common.wire.packing import fraction_step
from sparsevote.common.wire.refits import Moments
from sparsevote.server.statistics.fit import Fit, stack_means
from sparsevote.server.statistics.noise import Noise
from sparsevote.server.statistics.quadratic import Quadratic

_NEGLIGIBLE = 1e-6  # of y's sum of squares
_COARSE = (
    "The budget left so few digits for the moments that their rounding blurs the values, and may "
    "hide weak columns. Raise --budget, or use --refit pooled, which keeps the digits."
)


@dataclass(frozen=True)
class _SiteEstimates:
    chosen: Ints  # (k,)
    values: Floats  # (M, k)
    std_errors: Floats  # (M, k)
    inflation: Floats  # (k,)


class Pool:
    """The sites' moments on some columns, and the quadratic that they add up to."""

    def __init__(self, shortlist: Ints, replies: Mapping[str, Moments]) -> None:
        self.columns = shortlist
        self.replies = replies
        self._latest: _SiteEstimates | None = None
        first = next(iter(replies.values()))
        step, rows = (
            fraction_step(first.bytes_per_entry),
            np.array([site.rows for site in replies.values()]),
        )
        self._intercept = first.means is not None
        tolerance = max(TOLERANCE, 4 * (len(shortlist) + 1) * step**2)
        # Rounding moves a site's slopes as much as this share of noise in y would.
        rounding = float(np.average(rows, weights=rows)) * step**2 / 6
        # Two steps, since the squares of the user's units may overflow.
        largest = np.max([site.scales for site in replies.values()], axis=0)
        self._norms = np.where(largest > 0, largest, 1)
        gram = np.zeros((len(largest),) * 2)
        for factor in map(self._factor, replies):
            gram += factor.T @ factor
        lengths = np.sqrt(np.diag(gram))
        lengths = np.where(lengths > 0, lengths, 1)
        self._norms = self._norms * lengths
        noise = Noise(int(np.sum(rows - self._intercept)), rounding)
        self.quadratic = Quadratic(gram / np.outer(lengths, lengths), tolerance, noise)

    def least_squares(self, chosen: Ints) -> Fit:
        """`chosen` holds positions in the shortlist, of independent columns."""
        return self.fit(chosen, *self.quadratic.least_squares(chosen))

    def variance_inflation(self, chosen: Ints) -> Floats:
        """How far least squares understates each variance, as a column may vary at noisy sites."""
        return self._site_estimates(chosen).inflation

    def fit(self, chosen: Ints, values: Floats, std_errors: Floats | None) -> Fit:
        """Bring a model on the scale of `gram` to the user's units."""
        quadratic = self.quadratic
        units = self._norms[-1] / self._norms[chosen]
        rows = {name: site.rows for name, site in self.replies.items()}
        means = [site.means for site in self.replies.values()]
        by_site = self._site_estimates(chosen)
        coarse = (
            quadratic.noise.rounding > max(quadratic.unexplained(chosen, values), _NEGLIGIBLE) / 2
        )
        return Fit(
            features=self.columns[chosen],
            values=values * units,
            std_errors=None if std_errors is None else std_errors * units,
            strength=np.abs(values if std_errors is None else values / std_errors),
            freedom=quadratic.noise.freedom_after(len(chosen)),
            r_squared=1 - quadratic.unexplained(chosen, values) if quadratic.gram[-1, -1] else None,
            rows=rows,
            site_values=by_site.values * units,
            site_std_errors=by_site.std_errors * units,
            site_means=stack_means(means, np.array(list(rows.values()), float), chosen),
            near_twins={
                int(self.columns[j]): self.columns[quadratic.near_twins(j)].tolist() for j in chosen
            },
            remarks={_COARSE: self.columns[chosen]} if coarse else {},
        )

    def _factor(self, name: str, columns: Ints | slice = slice(None)) -> Floats:
        site = self.replies[name]
        factor, scales = site.factor()[:, columns], (site.scales / self._norms)[columns]
        lengths = np.linalg.norm(factor, axis=0)  # 1 or 0, but for rounding
        factor *= np.sqrt(site.rows) * scales / np.where(lengths, lengths, 1)
        return factor

    def _site_estimates(self, chosen: Ints) -> _SiteEstimates:
        if self._latest is None or not np.array_equal(self._latest.chosen, chosen):
            self._latest = self._estimate_by_site(chosen)  # slow with thousands of sites
        return self._latest

    def _estimate_by_site(self, chosen: Ints) -> _SiteEstimates:
        """Each site's slope on the part of a column that the other chosen ones do not explain.

        Unlike a site's own least squares, this exists however few rows the site has.
        """
        quadratic = self.quadratic
        inverse = np.linalg.pinv(
            quadratic.gram[np.ix_(chosen, chosen)], quadratic.tolerance, hermitian=True
        )
        pooled = inverse @ quadratic.gram[chosen, -1]
        partial = inverse / np.diag(inverse)
        slopes, spreads = np.zeros((2, len(self.replies), len(chosen)))
        own_noise = np.zeros((len(self.replies), 1))
        for row, (name, site) in enumerate(self.replies.items()):
            factor = self._factor(name, np.append(chosen, -1))
            X, y = factor[:, :-1], factor[:, -1]
            residual, unique = y - X @ pooled, X @ partial
            slopes[row] = residual @ unique
            spreads[row] = (unique**2).sum(axis=0) * X.any(axis=0)
            own_noise[row] = residual @ residual / max(site.rows - self._intercept, 1)
        known = spreads > quadratic.tolerance / len(self.replies)
        divisor = np.where(known, spreads, 1)
        noise = quadratic.noise.variance(quadratic.unexplained(chosen, pooled), len(chosen))
        return _SiteEstimates(
            chosen,
            values=np.where(known, pooled + slopes / divisor, 0),
            # A site that is noisier than the rest is held to its own noise.
            std_errors=np.where(known, np.sqrt(np.maximum(noise, own_noise) / divisor), np.inf),
            inflation=(own_noise * spreads).sum(axis=0) * np.diag(inverse) / noise,
        )
