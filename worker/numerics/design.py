"""A site's columns, centred and scaled, in the layout that the solver reads."""

from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from sparsevote.common.arrays import Floats, Ints, Mask
from sparsevote.worker.numerics import kernels
from sparsevote.worker.numerics.nodewise import NodewiseCache
from sparsevote.worker.numerics.threads import spans

_MOST_DOUBLE_CELLS = 2**25  # a larger design is rounded to float32, after centring and scaling
_CELLS_A_READ = 2**22
_CELLS_IN_CACHE = 2**16
_LEAST_RELATIVE_RANGE = 1e-14  # values that differ by less are one value, rounded differently


class ColumnSource(Protocol):
    @property
    def shape(self) -> tuple[int, int]:
        """(n, d)"""

    def block(self, indices: Ints) -> Floats:
        """A fresh, finite (n, len(indices)) array in the user's units."""


class Design:
    """X as the lasso sees it: column k is (the user's column − means[k]) / scales[k].

    It is held as `unit[k] * spread[k]`, where `unit[k]` has root mean square 1, so that no unit of
    measurement can overflow a product. A column that does not vary is all zeros, with scale 1.
    """

    def __init__(
        self,
        source: ColumnSource | NDArray[Any],
        *,
        center: bool = True,
        scale: bool = True,
        places: Ints | None = None,
    ) -> None:
        """`places` says where each column stands in its file. It affects only the speed."""
        n, d = source.shape
        self.n_rows: int = n
        self.n_columns: int = d
        self.center = center
        self.unit = np.empty((d, n), np.float64 if n * d <= _MOST_DOUBLE_CELLS else np.float32)
        self.means: Floats = np.empty(d)
        sizes = np.empty(d)
        for read in spans(d, _CELLS_A_READ // n):
            if isinstance(source, np.ndarray):
                block = source[:, read]
            else:
                block = source.block(np.arange(read.start, read.stop))
            self.means[read], sizes[read] = _standardize(block, center, self.unit[read])
        self.varies: Mask = sizes > 0
        sizes[~self.varies] = 1
        self.scales: Floats = sizes if scale else np.ones(d)
        self.spread: Floats = np.ones(d) if scale else sizes
        self.nodewise = NodewiseCache(self.unit, self.spread, self.varies, places)

    def columns(self, indices: Ints) -> Floats:
        """These columns as the lasso sees them, (n, len(indices))."""
        columns: Floats = self.unit[indices].T * self.spread[indices]
        return columns

    def correlate(self, v: Floats) -> Floats:
        """Xᵀv"""
        return self.spread * self.correlate_unit(v)

    def correlate_unit(self, v: Floats) -> Floats:
        """Xᵀv as if every spread were 1."""
        if v.shape != (self.n_rows,):
            raise ValueError(f"expected {self.n_rows} values, not an array of shape {v.shape}")
        products = np.empty(self.n_columns)
        kernels.correlate(self.unit, np.array(v, np.float64), products)
        return products


def centered(block: Floats, center: bool) -> tuple[Floats, Floats, Floats]:
    """Columns of unit root mean square, and the means and scales that were taken out.

    A column that carries nothing gives zeros and the scale 0.
    """
    unit = np.empty(block.shape[::-1])
    means, scales = _standardize(block, center, unit)
    return unit.T, means, scales


def _standardize(block: NDArray[Any], center: bool, out: kernels.Unit) -> tuple[Floats, Floats]:
    """Write the unit columns of `block` (n, k) to `out` (k, n), and return means and scales."""
    n, k = block.shape
    means, scales = np.zeros(k), np.zeros(k)
    if n == 0:
        return means, scales
    for part in spans(k, _CELLS_IN_CACHE // n):
        rows = np.array(block[:, part].T, np.float64, order="C")
        low, high = rows.min(axis=1), rows.max(axis=1)
        # Dividing by a power of two is exact, and keeps the squares in range.
        exponent = np.frexp(np.maximum(high, -low))[1].clip(-1000, 1000)
        shrink = np.ldexp(1.0, -exponent)
        rows *= shrink[:, None]
        if center:
            for _ in range(2):  # the second pass removes the rounding error of the first
                mean = rows.mean(axis=1)
                rows -= mean[:, None]
                means[part] += mean / shrink
            low, high = low * shrink, high * shrink
            rows[high - low <= _LEAST_RELATIVE_RANGE * np.maximum(high, -low)] = 0
        size = np.sqrt(np.einsum("ij,ij->i", rows, rows) / n)
        scales[part] = size / shrink
        np.multiply(rows, 1 / np.where(size > 0, size, 1)[:, None], out=out[part])
    return means, scales
