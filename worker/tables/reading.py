"""Choosing a file's reader by its first bytes, since extensions are often wrong."""

import zipfile
from pathlib import Path

from sparsevote.common.errors import InputError
from sparsevote.worker.tables.arrays import read_npy, read_npz
from sparsevote.worker.tables.options import ReadOptions
from sparsevote.worker.tables.table import Table

_DETECT = ReadOptions()
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_FOREIGN = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which could run code",
    (b"%PDF-",): "a PDF document",
    (b"\x89HDF",): "an HDF5 file",
    (b"ARROW1",): "an Arrow file",
    (b"SQLite format 3",): "an SQLite database",
    (b"\x28\xb5\x2f\xfd", b"\xfd7zXZ", b"7z\xbc\xaf", b"BZh91AY"): "compressed, but not with gzip",
}


def read_table(path: Path, options: ReadOptions = _DETECT) -> Table:
    """Read a whole file. A fault in one column is raised only when that column is used."""
    try:
        table = _read(path, options)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"{path} cannot be read ({error.strerror or error}). Check its permissions."
        ) from error
    if not table.n_rows:
        raise InputError(f"{table.label} has no rows of data. Export it again with its rows.")
    return table


def _read(path: Path, options: ReadOptions) -> Table:
    if path.exists() and not path.is_file():
        what = "a folder" if path.is_dir() else "a pipe or a device"
        raise InputError(f"{path} is {what}. Name a file that holds a table.")
    with path.open("rb") as file:
        start = file.read(16)
    for signatures, what in _FOREIGN.items():
        if start.startswith(signatures):
            raise _unsupported(path, what)
    members = _members(path) if start.startswith(b"PK\x03\x04") else set()
    if start.startswith(b"\x93NUMPY"):
        return read_npy(path)
    if any(member.endswith(".npy") for member in members):
        return read_npz(path)
    if start.startswith(_OLD_EXCEL) or members & _WORKBOOK_MEMBERS:
        from sparsevote.worker.tables.workbook import read_workbook

        return read_workbook(path, options)
    if members:
        raise _unsupported(path, "a zip archive")
    if start.startswith(b"PAR1\x15"):  # PAR1 alone is also the name of a gene
        from sparsevote.worker.tables.parquet import read_parquet

        return read_parquet(path, options)
    from sparsevote.worker.tables.delimited import read_delimited

    return read_delimited(path, options)


def _members(path: Path) -> set[str]:
    try:
        with zipfile.ZipFile(path) as archive:
            return set(archive.namelist())
    except (zipfile.BadZipFile, NotImplementedError, ValueError) as error:
        raise InputError(f"{path.name} is damaged or cut short. Save or copy it again.") from error


def _unsupported(path: Path, what: str) -> InputError:
    return InputError(
        f"{path.name} is {what}. Give the table as CSV, gzipped CSV, Parquet, xlsx, .npz or .npy."
    )
