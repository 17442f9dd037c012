"""Checks of the target: a column that gives it away, and a family that does not suit it."""

from collections.abc import Iterator

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.common.findings import Finding
from sparsevote.worker.checks.columns import Columns, evenly, ranks, standardized
from sparsevote.worker.tables import Shard
from sparsevote.worker.tables.text_column import NO_VALUE, Codes

_LEAST_ROWS = 20
_LEAST_CASES = 8  # rows off the target's commonest value; fewer can match a column by chance
_LEAST_ROWS_FOR_TWO_VALUES = 10
_NEARLY = 0.97  # |correlation|
_FIRST_ROWS = 24  # a wide table's columns are first compared with the target in these
_KEPT = 16  # and this many are then compared in all rows
_COLUMNS_A_READ = 8192


def two_valued_target(shard: Shard) -> list[Finding]:
    if shard.n_rows >= _LEAST_ROWS_FOR_TWO_VALUES and len(np.unique(shard.y)) == 2:
        return [Finding("two_valued_target", shard.target)]
    return []


def copies_of_target(columns: Columns) -> list[Finding]:
    """The columns that nearly equal the target, or a survival outcome's event."""
    names = [name for y in columns.shard.outcome.values.T for name in _copies_of(y, columns)]
    return [Finding("copy_of_target", name) for name in dict.fromkeys(names)]


def _copies_of(y: Floats, columns: Columns) -> Iterator[str]:
    if not _varies_enough(y):
        return
    y_ranks = ranks(y)
    closest = _closest(y, columns)
    for index, x in zip(closest, columns.read(closest).T, strict=True):
        present = ~np.isnan(x)
        if present.all():
            is_copy = _is_copy(x, y, y_ranks)
        else:
            part = y[present]
            is_enough = present.mean() >= 0.5 and _varies_enough(part)
            is_copy = is_enough and _is_copy(x[present], part, ranks(part))
        if is_copy:
            yield columns.names[index]
    unit = standardized(y_ranks[:, None])[:, 0]
    for name, category in columns.shard.categories.items():
        if _levels_decide(category.codes, unit):
            yield name


def _varies_enough(y: Floats) -> bool:
    if len(y) < _LEAST_ROWS:
        return False
    return bool(len(y) - np.unique(y, return_counts=True)[1].max() >= _LEAST_CASES)


def _closest(y: Floats, columns: Columns) -> Ints:
    """The columns most like y in a few rows, among which are its lowest and its highest."""
    everything = np.arange(len(columns.names))
    if len(everything) <= _KEPT:
        return everything
    order, third = np.argsort(y, kind="stable"), _FIRST_ROWS // 3
    rows = np.unique([*order[:third], *order[evenly(len(y), third + 2)], *order[-third:]])
    unit = standardized(np.column_stack([y[rows], ranks(y[rows])]))
    closeness = [
        _closeness(columns.read(part, rows), unit)
        for part in np.array_split(everything, len(everything) // _COLUMNS_A_READ + 1)
    ]
    return np.sort(np.argpartition(-np.concatenate(closeness), _KEPT)[:_KEPT])


def _closeness(block: Floats, unit: Floats) -> Floats:
    """Each column's largest |correlation| with the unit columns, in few passes over the block."""
    if np.isnan(block).any():
        block = standardized(block)
    with np.errstate(all="ignore"):
        block -= block.mean(axis=0)
        lengths = np.sqrt(np.einsum("ij,ij->j", block, block))
        closeness: Floats = np.abs(unit.T @ block).max(axis=0) / lengths
    return np.nan_to_num(closeness, posinf=0)


def _is_copy(x: Floats, y: Floats, y_ranks: Floats) -> bool:
    """Whether x follows y along a line or any rising or falling curve, or y is x cut in two."""
    x_ranks = ranks(x)
    unit = standardized(np.array([x, y, x_ranks, y_ranks]).T)
    linear, by_rank = abs(unit[:, 0] @ unit[:, 1]), abs(unit[:, 2] @ unit[:, 3])
    # One outlier in both would pass for a line, so the ranks must roughly agree as well.
    if by_rank >= _NEARLY or (linear >= _NEARLY and by_rank >= 0.7):
        return True
    is_high = y == y.max()
    if not (is_high | (y == y.min())).all():
        return False
    auc = 0.5 + (x_ranks[is_high].mean() - x_ranks[~is_high].mean()) / len(x)
    return bool(abs(auc - 0.5) >= 0.499)


def _levels_decide(codes: Codes, unit: Floats) -> bool:
    """Whether a category's levels leave almost none of the target's variance."""
    groups = codes - NO_VALUE
    sizes = np.bincount(groups)
    n_levels = np.count_nonzero(sizes)
    if n_levels > len(codes) / 10:
        return False
    explained = (np.bincount(groups, unit) ** 2 / np.maximum(sizes, 1)).sum()
    return bool(explained >= _NEARLY**2)
