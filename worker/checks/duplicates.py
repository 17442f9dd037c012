"""Rows that occur more than once at a site."""

from collections.abc import Callable, Iterator

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.common.findings import Finding
from sparsevote.worker.checks.columns import Columns

_LEAST_COPIES = 5
_LEAST_SHARE = 0.05
_FIRST_COLUMNS = 32
_MOST_CELLS = 2**21  # in one read
_TIMES_CHANCE = 20  # copies must be this much more common than among independent columns


def duplicate_rows(columns: Columns, ignored: Ints) -> list[Finding]:
    """Many rows equal in the outcome and in all the features but the `ignored` identifiers."""
    shard = columns.shard
    enough = max(_LEAST_COPIES, _LEAST_SHARE * shard.n_rows)
    varying = np.flatnonzero(columns.low < columns.high)
    varying = varying[~np.isin(varying, ignored)]
    copies = _Copies(shard.n_rows)
    for block in _blocks(columns, varying, lambda: copies.rows):
        copies.split_by(block)
        if copies.count < enough:
            return []
    # A table of a few yes/no columns is full of equal rows.
    by_chance = shard.n_rows * (shard.n_rows - 1) / 2
    for block in _blocks(columns, varying, lambda: np.arange(shard.n_rows)):
        for column in block.T:
            shares = np.unique(column, return_counts=True)[1] / len(column)
            by_chance *= float(shares @ shares)
            if copies.count >= _TIMES_CHANCE * by_chance:
                detail = f"{copies.count:,} of {shard.n_rows:,}"
                return [Finding("duplicate_rows", detail=detail)]
    return []


def _blocks(columns: Columns, numeric: Ints, wanted: Callable[[], Ints]) -> Iterator[Floats]:
    """All that rows are compared by, a few columns at a time, in the rows wanted at that time."""
    shard = columns.shard
    yield shard.outcome.values[wanted()]
    if shard.subjects is not None:
        yield shard.subjects[wanted(), None].astype(float)
    for category in shard.categories.values():
        yield category.codes[wanted(), None].astype(float)
    start, step = 0, _FIRST_COLUMNS
    while start < len(numeric):
        yield columns.read(numeric[start : start + step], wanted())
        start += step
        step = max(min(2 * step, _MOST_CELLS // len(wanted())), 1)


class _Copies:
    """The rows that are equal to another in all the columns seen so far."""

    def __init__(self, n_rows: int) -> None:
        self.rows = np.arange(n_rows)
        self.count = n_rows - 1  # not counting the first of each group
        self._groups = np.zeros(n_rows, np.int64)

    def split_by(self, block: Floats) -> None:
        """`block` holds more cells of `rows`."""
        block = np.where(np.isnan(block), np.inf, block + 0.0)  # one pattern for NaN, and for 0
        numbers: dict[tuple[int, bytes], int] = {}
        keys = zip(self._groups.tolist(), map(np.ndarray.tobytes, block), strict=True)
        groups = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        self.count = len(groups) - len(numbers)
        is_shared = np.bincount(groups)[groups] > 1
        self.rows, self._groups = self.rows[is_shared], groups[is_shared]
