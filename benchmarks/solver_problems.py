"""The seeded problems of the solver's benchmarks."""

from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter

from sparsevote.common.arrays import Floats

SIGNAL = np.array([1.0, -1.0, 0.8, -0.8, 0.6])


def correlated_rows(n: int, d: int, rho: float) -> Iterator[tuple[Floats, float]]:
    """Rows with Σ_ij = rho^|i−j|, each with its y: five columns' signal and unit noise."""
    random = np.random.default_rng(0)
    planted = np.linspace(0, d - 1, len(SIGNAL)).astype(int)
    fresh = np.sqrt(1 - rho**2)
    for _ in range(n):
        draws = random.standard_normal(d)
        draws[0] /= fresh
        row = lfilter([fresh], [1, -rho], draws)
        yield row, row[planted] @ SIGNAL + random.standard_normal()


def correlated(n: int, d: int, rho: float) -> tuple[Floats, Floats]:
    rows, y = zip(*correlated_rows(n, d, rho), strict=True)
    return np.array(rows), np.array(y)
