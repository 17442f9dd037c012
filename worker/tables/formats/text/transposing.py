"""`--transpose`: turning a file with a column for each subject into records with a row for each."""

from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from sparsevote.worker.tables import cells
from sparsevote.worker.tables.formats.text.header import Header
from sparsevote.worker.tables.formats.text.records import SEPARATOR, Record
from sparsevote.worker.tables.limits import check_size


def transposed(header: Header, body: Sequence[Record], label: str) -> list[Record]:
    """One record for each column, numbered from 1. Each row must be as wide as the header."""
    n_columns = len(header.names)
    rows = [record.text for record in body if not record.blank]
    check_size(label, n_columns - 1, len(rows) + 1)
    if not _names_subjects(header.names):
        rows.insert(0, SEPARATOR.join(header.names))
    # As Python strings, the cells would take ten times the memory.
    flat = pc.split_pattern(pa.array(rows, pa.large_string()), SEPARATOR).flatten()
    starts = n_columns * np.arange(len(rows))
    return [
        Record(column + 1, SEPARATOR.join(flat.take(starts + column).to_pylist()))
        for column in range(n_columns)
    ]


def _names_subjects(top_row: Sequence[str]) -> bool:
    """Whether the top row only identifies the subjects. Otherwise it is one more variable."""
    corner, *subjects = top_row
    if not corner:
        return True
    if len(set(subjects)) < len(subjects):
        return False
    if all(map(str.isdecimal, subjects)):
        return subjects == sorted(subjects, key=int)
    return all(map(cells.is_name, subjects))
