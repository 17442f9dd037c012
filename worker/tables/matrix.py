"""A table's numbers, in memory or memory-mapped, read a piece at a time."""

import mmap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsevote.common.arrays import Floats, Ints

PIECE_BYTES = 2**25


@dataclass(frozen=True)
class Matrix:
    """The columns of X, then y if there is one. NaN stands for a cell with no number."""

    X: NDArray[Any]  # of any real type and either order; never written to
    y: Floats | None = None
    mapping: mmap.mmap | None = None  # the file behind X

    @property
    def width(self) -> int:
        return int(self.X.shape[1]) + (self.y is not None)

    def take(self, rows: Ints, positions: Ints) -> Floats:
        """A fresh array in C order. The rows ascend."""
        block = np.empty((len(rows), len(positions)))
        in_y = positions == self.X.shape[1]
        if not in_y.all():
            columns = np.where(in_y, 0, positions)
            stored, major, minor, out = (
                (self.X.T, columns, rows, block.T)
                if self._by_column
                else (self.X, rows, columns, block)
            )
            for group in self._groups(stored, major):
                out[group] = _gather(stored, major[group], minor)
        if self.y is not None:
            block[:, in_y] = self.y[rows, None]
        return block

    def gaps(self, rows: Ints) -> Iterator[tuple[Ints, Ints, NDArray[Any]]]:
        """The pieces that hold a NaN or an infinity: indices into `rows`, positions, values."""
        all_rows, all_columns = np.arange(len(rows)), np.arange(self.X.shape[1])
        if self.y is not None and not np.isfinite(self.y[rows]).all():
            yield all_rows, np.array([len(all_columns)]), self.y[rows, None]
        if self.X.dtype.kind != "f":
            return
        stored, major = (self.X.T, all_columns) if self._by_column else (self.X, rows)
        for group in self._groups(stored, major):
            piece = _rows_of(stored, major[group])
            if np.isfinite(piece).all():
                continue
            if self._by_column:
                yield all_rows, group, piece.T[rows]
            else:
                yield group, all_columns, piece

    @property
    def _by_column(self) -> bool:
        return abs(self.X.strides[0]) < abs(self.X.strides[1])

    def _groups(self, stored: NDArray[Any], major: Ints) -> Iterator[Ints]:
        """Indices into `major`, grouped by the stretch of storage that they touch."""
        if not len(major):
            return
        order = np.argsort(major, kind="stable")
        stretch = major[order] * (stored.shape[1] * stored.itemsize) // PIECE_BYTES
        for group in np.split(order, np.flatnonzero(np.diff(stretch)) + 1):
            yield group
            # Pages that were read would otherwise count as this process's memory.
            if self.mapping is not None and hasattr(mmap, "MADV_DONTNEED"):
                self.mapping.madvise(mmap.MADV_DONTNEED)


def _is_run(ascending: Ints) -> bool:
    return bool((np.diff(ascending) == 1).all())


def _rows_of(stored: NDArray[Any], major: Ints) -> NDArray[Any]:
    return stored[major[0] : major[-1] + 1] if _is_run(major) else stored[major]


def _gather(stored: NDArray[Any], major: Ints, minor: Ints) -> NDArray[Any]:
    # `take` is the faster, but it would first copy whatever is not contiguous and aligned.
    if stored.flags.c_contiguous and stored.flags.aligned and _is_run(major):
        return _rows_of(stored, major).take(minor, axis=1)
    return stored[np.ix_(major, minor)]
