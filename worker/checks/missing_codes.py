"""Numbers that stand for "missing", such as −999 or an age of 300."""

from collections.abc import Iterator
from itertools import islice

import numpy as np

from sparsevote.common.arrays import Floats, Ints, Mask
from sparsevote.common.findings import Finding
from sparsevote.worker.checks.columns import Columns, is_whole

_MOST_FOUND = 1_000  # then the cause is plain, and looking further only costs time
_MOST_CODES = 3  # at one end of a column, as in 97, 98 and 99
_LEAST_ROWS = 10
_LEAST_GAP = 0.3  # of the column's whole range, unless the code has another sign or is zero

_NINES = [10.0**digits - 1 for digits in range(2, 11)]
_LONG_CODES = [
    *(nines - less for nines in _NINES for less in (0, 1, 2)),  # 999, 998, 997
    *(nines / 9 * digit for nines in _NINES for digit in (6, 7, 8)),  # 666, 777, 888
    *(float(f"{nines:.0f}.{tail}") for nines in [9, *_NINES[:4]] for tail in (9, 99, 999)),
]
_CUSTOMARY = np.array([*_LONG_CODES, 9, *(-code for code in _LONG_CODES), *range(-9, 0)])
_CUSTOMARY = np.union1d(_CUSTOMARY, _CUSTOMARY.astype(np.float32))  # which holds 99.9 only roughly
# These are suspect even in a single row.
_UNMISTAKABLE = np.sort([*_NINES[1:], *(-nines for nines in _NINES)])


def missing_codes(columns: Columns, with_target: bool) -> list[Finding]:
    shard, found = columns.shard, []
    if with_target:
        found = [_finding(shard.target, code) for code in codes_in(shard.y)]
    return [*found, *islice(_in_features(columns), _MOST_FOUND)]


def codes_in(column: Floats) -> list[float]:
    """The values at either end of a column that look like codes."""
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if counts.sum() < _LEAST_ROWS:
        return []
    if len(values) == 1:  # a site that never measured it
        return [float(value) for value in values if value in _UNMISTAKABLE]
    codes: list[float] = []
    while len(values) > 1 and (outer := _outer_codes(values, counts)) is not None:
        codes += values[outer].tolist()
        values, counts = np.delete(values, outer), np.delete(counts, outer)
    return sorted(codes)


def _in_features(columns: Columns) -> Iterator[Finding]:
    low, high = columns.low, columns.high
    # A code is a whole or a customary number. Columns of 0, 1 and 2 have no room for one.
    has_room = (high / 2 - low / 2 > 2) | (low < 0) | _among(low, _UNMISTAKABLE)
    candidates = np.flatnonzero(has_room & (_may_be_code(low) | _may_be_code(high)))
    for indices, block in columns.pieces(candidates):
        for slot in np.flatnonzero(_has_outer_value(block)):
            for code in codes_in(block[:, slot]):
                yield _finding(columns.names[indices[slot]], code)


def _finding(column: str, code: float) -> Finding:
    return Finding("missing_code", column, f"{code:.15g}" if code.is_integer() else f"{code:.7g}")


def _among(values: Floats, codes: Floats) -> Mask:
    """Which values are among the ascending codes. `np.isin` would sort those at every call."""
    return np.asarray(codes.take(codes.searchsorted(values), mode="clip") == values)


def _may_be_code(values: Floats) -> Mask:
    return is_whole(values) | _among(values, _CUSTOMARY)


