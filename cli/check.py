"""sparsevote check"""

from pathlib import Path
from typing import Annotated

import typer

from sparsevote.cli import options
from sparsevote.cli.options import COLUMNS, NETWORK, option
from sparsevote.cli.reading import with_reading_flags
from sparsevote.common.errors import InputError
from sparsevote.common.read_options import ReadOptions


@with_reading_flags
def check(
    file: Annotated[Path | None, typer.Argument(help="A table to read as a site would.")] = None,
    target: Annotated[str | None, option(COLUMNS, "The column to explain.", metavar="COL")] = None,
    drop: options.Drop = None,
    categorical: options.Categorical = None,
    missing: options.Missing = "mean",
    *,
    reading: ReadOptions,
    center: Annotated[
        str | None, option(NETWORK, "Test each step of reaching this center.", metavar="HOST:PORT")
    ] = None,
    certs: options.Certs = None,
    insecure: options.Insecure = False,
) -> None:
    """Show how a file is read, or why a center cannot be reached.

    \b
    sparsevote check visits.csv --target dose
    sparsevote check --center hub:7400 --certs oslo
    """
    if file is None and center is None:
        raise InputError("There is nothing to check. Give a file, or --center.")
    if file is not None:
        from sparsevote.cli.check_file import check_file
        from sparsevote.worker.tables import read_table

        table = read_table(file, reading)
        check_file(table, target, drop or (), categorical or (), missing)
    if center is not None:
        from sparsevote.cli.check_center import check_center

        check_center(center, certs, insecure)
