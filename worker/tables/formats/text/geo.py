"""The series matrix of the Gene Expression Omnibus: lines that start with !, then a table."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from itertools import takewhile

from sparsevote.worker.tables.formats.text.records import SEPARATOR, Record

TABLE_END = "!series_matrix_table_end"
ADVICE = (
    "It is a GEO series matrix, which is transposed: it has a column for each subject. "
    "Read it with --transpose."
)
_TABLE_BEGIN = "!series_matrix_table_begin"
_CHARACTERISTICS = "!Sample_characteristics"


def header_line(records: Iterable[Record]) -> int | None:
    """The line of the table's header, if this is a series matrix."""
    begins = (record for record in _preamble(records) if record.text.startswith(_TABLE_BEGIN))
    return next((record.line + 1 for record in begins), None)


def characteristics(records: Iterable[Record], n_columns: int) -> list[Record]:
    """The preamble's cells such as "age: 31", as more rows of the table.

    Each cell is placed by its own key, since one that a subject lacks moves the others up a line.
    """
    values: dict[str, list[str]] = defaultdict(lambda: [""] * (n_columns - 1))
    for record in _preamble(records):
        name, *row = record.text.split(SEPARATOR)
        if name.startswith(_CHARACTERISTICS) and len(row) == n_columns - 1:
            for subject, cell in enumerate(row):
                key, colon, value = cell.partition(":")
                if colon and key.strip():
                    values[key.strip().lower()][subject] = value
    return [Record(0, SEPARATOR.join([key, *row])) for key, row in values.items()]


def _preamble(records: Iterable[Record]) -> Iterator[Record]:
    return takewhile(lambda record: record.blank or record.text.startswith("!"), records)
