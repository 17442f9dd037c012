"""A table's numbers, in memory or in a file, read a piece at a time."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsevote.common.arrays import Floats, Ints, Mask
from sparsevote.worker.tables.formats.array_file import CACHED_BYTES, ArrayFile
from sparsevote.worker.tables.formats.plink.bed_file import BedFile

PIECE_BYTES = 2**25  # of a file
_MOST_PICKED_SHARE = 0.25  # of a line's cells; to get more, it is quicker to copy the line first


@dataclass(frozen=True)
class Matrix:
    """The columns of X, then y if there is one. NaN stands for a cell with no number.

    X is never written to, since jobs share it and it may be a file. So a column that differs from
    what X stores is kept in `overlay`, and the `missing_numbers` become NaN as X is read.
    """

    X: NDArray[Any] | ArrayFile | BedFile  # of any real type and either order
    y: Floats | None = None
    overlay: Mapping[int, Floats] = field(default_factory=dict)  # by position, within X or after it
    missing_numbers: tuple[float, ...] = ()

    @property
    def n_columns(self) -> int:
        return max(int(self.X.shape[1]), max(self._outside_X, default=-1) + 1)

    def take(self, rows: Ints, positions: Ints) -> Floats:
        """These cells, as a fresh array in C order. The rows must ascend."""
        block = np.empty((len(rows), len(positions)))
        outside = self._is_outside_X(positions)
        if len(rows) and not outside.all():
            columns = np.where(outside, 0, positions)
            major, minor, out = (
                (columns, rows, block.T) if self._by_column else (rows, columns, block)
            )
            for group in self._groups(major, len(minor)):
                out[group] = self._blanked(self._gather(major[group], minor), self.missing_numbers)
        for slot in np.flatnonzero(outside).tolist():
            block[:, slot] = self._outside_X[int(positions[slot])][rows]
        return block

    def gaps(self, rows: Ints) -> Iterator[tuple[Ints, Ints, NDArray[Any]]]:
        """Pieces that cover every NaN and infinity: indices into `rows`, positions, values."""
        all_rows, all_columns = np.arange(len(rows)), np.arange(self.X.shape[1])
        for position, column in self._outside_X.items():
            if not np.isfinite(column[rows]).all():
                yield all_rows, np.array([position]), column[rows, None]
        if self.X.dtype.kind != "f" and not self.missing_numbers:
            return
        in_use = ~self._is_outside_X(all_columns)
        major = all_columns[in_use] if self._by_column else rows
        for group in self._groups(major):
            piece = self._blanked(self._lines(major[group]), self.missing_numbers)
            if self._by_column:
                gapped = ~np.isfinite(piece).all(axis=1)
                found = all_rows, major[group][gapped], _chosen(piece, gapped, axis=0).T[rows]
            else:
                gapped = ~np.isfinite(piece).all(axis=0) & in_use
                found = group, all_columns[gapped], _chosen(piece, gapped, axis=1)
            if gapped.any():
                yield found

    def extremes(self, rows: Ints) -> tuple[Floats, Floats]:
        """The least and the greatest value of each column in these rows; NaN if it has none."""
        low, high = np.full((2, self.n_columns), np.nan)
        if not len(rows):
            return low, high
        all_columns = np.arange(self.X.shape[1])
        major = all_columns if self._by_column else rows
        for group in self._groups(major):
            piece = self._blanked(self._lines(major[group]), self.missing_numbers)
            columns = all_columns
            if self._by_column:
                piece, columns = (piece if len(rows) == piece.shape[1] else piece[:, rows]).T, group
            low[columns] = np.fmin(low[columns], np.fmin.reduce(piece, axis=0))
            high[columns] = np.fmax(high[columns], np.fmax.reduce(piece, axis=0))
        for at, column in self._outside_X.items():
            low[at], high[at] = np.fmin.reduce(column[rows]), np.fmax.reduce(column[rows])
        return low, high

    def with_columns(self, columns: Mapping[int, Floats]) -> "Matrix":
        """The same matrix with other values in these positions."""
        return replace(self, overlay={**self.overlay, **columns})

    def with_missing(self, numbers: Collection[float]) -> "Matrix":
        """The same matrix with NaN in place of these numbers."""
        columns = {at: self.column_without(at, numbers) for at in self._outside_X}
        all_numbers = (*self.missing_numbers, *numbers)
        return replace(self.with_columns(columns), missing_numbers=all_numbers)

    def column_without(self, position: int, numbers: Collection[float]) -> Floats:
        """One column in all the stored rows, with NaN in place of these numbers."""
        column = self.take(np.arange(self.X.shape[0]), np.array([position]))[:, 0]
        return self._blanked(column, numbers)

    @cached_property
    def _outside_X(self) -> Mapping[int, Floats]:
        return self.overlay if self.y is None else {self.X.shape[1]: self.y, **self.overlay}

    def _is_outside_X(self, positions: Ints) -> Mask:
        if not self._outside_X:
            return np.zeros(len(positions), dtype=bool)
        return np.isin(positions, list(self._outside_X))

    def _blanked(self, values: NDArray[Any], numbers: Collection[float]) -> NDArray[Any]:
        if not numbers:
            return values
        marks = np.array(list(numbers))
        if self.X.dtype.kind == "f":  # a float32 array holds 99.9 only roughly
            with np.errstate(over="ignore"):
                rounded = marks.astype(self.X.dtype)
            marks = np.union1d(marks, rounded[np.isfinite(rounded)])
        return np.where(np.isin(values, marks), np.nan, values)

    @property
    def _by_column(self) -> bool:
        """Whether the lines of storage are the columns, and not the rows."""
        if isinstance(self.X, ArrayFile | BedFile):
            return self.X.by_column
        return abs(self.X.strides[0]) < abs(self.X.strides[1])

    def _groups(self, major: Ints, n_picked: int | None = None) -> list[Ints]:
        """Indices into the lines `major`, in groups to be read whole, or `n_picked` cells of each.

        A group covers one stretch of a file, or a few of the cells in memory.
        """
        if not len(major):
            return []
        order = np.argsort(major, kind="stable")
        length, cell_bytes = self.X.shape[0 if self._by_column else 1], self.X.dtype.itemsize
        if isinstance(self.X, ArrayFile | BedFile):
            stretch = major[order] * length * cell_bytes // PIECE_BYTES
        else:
            stretch = np.arange(len(major)) * (n_picked or length) * cell_bytes // CACHED_BYTES
        return np.split(order, np.flatnonzero(np.diff(stretch)) + 1)

    def _lines(self, major: Ints) -> NDArray[Any]:
        if isinstance(self.X, ArrayFile | BedFile):
            return self.X.lines(major)
        stored = self.X.T if self._by_column else self.X
        return stored[major[0] : major[-1] + 1] if _is_run(major) else stored[major]

    def _gather(self, major: Ints, minor: Ints) -> NDArray[Any]:
        if isinstance(self.X, ArrayFile | BedFile):
            return self.X.gather(major, minor)
        stored = self.X.T if self._by_column else self.X
        if len(minor) and _is_run(minor):
            return stored[major, minor[0] : minor[-1] + 1]
        if len(minor) > _MOST_PICKED_SHARE * stored.shape[1]:
            return self._lines(major)[:, minor]
        return stored[np.ix_(major, minor)]


def _chosen(piece: NDArray[Any], mask: Mask, axis: int) -> NDArray[Any]:
    return piece if mask.all() else piece.compress(mask, axis)


def _is_run(ascending: Ints) -> bool:
    return bool((np.diff(ascending) == 1).all())
