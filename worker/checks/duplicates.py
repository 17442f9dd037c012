"""Rows that occur more than once at a site."""

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.common.findings import Finding
from sparsevote.worker.checks.columns import Columns

_LEAST_COPIES = 5
_LEAST_SHARE = 0.05
_FIRST_COLUMNS = 32
_TIMES_CHANCE = 20  # copies must be this much more common than among independent columns


def duplicate_rows(columns: Columns, ignored: Ints) -> list[Finding]:
    """Many rows equal in the outcome and in all the features but the `ignored` identifiers."""
    shard = columns.shard
    enough = max(_LEAST_COPIES, _LEAST_SHARE * shard.n_rows)
    rows = _Rows(shard.n_rows)
    rows.split_by(shard.outcome.values)
    if shard.subjects is not None:
        rows.split_by(shard.subjects[:, None].astype(float))
    for category in shard.categories.values():
        if rows.n_copies < enough:
            return []
        rows.split_by(category.codes[:, None].astype(float))
    varying = np.flatnonzero(columns.low < columns.high)
    varying = varying[~np.isin(varying, ignored)]
    for part in varying[:_FIRST_COLUMNS], varying[_FIRST_COLUMNS:]:
        if rows.n_copies < enough:
            return []
        for _, block in columns.pieces(part):
            rows.split_by(block)
            if rows.n_copies < enough:
                return []
    if rows.n_copies < max(enough, _TIMES_CHANCE * rows.copies_by_chance):
        return []
    return [Finding("duplicate_rows", detail=f"{rows.n_copies:,} of {shard.n_rows:,}")]


class _Rows:
    """The groups of rows that are equal in all the columns seen so far."""

    def __init__(self, n_rows: int) -> None:
        self._groups = np.zeros(n_rows, np.int64)
        self.copies_by_chance = n_rows * (n_rows - 1) / 2

    @property
    def n_copies(self) -> int:
        return len(self._groups) - int(self._groups.max()) - 1

    def split_by(self, block: Floats) -> None:
        block = np.where(np.isnan(block), np.inf, block + 0.0)  # one pattern for NaN, and for 0
        numbers: dict[tuple[int, bytes], int] = {}
        keys = zip(self._groups.tolist(), map(np.ndarray.tobytes, block), strict=True)
        self._groups = np.array([numbers.setdefault(key, len(numbers)) for key in keys])
        # A table of a few yes/no columns is full of equal rows.
        for column in block.T:
            if self.copies_by_chance < 1e-3:
                break
            shares = np.unique(column, return_counts=True)[1] / len(column)
            self.copies_by_chance *= float(shares @ shares)
