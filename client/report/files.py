"""The files of a result folder."""

import csv
import io
import os
from collections.abc import Iterable, Sequence
from itertools import chain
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
    for row in chain([header], rows):
        writer.writerow(spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row)
    return text.getvalue().encode()


def read_ledger(path: Path, sites: Iterable[str] = ()) -> list[Entry]:
    """Read messages.csv. `sites` are the exact names, which a cell may have had to spell out."""
    exact_names = {spreadsheet_text(site): site for site in sites}
    try:
        with path.open(newline="", encoding="utf-8-sig") as file:
            return [
                Entry(
                    int(row["round"]),
                    exact_names.get(row["site"]) or from_spreadsheet_text(row["site"]),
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
