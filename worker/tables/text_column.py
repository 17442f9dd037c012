"""Deciding what a column of text is: formatted numbers, a category, dates or identifiers."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum, auto
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from sparsevote.common.arrays import Floats, Ints
from sparsevote.common.limits import MAX_NAME_LENGTH
from sparsevote.worker.tables import cells
from sparsevote.worker.tables.options import Mark

Codes = NDArray[np.int32]  # for each row an index into a list of words, or NO_VALUE
NO_VALUE = -1
MAX_LEVELS = 1_000


class Kind(Enum):
    NUMERIC = auto()
    CATEGORY = auto()
    UNUSABLE = auto()


class Decimals(NamedTuple):
    """What the rest of a file says about its decimal mark, and how firmly."""

    mark: Mark | None
    given: bool = False  # by the user, so that no column may differ
    assumed: bool = False  # from the format alone


class Fault(NamedTuple):
    """A cell that keeps a column from being read as numbers."""

    row: int
    word: str
    problem: str  # what follows the quoted cell in a sentence
    remedy: str = "Correct the cell"


@dataclass(frozen=True)
class TextColumn:
    codes: Codes
    words: Sequence[str]
    kind: Kind
    mark: Mark | None
    fault: Fault | None
    remark: str | None  # how its numbers were understood, where another site might differ
    unread: bool = False  # its cells could not be decoded, so `words` only stands in for them


def read_words(
    codes: Codes, vocabulary: Sequence[str], decimals: Decimals
) -> tuple[TextColumn, Floats]:
    """Interpret the cells `vocabulary[codes]`: the column, and its numbers (NaN where none)."""
    codes, words = _tidied(codes, vocabulary)
    counts = np.bincount(codes[codes != NO_VALUE], minlength=len(words)).astype(np.int64)
    numbers = [cells.parse_number(word) for word in words]
    mark = _column_mark(numbers, counts, decimals)
    truths = [cells.truth(word) for word in words]
    if all(truths):
        values: list[float | None] = [float(truth == "true") for truth in truths]
    else:
        values = [number and number.value(mark) for number in numbers]

    fault = None
    if complaint := _unreadable(values, numbers, counts, mark) or _odd_unit(numbers, counts):
        code, problem, remedy = complaint
        fault = Fault(int(np.argmax(codes == code)), words[code], problem, remedy)
    kind = _kind(words, numbers, counts)
    column = TextColumn(codes, words, kind, mark, fault, _remark(numbers, decimals))
    return column, np.array([*values, None], dtype=np.float64)[codes]


def _tidied(codes: Codes, vocabulary: Sequence[str]) -> tuple[Codes, list[str]]:
    """The column's own distinct words, in order of first appearance."""
    used, first_rows, inverse = np.unique(codes, return_index=True, return_inverse=True)
    code_of: dict[str, int] = {}
    recoded = np.full(len(used), NO_VALUE, dtype=np.int32)
    for index in np.argsort(first_rows).tolist():
        word = "" if used[index] == NO_VALUE else cells.tidy(vocabulary[used[index]])
        if word not in cells.MISSING:
            recoded[index] = code_of.setdefault(word, len(code_of))
    return recoded[inverse], list(code_of)


def _column_mark(
    numbers: Sequence[cells.Number | None], counts: Ints, decimals: Decimals
) -> Mark | None:
    votes: Counter[Mark] = Counter()
    for number, count in zip(numbers, counts.tolist(), strict=True):
        if number and number.proves:
            votes[number.proves] += count
    return decimals.mark if decimals.given or not votes else votes.most_common(1)[0][0]


def _unreadable(
    values: Sequence[float | None],
    numbers: Sequence[cells.Number | None],
    counts: Ints,
    mark: Mark | None,
) -> tuple[int, str, str] | None:
    if None not in values:
        return None
    code = values.index(None)
    if numbers[code] is None:
        others = counts[[number is not None for number in numbers]].sum()
        tally = "1 other value is" if others == 1 else f"{others:,} other values are"
        return code, "is not a number" + (f" ({tally})" if others else ""), "Correct the cell"
    if mark is None:
        problem = "is ambiguous: its mark may start the decimals or group the thousands"
        return code, problem, 'Name the decimal mark with --decimal "." or --decimal ","'
    problem = f'is not a number where the decimal mark is "{mark}"'
    return code, problem, "Correct the cell, give the other mark with --decimal"


def _odd_unit(numbers: Sequence[cells.Number | None], counts: Ints) -> tuple[int, str, str] | None:
    """Find a cell whose percent or currency sign differs from the others'.

    $5 beside 7 is harmless, but neither $5 beside €7 nor 5% beside 7 is one quantity.
    """
    codes_of: dict[str, list[int]] = {}
    for code, number in enumerate(numbers):
        if number and any(number.readings.values()):  # zero is the same in every unit
            codes_of.setdefault(number.unit, []).append(code)
    if "%" not in codes_of:
        codes_of.pop("", None)
    if len(codes_of) < 2:
        return None
    rarest = min(codes_of.values(), key=lambda codes: int(counts[codes].sum()))
    problem = "differs from other cells in its percent or currency sign"
    return rarest[0], problem, "Write the whole column in one unit"


def _kind(words: Sequence[str], numbers: Sequence[cells.Number | None], counts: Ints) -> Kind:
    numeric = np.array([number is not None for number in numbers], dtype=bool)
    n_values = int(counts.sum())
    # The second test catches measurements that are mostly one word, such as "<LOD".
    if 2 * counts[numeric].sum() >= n_values or 2 * numeric.sum() > len(words):
        return Kind.NUMERIC
    if _are_identifiers(words, n_values) or 2 * sum(map(cells.is_date, words)) > len(words):
        return Kind.UNUSABLE
    return Kind.CATEGORY


def _are_identifiers(words: Sequence[str], n_values: int) -> bool:
    """Whether the words identify rows. It takes many, since a few can all differ by chance."""
    return (
        len(words) == n_values >= 20
        or len(words) >= max(50, 0.75 * n_values)
        or len(words) > MAX_LEVELS
        or max(map(len, words)) > MAX_NAME_LENGTH
    )


def _remark(numbers: Sequence[cells.Number | None], decimals: Decimals) -> str | None:
    found = list(filter(None, numbers))
    if any(number.unit == "%" for number in found):
        return "percentages were read as fractions (50% is 0.5)"
    if decimals.assumed and not any(number.proves for number in found):
        grouped = (n for n in found if n.ambiguous and abs(n.readings["."]) > abs(n.readings[","]))
        if any(grouped):
            return "commas were taken to group thousands (if they start decimals, use --decimal ,)"
    return None
