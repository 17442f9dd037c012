"""Choosing a file's reader by its first bytes, since extensions are often wrong."""

from dataclasses import replace
from pathlib import Path

from sparsevote.common.errors import InputError
from sparsevote.worker.tables.formats.arrays import read_npy, read_npz
from sparsevote.worker.tables.formats.packing import (
    SIGNATURE_BYTES,
    packing_of,
    unpack,
    zip_members,
)
from sparsevote.worker.tables.formats.parquet.folder import part_files
from sparsevote.worker.tables.formats.source import Source
from sparsevote.worker.tables.options import ReadOptions
from sparsevote.worker.tables.table import Table

_DETECT = ReadOptions()
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_PARQUET = b"PAR1\x15"  # PAR1 alone is also the name of a gene
_WORKBOOK_MEMBERS = {"xl/workbook.xml", "xl/workbook.bin", "content.xml"}
_FOREIGN = {
    (b"\x80\x02", b"\x80\x03", b"\x80\x04", b"\x80\x05"): "a pickle, which could run code",
    (b"%PDF-",): "a PDF document",
    (b"\x89HDF",): "an HDF5 file",
    (b"ARROW1",): "an Arrow file",
    (b"SQLite format 3",): "an SQLite database",
    (b"7z\xbc\xaf",): "a 7-Zip archive",
    (b"Rar!\x1a\x07",): "a RAR archive",
    (b"\x04\x22\x4d\x18",): "compressed with LZ4",
}


def read_table(path: Path, options: ReadOptions = _DETECT) -> Table:
    """Read a file or a Parquet folder. A column's fault is raised only when the column is used."""
    try:
        table = _read(path, options)
    except FileNotFoundError:
        raise InputError(f"There is no file {path}. Check the name and the folder.") from None
    except OSError as error:
        raise InputError(
            f"{error.filename or path} cannot be read ({error.strerror or error}). "
            "Check its permissions."
        ) from error
    if not table.n_rows:
        raise InputError(f"{table.label} has no rows of data. Export it again with its rows.")
    return table


def _read(path: Path, options: ReadOptions) -> Table:
    if path.is_dir():
        return _read_folder(path, options)
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a pipe or a device. Name a file that holds a table.")
    return _read_source(Source.of_file(path), path, options)


def _read_source(source: Source, path: Path, options: ReadOptions) -> Table:
    """Read the file at `path`, or what has been unpacked from it so far."""
    start = source.start(SIGNATURE_BYTES)
    for signatures, what in _FOREIGN.items():
        if start.startswith(signatures):
            raise InputError(
                f"{source.label} is {what}. Give the table as CSV, Parquet, xlsx, .npz or .npy."
            )
    packing = packing_of(start)
    if packing == "zip" or start.startswith(_OLD_EXCEL):
        source = source.seekable()
    members = zip_members(source) if packing == "zip" else set()
    if start.startswith(b"\x93NUMPY") or any(member.endswith(".npy") for member in members):
        if source.packings:
            raise InputError(f"{source.label} holds a packed NumPy file. Unpack it first.")
        return read_npz(path) if members else read_npy(path)
    if start.startswith(_OLD_EXCEL) or members & _WORKBOOK_MEMBERS:
        from sparsevote.worker.tables.formats.text.workbook import read_workbook

        return read_workbook(source, options)
    if packing:
        table = _read_source(unpack(source, packing), path, options)
        return replace(table, form=f"{table.form}, unpacked from {packing}")
    if start.startswith(_PARQUET):
        from sparsevote.worker.tables.formats.parquet.reader import read_parquet

        return read_parquet(source, options)
    from sparsevote.worker.tables.formats.text.delimited import read_delimited

    return read_delimited(source, options)


def _read_folder(folder: Path, options: ReadOptions) -> Table:
    files = part_files(folder)
    strays = [file for file in files if not _is_parquet(file)]
    if len(strays) == len(files):
        raise InputError(f"{folder} is a folder with no Parquet files. Name a file in it.")
    if strays:
        raise InputError(
            f"{strays[0]} is not a Parquet file, as the others in {folder} are. "
            "Move it out of the folder, or name one file."
        )
    from sparsevote.worker.tables.formats.parquet.reader import read_parquet_folder

    return read_parquet_folder(folder, files, options)


def _is_parquet(path: Path) -> bool:
    return path.is_file() and Source.of_file(path).start(len(_PARQUET)) == _PARQUET
