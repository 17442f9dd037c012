"""Checking the length of a SAS transport file, which does not state its number of rows."""

import io
import re

from sparsevote.common.errors import InputError
from sparsevote.worker.tables.formats.source import Source

_CARD_BYTES = 80  # the file is a series of such records, and blanks fill up the last
_ROWS_FOLLOW = re.compile(rb"HEADER RECORD\*{7}OBS(?:V8| )")
_DATA_SET_FOLLOWS = b"HEADER RECORD*******MEMB"
_BLOCK_BYTES = _CARD_BYTES * 2**14


def most_rows(source: Source, row_bytes: int) -> int:
    """An upper bound on the rows. Refuses a file that ends within a row, or holds more tables."""
    with source.open() as file:
        while (card := file.read(_CARD_BYTES)) and not _ROWS_FOLLOW.match(card):
            pass
        start = file.tell()
        while block := file.read(_BLOCK_BYTES):
            if _DATA_SET_FOLLOWS in block:
                raise InputError(
                    f"{source.label} holds several SAS data sets. Export each to a file of its own."
                )
        n_bytes = file.tell() - start
        n_rows, left_over = divmod(n_bytes, max(row_bytes, 1))
        file.seek(-left_over, io.SEEK_END)
        if not card or n_bytes % _CARD_BYTES or file.read().strip(b" \0"):
            raise InputError(
                f"{source.label} is a SAS transport file that is cut short. Save or copy it again."
            )
    return n_rows
