"""The rows of a sparse matrix, as lassos produce them.

scipy.sparse would do, but loading it takes longer than all the lassos of a small job.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sparsevote.common.arrays import Floats, Ints


@dataclass(frozen=True)
class SparseRows:
    """Row i has the next `sizes[i]` entries. Entries of a row in the same column add up."""

    sizes: Ints
    columns: Ints
    values: Floats

    @classmethod
    def stacked(cls, parts: Sequence["SparseRows"]) -> "SparseRows":
        return cls(
            np.concatenate([part.sizes for part in parts]),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.values for part in parts]),
        )

    def times(self, vector: Floats) -> Floats:
        products = self.values * vector[self.columns]
        return np.bincount(self._rows, products, len(self.sizes)).astype(np.float64)

    def dense(self, width: int) -> Floats:
        matrix = np.zeros((len(self.sizes), width))
        np.add.at(matrix, (self._rows, self.columns), self.values)
        return matrix

    def take(self, rows: Ints) -> "SparseRows":
        sizes = self.sizes[rows]
        shifts = _starts(self.sizes)[rows] - _starts(sizes)
        entries = np.arange(sizes.sum()) + np.repeat(shifts, sizes)
        return SparseRows(sizes, self.columns[entries], self.values[entries])

    def scaled(self, factors: Floats) -> "SparseRows":
        """Each row times its factor."""
        return SparseRows(self.sizes, self.columns, self.values * np.repeat(factors, self.sizes))

    def with_entries(self, columns: Ints, value: float) -> "SparseRows":
        """One more entry in each row."""
        starts = _starts(self.sizes)
        return SparseRows(
            self.sizes + 1,
            np.insert(self.columns, starts, columns),
            np.insert(self.values, starts, value),
        )

    @property
    def _rows(self) -> Ints:
        return np.repeat(np.arange(len(self.sizes)), self.sizes)


def _starts(sizes: Ints) -> Ints:
    return np.cumsum(sizes) - sizes
