"""A row of text cells, as delimited files and workbooks both deliver it."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

SEPARATOR = "\0"  # which no cell can hold
PADDING = SEPARATOR + " \t\xa0"
_SAMPLE_ROWS = range(8, 100)
_SAMPLE_LENGTH = 2**20
_LONG = 10_000  # characters, from which NumPy's vector loops beat the methods of str


class Record(NamedTuple):
    """One row, its cells joined by SEPARATOR. A string a cell would cost more than parsing it."""

    line: int
    text: str

    @property
    def blank(self) -> bool:
        return not self.text.lstrip(PADDING)

    @property
    def n_cells(self) -> int:
        if len(self.text) < _LONG:
            return self.text.count(SEPARATOR) + 1
        encoded = np.frombuffer(self.text.encode(), np.uint8)
        return len(encoded) - int(np.count_nonzero(encoded)) + 1


def separated(text: str, delimiter: str) -> str:
    """The text with SEPARATOR for each delimiter."""
    if len(text) < _LONG or not delimiter.isascii():
        return text.replace(delimiter, SEPARATOR)
    encoded = np.frombuffer(text.encode(), np.uint8)
    return str(encoded * (encoded != ord(delimiter)), "utf-8")


def sample(records: Iterable[Record]) -> list[Record]:
    """The first records that hold anything: enough to show a file's habits."""
    head: list[Record] = []
    length = 0
    for record in records:
        if record.blank:
            continue
        head.append(record)
        length += len(record.text)
        if len(head) >= (_SAMPLE_ROWS.start if length > _SAMPLE_LENGTH else _SAMPLE_ROWS.stop):
            break
    return head
