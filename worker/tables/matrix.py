"""A table's numbers, in memory or in a file, read a piece at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsevote.common.arrays import Floats, Ints
from sparsevote.worker.tables.formats.array_file import ArrayFile

PIECE_BYTES = 2**25


@dataclass(frozen=True)
class Matrix:
    """The columns of X, then y if there is one. NaN stands for a cell with no number."""

    X: NDArray[Any] | ArrayFile  # of any real type and either order; never written to
    y: Floats | None = None

    @property
    def width(self) -> int:
        return int(self.X.shape[1]) + (self.y is not None)

    def take(self, rows: Ints, positions: Ints) -> Floats:
        """A fresh array in C order. The rows ascend."""
        block = np.empty((len(rows), len(positions)))
        in_y = positions == self.X.shape[1]
        if len(rows) and not in_y.all():
            columns = np.where(in_y, 0, positions)
            major, minor, out = (
                (columns, rows, block.T) if self._by_column else (rows, columns, block)
            )
            for group in self._groups(major):
                out[group] = self._gather(major[group], minor)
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
        major = all_columns if self._by_column else rows
        for group in self._groups(major):
            piece = self._lines(major[group])
            if np.isfinite(piece).all():
                continue
            if self._by_column:
                yield all_rows, group, piece.T[rows]
            else:
                yield group, all_columns, piece

    @property
    def _by_column(self) -> bool:
        """Whether the lines of storage are the columns, and not the rows."""
        if isinstance(self.X, ArrayFile):
            return self.X.by_column
        return abs(self.X.strides[0]) < abs(self.X.strides[1])

    def _groups(self, major: Ints) -> list[Ints]:
        """Indices into the lines `major`, grouped by the stretch of storage that they touch."""
        if not len(major):
            return []
        order = np.argsort(major, kind="stable")
        line_bytes = self.X.shape[0 if self._by_column else 1] * self.X.dtype.itemsize
        stretch = major[order] * line_bytes // PIECE_BYTES
        return np.split(order, np.flatnonzero(np.diff(stretch)) + 1)

    def _lines(self, major: Ints) -> NDArray[Any]:
        if isinstance(self.X, ArrayFile):
            return self.X.lines(major)
        stored = self.X.T if self._by_column else self.X
        return stored[major[0] : major[-1] + 1] if _is_run(major) else stored[major]

    def _gather(self, major: Ints, minor: Ints) -> NDArray[Any]:
        if isinstance(self.X, ArrayFile):
            return self.X.gather(major, minor)
        stored = self.X.T if self._by_column else self.X
        # `take` is the faster, but it would first copy whatever is not contiguous and aligned.
        if stored.flags.c_contiguous and stored.flags.aligned and _is_run(major):
            return self._lines(major).take(minor, axis=1)
        return stored[np.ix_(major, minor)]


def _is_run(ascending: Ints) -> bool:
    return bool((np.diff(ascending) == 1).all())
