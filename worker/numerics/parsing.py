"""A compiled parser for the numbers that most cells hold. It hands back every other cell."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsevote.common.arrays import Floats, Ints, Mask
from sparsevote.worker.numerics.compiled import kernel, subroutine

Bytes = NDArray[np.uint8]

# So many digits and their power of ten are exact as floats, so the quotient is correctly rounded.
_MOST_DIGITS = 15
_POWERS_OF_TEN = np.array([float(10**power) for power in range(_MOST_DIGITS + 1)])
_ZERO, _NINE, _MINUS = b"09-"
_NO_MARK = -1


class Parsed(NamedTuple):
    values: Floats  # for every cell; meaningless in the others
    others: Ints  # the cells that were not parsed
    edges: NDArray[np.int32]  # where each of those starts in `text`, and where the last ends
    text: Bytes


def parse_simple_numbers(text: bytes, n_rows: int, skipped: Mask, mark: str | None) -> Parsed:
    """Parse the cells such as 7 and -0.25, outside the `skipped` columns.

    `text` holds the cells row by row, and a zero byte ends each.
    """
    n_cells = n_rows * len(skipped)
    values, others = np.empty(n_cells), np.empty(n_cells, np.int64)
    edges, kept = np.zeros(n_cells + 1, np.int32), np.empty(len(text), np.uint8)
    point = ord(mark) if mark else _NO_MARK
    count = _parse_cells(np.frombuffer(text, np.uint8), skipped, point, values, others, edges, kept)
    return Parsed(values, others[:count], edges[: count + 1], kept[: edges[count]])


@kernel
def _parse_cells(
    text: Bytes,
    skipped: Mask,
    point: int,
    values: Floats,
    others: Ints,
    edges: NDArray[np.int32],
    kept: Bytes,
) -> int:
    start = cell = column = count = 0
    number, n_digits, before_point, is_simple = 0, 0, -1, True
    for at in range(len(text)):
        byte = text[at]
        if _ZERO <= byte <= _NINE:
            number, n_digits = 10 * number + (byte - _ZERO), n_digits + 1
        elif byte == point and before_point < 0:
            before_point = n_digits
        elif byte != 0:
            is_simple &= byte == _MINUS and at == start
        elif cell < len(values):
            if is_simple and 1 <= n_digits <= _MOST_DIGITS and not skipped[column]:
                value = float(number)
                if before_point >= 0:
                    value /= _POWERS_OF_TEN[n_digits - before_point]
                values[cell] = -value if text[start] == _MINUS else value
            else:
                others[count] = cell
                edges[count + 1] = _copy(text[start:at], kept, edges[count])
                count += 1
            start, cell = at + 1, cell + 1
            column = column + 1 if column + 1 < len(skipped) else 0
            number, n_digits, before_point, is_simple = 0, 0, -1, True
    return count


@subroutine
def _copy(source: Bytes, target: Bytes, start: int) -> int:
    """Returns where the copy ends."""
    for i in range(len(source)):
        target[start + i] = source[i]
    return start + len(source)
