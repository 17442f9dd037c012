"""Finding the row of names among the first records, below any title or comments."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import dropwhile
from statistics import median_high

from sparsevote.worker.tables import cells
from sparsevote.worker.tables.formats.text.records import PADDING, SEPARATOR, Record, sample
from sparsevote.worker.tables.names import is_saved_index

COMMENT = re.compile(r'\s*"?[#!]')  # at the start of a line

_JUDGED_CELLS = 200  # of a wide row
_MOST_LABEL_ROWS = 3


@dataclass(frozen=True)
class Header:
    line: int
    names: list[str]  # one for each cell of a row; empty for a column with no name
    index_columns: int  # how many of the first columns are row names
    lacks_index_name: bool  # as R's write.table leaves it: one name fewer than a row has cells
    looks_like_data: bool
    label_lines: tuple[int, ...]  # rows of labels or units between the names and the data

    @property
    def last_line(self) -> int:
        return max((self.line, *self.label_lines))


def first_line_below_comments(records: Iterable[Record]) -> int:
    """The line from which to look for the header.

    A header may itself start with #. So comments are passed over only if names follow them.
    """
    filled = (record for record in records if not record.blank)
    first = next(filled, None)
    if first is None or not COMMENT.match(first.text):
        return 1
    head = sample(dropwhile(lambda record: COMMENT.match(record.text), filled))
    rows = [_first_cells(record) for record in head]
    return head[0].line if any(_names_numbers(rows[0], row) for row in rows[1:]) else 1


def find_header(head: Sequence[Record], is_first: bool = False) -> Header:
    """Find the header among these records, unless it is known to be the first."""
    rows = [_first_cells(record) for record in head]
    index = 0 if is_first else _header_index(rows)
    names = [cells.tidy(cell) for cell in head[index].text.rstrip(PADDING).split(SEPARATOR)]
    names[0] = names[0].removeprefix("# ")  # as numpy.savetxt writes it
    lacks_index_name = _has_row_names(head[index], head[index + 1 :], len(names))
    if lacks_index_name:
        names.insert(0, "")
    index_columns = 0
    while index_columns < len(names) - 1 and (
        is_saved_index(names[index_columns]) or not any(names[: index_columns + 1])
    ):
        names[index_columns] = ""
        index_columns += 1
    looks_like_data = _looks_like_data(rows[index], rows[index + 1 :])
    below = head[index + 1 :]
    label_lines = tuple(record.line for record in below[: _count_label_rows(rows[index + 1 :])])
    return Header(
        head[index].line, names, index_columns, lacks_index_name, looks_like_data, label_lines
    )


def _count_label_rows(body: Sequence[list[str]]) -> int:
    """How many of the first rows hold no number, but words of their own over numeric columns."""
    count = next((at for at, row in enumerate(body) if any(map(cells.parse_number, row))), 0)
    if not 0 < count <= _MOST_LABEL_ROWS:
        return 0
    numeric = [
        position
        for position, column in enumerate(zip(*body[count:], strict=False))
        if any(map(cells.parse_number, column)) and not any(map(cells.is_name, column))
    ]
    for at, row in enumerate(body[:count]):
        words = {row[position] for position in numeric if position < len(row)}
        # One word, or "<5", is more likely a subject's unusual value, and is reported as that.
        if sum(cells.is_name(word) and word[0] not in "<>" for word in words) < 2:
            return at
    return count


def _first_cells(record: Record) -> list[str]:
    first = record.text.split(SEPARATOR, _JUDGED_CELLS)[:_JUDGED_CELLS]
    return [cells.tidy(cell) for cell in first]


def _header_index(rows: Sequence[list[str]]) -> int:
    """The first row that is about as full as the data, unless a fuller row of names follows."""
    filled = [sum(map(bool, row)) for row in rows]
    usual = median_high(filled)
    full_enough = (
        index
        for index, row in enumerate(rows)
        if 2 * filled[index] > usual or (not row[0] and filled[index] == usual - 1 > 0)
    )
    index = next(full_enough, 0)
    for later in range(index + 1, len(rows) - 1):
        fuller = filled[later] > filled[index] or rows[index][0].startswith("#")
        if fuller and _names_numbers(rows[later], rows[later + 1]):
            return later
        if filled[later] > filled[index] + 1 or (filled[later] >= usual and not fuller):
            break
    return index


def _names_numbers(row: list[str], below: list[str]) -> bool:
    """Whether a row has names only, and a name over each cell of a row that holds numbers."""
    return (
        all(cells.is_name(cell) for cell in row if cell)
        and all(name or not cell for name, cell in zip(row[1:], below[1:], strict=False))
        and any(map(cells.parse_number, below))
    )


def _has_row_names(header: Record, body: Sequence[Record], n_names: int) -> bool:
    if not body or header.n_cells != n_names:
        return False
    first_cells = {cells.tidy(record.text.partition(SEPARATOR)[0]) for record in body}
    return (
        all(record.n_cells == n_names + 1 for record in body)
        and any(record.text.rpartition(SEPARATOR)[2].strip() for record in body)
        and len(first_cells) == len(body)
        and all(cell.isdigit() or cells.is_name(cell) for cell in first_cells)
    )


def _looks_like_data(row: list[str], body: Sequence[list[str]]) -> bool:
    """Whether the header may be a row of data. It may not: years and wavelengths are names too."""
    below = body[0] if body else []
    return any(map(cells.parse_number, row)) and not any(
        cells.is_name(name) and cells.parse_number(cell)
        for name, cell in zip(row, below, strict=False)
    )
