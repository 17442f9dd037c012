"""The files of a result folder."""

import csv
import io
import os
import secrets
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import cast

from sparsevote.common.errors import InputError
from sparsevote.common.ledger import Direction, Entry
from sparsevote.common.result import Result
from sparsevote.common.text import from_spreadsheet_text, spreadsheet_text

RESULT = "result.json"
COEFFICIENTS = "coefficients.csv"
LEDGER = "messages.csv"
REPORT = "report.html"

COEFFICIENT_FIELDS = ("name", "value", "std_error", "votes", "low", "high")


def coefficient_rows(result: Result) -> list[tuple[object, ...]]:
    return [
        (c.name, c.value, c.std_error, c.votes, *(c.interval or (None, None)))
        for c in result.coefficients
    ]


def to_csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    for row in rows:
        # With this line ending, the writer would leave a lone carriage return unquoted.
        writer.writerow(
            spreadsheet_text(cell.replace("\r", "\n")) if isinstance(cell, str) else cell
            for cell in row
        )
    return text.getvalue().encode()


def read_ledger(path: Path) -> list[Entry]:
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            return [
                Entry(
                    int(row["round"]),
                    from_spreadsheet_text(row["site"]),
                    cast(Direction, row["direction"]),
                    row["message"],
                    int(row["bytes"]),
                )
                for row in csv.DictReader(file)
            ]
    except (OSError, ValueError, KeyError, TypeError, csv.Error) as error:
        raise InputError(
            f"{path} is not a ledger ({error!r}). Restore the file that `fit` wrote, or remove it."
        ) from None


def check_writable(folder: Path) -> None:
    """Fail before a long job and not after it, creating nothing."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if not (nearest.is_dir() and os.access(nearest, os.W_OK | os.X_OK)):
        raise InputError(f"{nearest} is not a writable folder. Give another --out.")


def write_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """All are written beside their places first, so a full disk leaves no mix of old and new."""
    drafts = {name: folder / f".{name}.{secrets.token_hex(4)}" for name in files}
    try:
        folder.mkdir(parents=True, exist_ok=True)
        try:
            for name, draft in drafts.items():
                draft.write_bytes(files[name])
            for name, draft in drafts.items():
                draft.replace(folder / name)
        finally:
            for draft in drafts.values():
                draft.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"{folder} cannot be written ({error.strerror}). Make room, or give another folder."
        ) from None
