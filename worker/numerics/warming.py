"""Compiling ahead of the first job."""

import numpy as np

from sparsevote.worker.numerics.batch import Batch, Regressors
from sparsevote.worker.numerics.kernels import correlate, keep_nearest


def warm_up() -> None:
    """Compile every kernel, or load it from the cache, for both types that a design may have."""
    for dtype in (np.float64, np.float32):
        unit = np.ones((1, 1), dtype)
        correlate(unit, np.ones(1), np.empty(1))
        Batch(Regressors(unit, unit, np.ones(1)), np.ones((1, 1))).solve(np.ones(1))
    products = np.zeros((1, 1), np.float32)
    keep_nearest(products, np.zeros(1, np.int64), np.zeros((1, 1), np.int32), products)
