"""The largest tables that are read. docs/input-files.md lists these limits."""

from sparsevote.common.errors import InputError
from sparsevote.common.limits import MAX_FEATURES

MAX_CELLS = 1_000_000_000  # 8 GB as float64; a memory-mapped file may hold more
MAX_LINE_LENGTH = 2**26
MAX_WORKBOOK_BYTES = 2**30  # unpacked


def check_width(label: str, n_columns: int) -> None:
    if n_columns > MAX_FEATURES:
        raise InputError(
            f"{label} has {n_columns:,} columns, and the limit is {MAX_FEATURES:,}. "
            "Leave some out of the file."
        )


def check_size(label: str, n_rows: int, n_columns: int) -> None:
    check_width(label, n_columns)
    if n_rows * n_columns > MAX_CELLS:
        raise InputError(
            f"{label} has more than {MAX_CELLS:,} cells, the limit for a table held in memory. "
            "Split its rows among several sites, or save it as .npy, which is memory-mapped."
        )
