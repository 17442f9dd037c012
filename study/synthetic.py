"""The paper's synthetic problem: Gaussian rows with Σ_ij = ρ^|i−j|, and K coefficients of ±θ."""

from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sparsevote.common.arrays import Floats
from sparsevote.common.errors import InputError

Family = Literal["linear", "logistic", "cox"]

_MEAN_FOLLOW_UP = 2.0  # twice the mean time to an event at Xθ = 0, so a third or so are censored


@dataclass(frozen=True, kw_only=True)
class Problem:
    """A synthetic regression problem, from which each site's rows are drawn.

    A site's rows depend only on the seed and the site's number, so any host can draw them.
    """

    rows: int = 200
    features: int = 5000
    sparsity: int = 10
    effect: float = 0.3
    correlation: float = 0.5
    noise: float = 1.0
    seed: int = 0

    def __post_init__(self) -> None:
        if self.rows < 1 or self.features < 1 or not 0 <= self.sparsity <= self.features:
            raise InputError(
                "--rows and --features must be at least 1, and --sparsity from 0 to --features."
            )
        if not (abs(self.correlation) < 1 and self.noise >= 0 and self.seed >= 0):
            raise InputError(
                "--correlation must lie between −1 and 1; --noise and --seed cannot be negative."
            )

    @property
    def names(self) -> list[str]:
        """The columns' names, padded with zeros so that they sort in the columns' order."""
        digits = len(str(self.features - 1))
        return [f"x{index:0{digits}}" for index in range(self.features)]

    @property
    def theta(self) -> Floats:
        random = np.random.default_rng([self.seed, 0])
        theta = np.zeros(self.features)
        support = random.choice(self.features, self.sparsity, replace=False)
        theta[support] = self.effect * random.choice([-1.0, 1.0], self.sparsity)
        return theta

    @property
    def spectrum(self) -> tuple[float, float]:
        """C_min and C_max: the bounds that Σ's eigenvalues approach as columns are added."""
        ratio = (1 + abs(self.correlation)) / (1 - abs(self.correlation))
        return 1 / ratio, ratio

    def precision(self) -> Any:
        """Σ⁻¹, a sparse tridiagonal matrix: BᵀB, where B turns a row back into white noise."""
        from scipy.sparse import diags_array

        scale = np.full(self.features - 1, 1 / np.sqrt(1 - self.correlation**2))
        B = diags_array([np.append(1, scale), -self.correlation * scale], offsets=[0, -1])
        return (B.T @ B).tocsr()

    def draw(self, site: int) -> tuple[Floats, Floats]:
        """X and y of the site with this number, from 1."""
        X, outcome = self.draw_in_family(site, "linear")
        return X, outcome["y"]

    def draw_in_family(self, site: int, family: Family) -> tuple[Floats, dict[str, Floats]]:
        """A site's X, and its outcome's columns by name. X is the same in every family.

        For "logistic", y is 1 with the log odds Xθ. For "cox", y is a time with the hazard
        exp(Xθ), and event is 0 where the follow-up ended first. Neither uses `noise`.
        """
        random = np.random.default_rng([self.seed, site])
        columns = random.standard_normal((self.features, self.rows))
        columns[1:] *= np.sqrt(1 - self.correlation**2)
        for index in range(1, self.features):
            columns[index] += self.correlation * columns[index - 1]
        X, predictor = columns.T, self.theta @ columns
        if family == "logistic":
            return X, {"y": (predictor > random.logistic(size=self.rows)).astype(float)}
        if family == "cox":
            times = random.exponential(np.exp(-predictor))
            ends = random.exponential(_MEAN_FOLLOW_UP, self.rows)
            return X, {"y": np.minimum(times, ends), "event": (times <= ends).astype(float)}
        return X, {"y": predictor + self.noise * random.standard_normal(self.rows)}
