"""Checking a workbook's zip archive before calamine reads it, and mending its error cells."""

import io
import re
import zipfile
from typing import IO

from sparsevote.worker.tables import limits
from sparsevote.worker.tables.formats.packing import check_zip_member, explaining_damage

# calamine refuses a whole sheet for an error that it does not know, such as #SPILL! or #CALC!.
_NEW_ERROR = re.compile(
    rb"(\st=[\"']e[\"'][^<>/]*>\s*"  # the rest of an error cell's opening tag
    rb"(?:<(?:\w+:)?f\b[^<>]*(?:/>|>[^<]*</(?:\w+:)?f>)\s*)?"  # its formula
    rb"<(?:\w+:)?v>)(?!#(?:N/A|DIV/0!|NAME\?|NULL!|NUM!|REF!|VALUE!)<)[^<]*"
)
_FILLED_CELL = re.compile(rb'<(?:\w+:)?c\s[^<>]*?\br="([A-Z]{1,3})(\d{1,10})"[^<>/]*>')


def checked_workbook(file: IO[bytes], label: str) -> IO[bytes]:
    """The workbook, or a copy in which each error that calamine does not know is #N/A."""
    if zipfile.is_zipfile(file):
        with explaining_damage(label, "zip"), zipfile.ZipFile(file) as archive:
            if mended := _mended_sheets(archive, label):
                file = _copy_with(archive, mended)
    file.seek(0)
    return file


def _mended_sheets(archive: zipfile.ZipFile, label: str) -> dict[str, bytes]:
    limits.check_workbook(label, sum(member.file_size for member in archive.infolist()))
    mended = {}
    for member in archive.infolist():
        check_zip_member(member, label)
        content = _content(archive, member)
        if member.filename.startswith("xl/worksheets/") and member.filename.endswith(".xml"):
            _check_extent(content, label)
            content, n_mended = _NEW_ERROR.subn(rb"\1#N/A", content)
            if n_mended:
                mended[member.filename] = content
    return mended


def _content(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> bytes:
    """Unpack a member up to the size that it declares. If it holds more, its checksum fails."""
    with archive.open(member) as file:
        return file.read(member.file_size + 1)


def _check_extent(sheet: bytes, label: str) -> None:
    """Check the size of the rectangle around a sheet's cells, all of which calamine allocates."""
    letters, digits = set(), set()
    for cell in _FILLED_CELL.finditer(sheet):
        letters.add(cell[1])
        digits.add(cell[2])
    if letters:
        rows, columns = list(map(int, digits)), list(map(_column_number, letters))
        limits.check_size(label, max(rows) - min(rows) + 1, max(columns) - min(columns) + 1)


def _column_number(letters: bytes) -> int:
    number = 0
    for letter in letters:
        number = 26 * number + letter - ord("A") + 1
    return number


def _copy_with(archive: zipfile.ZipFile, replaced: dict[str, bytes]) -> IO[bytes]:
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w") as copy:
        for member in archive.infolist():
            name = member.filename
            copy.writestr(name, replaced.get(name) or _content(archive, member))
    return file
