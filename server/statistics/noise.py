"""The noise against which a column's effect is judged."""

from dataclasses import dataclass

import numpy as np

from sparsevote.common.arrays import Floats
from sparsevote.common.collinearity import TOLERANCE


@dataclass(frozen=True)
class Noise:
    """Least squares estimates the noise from what the model leaves unexplained.

    `unexplained` is always a residual sum of squares, as a share of y's sum of squares.
    """

    freedom: int  # the rows, less the intercepts
    rounding: float  # the rounding of the moments acts like this much more noise in y

    def freedom_after(self, n_columns: int) -> float:
        return max(self.freedom - n_columns, 1)

    def variance(self, unexplained: float, n_columns: int = 0) -> float:
        """Of one row's noise, on the scale of the quadratic."""
        return self._total(unexplained) / self.freedom_after(n_columns)

    def misfit(self, unexplained: float) -> float:
        """Minus twice the log-likelihood, up to a constant."""
        return self.freedom * float(np.log(self._total(unexplained)))

    def prices(self, level: float, count: int) -> tuple[Floats, Floats]:
        """For the first `count` columns of a model, the t that passes a test at this level.

        Also returns by how much each must lower the misfit to reach that t.
        """
        from scipy.special import stdtrit

        freedom = self.freedom - np.arange(1, count + 1)
        critical_t = -stdtrit(freedom, level / 2)
        return critical_t, self.freedom * np.log1p(critical_t**2 / freedom)

    def _total(self, unexplained: float) -> float:
        return max(unexplained, TOLERANCE) + self.rounding
