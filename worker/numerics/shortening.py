"""Columns with the same correlations as a tall design's, but with only as many rows as columns."""

import math
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from sparsevote.common.arrays import Floats
from sparsevote.worker.numerics.kernels import Unit
from sparsevote.worker.numerics.threads import Crew, spans

_LEAST_ROWS_A_COLUMN = 3
_RIDGE_A_COLUMN = 4 * 2.0**-52  # outweighs the rounding of a singular matrix of correlations
_MOST_RIDGE_SHARE = 1e-6  # of the least mean square that a lasso's residual can have


def shortened(unit: Unit, least_penalty: float, crew: Crew) -> Unit:
    """The short columns, or `unit` itself if it is not much taller than wide.

    Factoring the correlations is three times as quick as factoring the rows, but keeps half the
    digits of a residual. That is enough unless the penalty is tiny, since no residual is smaller.
    """
    d, n = unit.shape
    if n < _LEAST_ROWS_A_COLUMN * d:
        return unit
    ridge = _RIDGE_A_COLUMN * d
    if math.sqrt(ridge / _MOST_RIDGE_SHARE) <= least_penalty:
        correlations = sum(block @ block.T for block in _blocks_of_rows(unit, crew)) / n
        with suppress(np.linalg.LinAlgError):
            return np.linalg.cholesky(correlations + ridge * np.eye(d)) * math.sqrt(d)
    triangle: Any = np.zeros((0, d))
    for block in _blocks_of_rows(unit, crew):
        triangle = np.linalg.qr(np.vstack([triangle, block.T]), mode="r")
    return np.ascontiguousarray(triangle.T * math.sqrt(d / n))


def _blocks_of_rows(unit: Unit, crew: Crew) -> Iterator[Floats]:
    d, n = unit.shape
    for rows in spans(n, max(2 * d, 4096)):
        crew.checkpoint()
        yield unit[:, rows].astype(np.float64, copy=False)
