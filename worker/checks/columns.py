"""A shard's numeric columns as the file has them, before any cell is filled in or masked."""

import re
from collections.abc import Iterator

import numpy as np

from sparsevote.common.arrays import Floats, Ints, Mask
from sparsevote.worker.tables import Shard

_CELLS_A_READ = 2**21
_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[a-z]+|[^\W\d_]+")


class Columns:
    """A table may have a million columns. So each check first rules most of them out by their
    extremes or by a few rows, and reads only the rest in full.
    """

    def __init__(self, shard: Shard) -> None:
        self.shard, self.table = shard, shard.table
        self.names, self.positions = shard.numeric.sorted, shard.numeric.positions
        # By position in the table, so these also cover the columns that the job does not use.
        self.all_low, self.all_high = self.table.matrix.extremes(self.table.rows)
        self.low, self.high = self.all_low[self.positions], self.all_high[self.positions]

    def read(self, indices: Ints, rows: Ints | None = None) -> Floats:
        """These columns, in some ascending rows or in all. A missing cell is NaN."""
        stored = self.table.rows if rows is None else self.table.rows[rows]
        return self.table.matrix.take(stored, self.positions[indices])

    def pieces(self, indices: Ints) -> Iterator[tuple[Ints, Floats]]:
        """The same for any number of columns, a few at a time."""
        step = max(_CELLS_A_READ // self.shard.n_rows, 1)
        for start in range(0, len(indices), step):
            yield indices[start : start + step], self.read(indices[start : start + step])

    def spread_out(self, count: int) -> Ints:
        """At most so many columns that vary, from all over the table."""
        varying = np.flatnonzero(self.low < self.high)
        return varying[evenly(len(varying), count)]


def evenly(size: int, count: int) -> Ints:
    """At most `count` evenly spaced indices below `size`."""
    return np.linspace(0, size - 1, min(count, size)).round().astype(np.int64)


def is_whole(values: Floats) -> Mask:
    return np.asarray(values == np.rint(values))


def words_of(name: str) -> list[str]:
    """The words in a column's name: "patientID_2" has "patient" and "id"."""
    return [word.lower() for word in _WORD.findall(name)]


def standardized(block: Floats) -> Floats:
    """Columns with mean 0 and length 1. A missing cell, and a constant column, become 0."""
    present = ~np.isnan(block)
    block = np.where(present, block, 0)
    largest = np.abs(block).max(axis=0)
    block /= np.where(largest > 0, largest, 1)  # so that no square overflows
    block -= block.sum(axis=0) / np.maximum(present.sum(axis=0), 1)
    block *= present
    lengths = np.sqrt(np.einsum("ij,ij->j", block, block))
    return np.asarray(block / np.where(lengths > 1e-12, lengths, np.inf))


def ranks(values: Floats) -> Floats:
    """Each value's rank. Equal values share their mean rank, and NaN stays NaN."""
    _, group, counts = np.unique(values, return_inverse=True, return_counts=True)
    return np.where(np.isnan(values), np.nan, (np.cumsum(counts) - counts / 2)[group])