def _has_outer_value(block: Floats) -> Mask:
    """A quick test of many columns, which spares most of them the full one."""
    ordered = np.sort(np.ascontiguousarray(block.T), axis=1)  # NaN comes last
    if ordered.shape[1] < _LEAST_ROWS:
        return np.zeros(len(ordered), bool)
    each, last = np.arange(len(ordered)), (~np.isnan(ordered)).sum(axis=1) - 1
    low, high = ordered[:, 0], ordered[each, last]
    suspect_low = (ordered[:, 1] == low) | _among(low, _CUSTOMARY)
    suspect_high = (ordered[each, last - 1] == high) | _among(high, _CUSTOMARY)
    with np.errstate(over="ignore"):
        widest = np.fmax.reduce(np.diff(ordered), axis=1)
        has_gap = (widest >= _LEAST_GAP * (high - low)) & (widest > 2)
    # Many columns of counts start with zeros. Only a jump from those makes them suspect.
    after_zeros = ordered[each, np.minimum((ordered == 0).sum(axis=1), last)]
    odd_zero = (low == 0) & suspect_low & (after_zeros >= high / 8) & (after_zeros > 2)
    suspect_low &= low != 0
    few_negatives = ((ordered[:, 1:] < 0) & (ordered[:, 1:] != ordered[:, :-1])).sum(axis=1)
    odd_sign = (low < 0) & (few_negatives < _MOST_CODES)
    is_far = (suspect_low | suspect_high) & has_gap
    return np.asarray(is_far | (suspect_low & odd_sign) | odd_zero)


def _outer_codes(values: Floats, counts: Ints) -> Ints | None:
    """Where the codes at one end are among a column's distinct, ascending values."""
    may_be_code = _may_be_code(values)
    for order in np.arange(len(values)), np.arange(len(values))[::-1]:
        for size in range(1, min(_MOST_CODES, len(values) - 1) + 1):
            outer, rest = order[:size], order[size:]
            if not may_be_code[outer].all():
                break
            if _are_codes(values[outer], counts[outer], values[rest], counts[rest]):
                return outer
    return None


def _are_codes(outer: Floats, outer_counts: Ints, rest: Floats, counts: Ints) -> bool:
    """Whether the outer values are codes. Both arrays run from that end of the column inwards.

    The less a number looks like a code, the further out and the more often it must occur.
    """
    gap, width = abs(float(rest[0]) - float(outer[-1])), abs(float(rest[-1]) - float(rest[0]))
    if (outer == 0).any():
        is_a_minority = len(outer) == 1 and 3 <= outer_counts[0] <= 0.4 * counts.sum()
        return is_a_minority and _cannot_be_zero(rest, counts)
    if len(rest) == 1:  # a column of two values, such as 0 and 100, is a yes or no
        return bool(_among(outer, _UNMISTAKABLE).all())
    near = min(len(rest) - 1, 4)
    spacing = abs(float(rest[near]) - float(rest[0])) / near  # wide in a long tail
    if gap < 3 * spacing:
        return False
    n_rows = int(outer_counts.sum())
    if _among(outer, _CUSTOMARY).all():
        if _among(outer, _UNMISTAKABLE).any() and gap >= 2 * width:
            return True
        if outer.max() < 0 <= rest.min():
            return n_rows >= 2 or gap >= width
        least_rows = 3 if 0 < outer.max() < 10 else 2
        # A few rows of a long tail leave wide gaps, and values are often capped at 99.
        least_gap = max(_bulk(rest, counts), width / 2, min(len(rest) - 1, 8) * spacing)
        if outer.max() > 0 and counts.sum() < 30 and len(rest) > 5:
            least_gap = max(least_gap, 3 * width)
        elif outer.max() > 0 and outer_counts.max() == 2:
            least_gap = max(least_gap, 1.5 * width)
        return outer_counts.max() >= least_rows and gap >= least_gap
    if outer_counts.min() < 2 or counts.sum() < _LEAST_ROWS:
        return False
    if (outer % 50 == 0).all() and len(rest) >= 10:
        return gap >= max(1.5 * _bulk(rest, counts), width)
    return outer_counts.min() >= 3 and len(rest) >= 5 and gap >= 5 * width


def _cannot_be_zero(values: Floats, counts: Ints) -> bool:
    """Whether these are like cholesterol or blood pressure: many values, all well above zero.

    Zero is so often a true value that nothing less makes it a code.
    """
    if len(values) < 15 or counts.sum() < 50 or values[0] < 0:
        return False
    median = values[np.searchsorted(np.cumsum(counts), counts.sum() / 2)]
    return bool(values[0] >= median / 3 and _bulk(values, counts) <= 0.8 * median)


def _bulk(values: Floats, counts: Ints) -> float:
    """The width of the middle 90% of the rows."""
    first, last = np.searchsorted(np.cumsum(counts), np.array([0.05, 0.95]) * counts.sum())
    return abs(float(values[last]) - float(values[first]))
