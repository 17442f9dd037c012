"""Reads the values of `worker --data`: FILE, or NAME=FILE."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from sparsevote.common.errors import InputError
from sparsevote.common.limits import MAX_DATASETS

_NAMED = re.compile(r"(\w[\w.-]{0,63})=(.+)", re.DOTALL)


def files_by_dataset(values: Sequence[str] | None) -> dict[str, Path]:
    """Each table's file, by the table's name. The table of a plain FILE has the name ""."""
    # One value a line. typer would cut the variable at every space in a path.
    values = values or list(filter(None, os.environ.get("SPARSEVOTE_DATA", "").splitlines()))
    if not values:
        raise InputError("--data is missing. Give it the site's table, as FILE or NAME=FILE.")
    if len(values) > MAX_DATASETS:
        raise InputError(f"--data is given {len(values)} times. Give at most {MAX_DATASETS}.")
    files: dict[str, Path] = {}
    for name, file in map(_name_and_file, values):
        if name in files:
            which = f'the name "{name}"' if name else "no name"
            raise InputError(f"Two tables have {which}. Give each its own, as --data NAME=FILE.")
        files[name] = file
    return files


def _name_and_file(value: str) -> tuple[str, Path]:
    """Split NAME=FILE.

    A path that exists is never split, even if it holds "=", as year=2024/visits.csv does.
    """
    named = _NAMED.fullmatch(value)
    if named is None or os.path.lexists(value):
        return "", Path(value)
    name, file = named[1], os.path.expanduser(named[2])  # noqa: PTH111 (never raises)
    if not os.path.lexists(file):
        raise InputError(f"--data {value}: there is no such file, nor {file}. Check the path.")
    return name, Path(file)
