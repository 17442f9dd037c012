"""Finding the row of names among the first records, below any title or comments."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_high

from sparsevote.worker.tables import cells
from sparsevote.worker.tables.formats.text.records import PADDING, SEPARATOR, Record
from sparsevote.worker.tables.names import is_saved_index

_JUDGED_CELLS = 200  # of a wide row


@dataclass(frozen=True)
class Header:
    line: int
    names: list[str]  # one for each cell of a row; empty for a column with no name
    index_columns: int  # how many of the first columns are row names
    lacks_index_name: bool  # as R's write.table leaves it: one name fewer than a row has cells
    looks_like_data: bool


def find_header(head: Sequence[Record]) -> Header:
    rows = [_first_cells(record) for record in head]
    index = _header_index(rows)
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
    return Header(head[index].line, names, index_columns, lacks_index_name, looks_like_data)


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
