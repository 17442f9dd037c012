"""The files of a partitioned Parquet folder, and the columns that their paths spell."""

import re
from collections.abc import Iterator
from pathlib import Path
from urllib.parse import unquote

from sparsevote.common.errors import InputError

_NO_VALUE = "__HIVE_DEFAULT_PARTITION__"
# These formats keep replaced and deleted rows in the folder, and only their log tells which.
_LOGS = {"_delta_log": "Delta Lake", ".hoodie": "Hudi", "metadata/*.metadata.json": "Iceberg"}


def part_files(folder: Path) -> list[Path]:
    """The files that hold the rows, in the order of their paths, with part-2 before part-10."""
    for pattern, product in _LOGS.items():
        if any(folder.glob(pattern)):
            raise InputError(
                f"{folder} is a {product} table, whose files may hold deleted rows. "
                "Export it as plain Parquet."
            )
    return sorted(_files_under(folder), key=_natural_order)


def partition_values(folder: Path, file: Path) -> dict[str, str]:
    """The cells that a path such as site=oslo/year=2024/part-0.parquet gives to all its rows."""
    pairs = (name.split("=", 1) for name in file.relative_to(folder).parts[:-1] if "=" in name)
    return {unquote(key): "" if value == _NO_VALUE else unquote(value) for key, value in pairs}


def _files_under(folder: Path) -> Iterator[Path]:
    """Unlike a glob, this fails at a folder that cannot be listed, so no rows go missing."""
    for path in folder.iterdir():
        name = path.name
        if name.startswith(".") or (name.startswith("_") and "=" not in name):
            continue  # a writer's bookkeeping, such as _SUCCESS
        if path.is_dir():
            yield from _files_under(path)
        else:
            yield path


def _natural_order(path: Path) -> list[str]:
    return [re.sub(r"\d+", lambda digits: digits[0].zfill(20), name) for name in path.parts]
