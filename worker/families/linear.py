"""Least squares: y = intercept + x·β + noise."""

import numpy as np

from sparsevote.common.arrays import Floats, Mask
from sparsevote.common.wire.refits import Expansion, Means
from sparsevote.worker.families.family import Family, Likelihood
from sparsevote.worker.numerics import centered
from sparsevote.worker.tables.outcomes import Outcome, OutcomeColumns


class Linear(Family):
    """The log-likelihood is −Σ(y − η)² / 2, in units of the noise's unknown variance."""

    @staticmethod
    def read(columns: OutcomeColumns) -> Outcome:
        return Outcome(columns.numbers()[:, None])

    def evaluate(self, predictor: Floats) -> Likelihood:
        unit, (intercept,), (scale,) = centered((self.y - predictor)[:, None], self.own_intercept)
        with np.errstate(over="ignore"):
            log_likelihood = float(-len(unit) * scale**2 / 2)
        residuals, weights = unit[:, 0] * scale, np.ones(len(unit))
        return Likelihood(log_likelihood, predictor + intercept, intercept, residuals, weights)

    @property
    def null_information(self) -> float:
        _, _, (spread,) = centered(self.y[:, None], center=True)
        return len(self.y) if spread else 0

    def expand(self, X: Floats, absent: Mask, predictor: Floats, intercept: bool) -> Expansion:
        """The quadratic is the same at every model, so this is always the one at zero.

        Factoring the rows themselves, and not their products, keeps twice the digits.
        """
        unit, means, scales = centered(np.column_stack([X, self.y]), intercept)
        factor = np.linalg.qr(unit, mode="r") / np.sqrt(len(unit))
        return Expansion(len(unit), factor, scales, Means(means, absent) if intercept else None)
