"""An array that stays in its file, and is read in pieces that are checked to be of one version.

A memory map would be simpler. But it shows a writer's bytes as they arrive, and it kills the
process when the file shrinks.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import FileIO
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsevote.common.arrays import Ints
from sparsevote.common.errors import InputError
from sparsevote.worker.tables.stamps import DataChangedError, Stamp, stamps_of

SKIP_BYTES = 2**13  # a shorter gap is quicker to read through than to seek over
CACHED_BYTES = 2**19  # lines are picked from while they are still in the processor's cache


@dataclass(frozen=True)
class ArrayFile:
    """A matrix stored as lines: its rows, or its columns if it is `by_column`."""

    path: Path
    offset: int  # of the first number, in bytes
    shape: tuple[int, int]  # rows, columns
    dtype: np.dtype[Any]
    by_column: bool
    stamps: list[Stamp]  # of all the table's files, from before any of them was read

    def lines(self, major: Ints) -> NDArray[Any]:
        """The whole lines with these ascending indices."""
        with self._unchanged() as file:
            return self._whole_lines(file, major)

    def gather(self, major: Ints, minor: Ints) -> NDArray[Any]:
        """The entries `minor` of each of the ascending lines `major`."""
        runs = _Runs.covering(minor, self.dtype.itemsize)
        skipped_bytes = self._line_bytes - runs.length * self.dtype.itemsize
        with self._unchanged() as file:
            if skipped_bytes > SKIP_BYTES * len(runs.spans):
                return self._parts_of_lines(file, major, runs)
            picked = np.empty((len(major), len(minor)), self.dtype)
            step = max(CACHED_BYTES // self._line_bytes, 1)
            for first in range(0, len(major), step):
                lines = self._whole_lines(file, major[first : first + step])
                picked[first : first + step] = lines.take(minor, axis=1)
            return picked

    @property
    def _line_length(self) -> int:
        return self.shape[0 if self.by_column else 1]

    @property
    def _line_bytes(self) -> int:
        return self._line_length * self.dtype.itemsize

    def _whole_lines(self, file: FileIO, major: Ints) -> NDArray[Any]:
        runs = _Runs.covering(major, self._line_bytes)
        lines = np.empty((runs.length, self._line_length), self.dtype)
        for start, span in runs.spans:
            self._fill(lines[span], file, start * self._line_length)
        all_wanted = np.array_equal(runs.places, np.arange(runs.length))
        return lines if all_wanted else lines[runs.places]

    def _parts_of_lines(self, file: FileIO, major: Ints, runs: "_Runs") -> NDArray[Any]:
        parts = np.empty((len(major), runs.length), self.dtype)
        for part, line in zip(parts, major.tolist(), strict=True):
            for start, span in runs.spans:
                self._fill(part[span], file, line * self._line_length + start)
        return parts.take(runs.places, axis=1)

    def _fill(self, out: NDArray[Any], file: FileIO, first_entry: int) -> None:
        file.seek(self.offset + first_entry * self.dtype.itemsize)
        unfilled = out.reshape(-1).view(np.uint8).data
        while unfilled:
            if not (count := file.readinto(unfilled)):
                raise DataChangedError(self.path.name)
            unfilled = unfilled[count:]

    @contextmanager
    def _unchanged(self) -> Iterator[FileIO]:
        """Open the file, and check afterwards that nothing has been written to it."""
        try:
            with FileIO(self.path) as file:
                yield file
        except OSError as error:
            self.check_unchanged()
            raise InputError(
                f"{self.path.name} can no longer be read ({error.strerror}). "
                "Check its disk, and run the job again."
            ) from error
        self.check_unchanged()

    def check_unchanged(self) -> None:
        if stamps_of(stamp.path for stamp in self.stamps) != self.stamps:
            raise DataChangedError(self.path.name)


class _Runs(NamedTuple):
    """Stretches of a file that hold some wanted items, to be read end to end into one buffer."""

    spans: list[tuple[int, slice]]  # each stretch's first item, and its place in the buffer
    length: int  # of the buffer, in items
    places: Ints  # of the wanted items in the buffer

    @classmethod
    def covering(cls, wanted: Ints, item_bytes: int) -> "_Runs":
        ascending = np.sort(wanted, kind="stable")
        before_gap = np.flatnonzero((np.diff(ascending) - 1) * item_bytes > SKIP_BYTES)
        starts = ascending[np.append(0, before_gap + 1)]
        lengths = ascending[np.append(before_gap, -1)] + 1 - starts
        ends = np.cumsum(lengths)
        begins = ends - lengths
        slices = map(slice, begins.tolist(), ends.tolist())
        places = wanted + (begins - starts)[np.searchsorted(starts, wanted, side="right") - 1]
        return cls(list(zip(starts.tolist(), slices, strict=True)), int(ends[-1]), places)
