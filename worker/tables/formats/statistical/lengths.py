"""Noticing files that are cut short, where pyreadstat would read what is left of them."""

import io
import re
import struct

from sparsevote.common.errors import InputError
from sparsevote.worker.tables.formats.source import Source
from sparsevote.worker.tables.formats.statistical.programs import SAS, program_of

_HEADER_BYTES = 256
_SAS_FLAG_IS_SET = 0x33
_CARD_BYTES = 80  # a transport file is a series of such records, and blanks fill up the last
_ROWS_FOLLOW = re.compile(rb"HEADER RECORD\*{7}OBS(?:V8| )")
_DATA_SET_FOLLOWS = b"HEADER RECORD*******MEMB"
_BLOCK_BYTES = _CARD_BYTES * 2**14


def is_cut_short(source: Source) -> bool:
    """Whether a Stata or SAS file lacks its end, where Stata keeps the value labels."""
    with source.open() as file:
        start = file.read(_HEADER_BYTES)
        size = file.seek(0, io.SEEK_END)
        file.seek(max(size - _HEADER_BYTES, 0))
        end = file.read()
    if start.startswith(b"<stata_dta>"):
        return b"</stata_dta>" not in end
    if program_of(start) is SAS:
        return size < _HEADER_BYTES or size < _declared_sas_bytes(start)
    return False


def _declared_sas_bytes(header: bytes) -> int:
    """The size of a .sas7bdat file by its header: that header, and a number of equal pages."""
    order = "<" if header[37] == 1 else ">"
    count_type = "Q" if header[32] == _SAS_FLAG_IS_SET else "I"
    offset = 200 if header[35] == _SAS_FLAG_IS_SET else 196
    header_bytes, page_bytes, n_pages = struct.unpack_from(f"{order}II{count_type}", header, offset)
    return int(header_bytes + page_bytes * n_pages)


def most_transport_rows(source: Source, row_bytes: int) -> int:
    """An upper bound on the rows of a SAS transport file, which does not state their number.

    Refuses a file that ends within a row, or that holds more than one table.
    """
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
