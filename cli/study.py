"""sparsevote study"""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Option

from sparsevote.cli.options import option
from sparsevote.cli.plan import guarantee_table
from sparsevote.cli.terminal import note, show
from sparsevote.common.errors import InputError
from sparsevote.common.limits import MAX_FEATURES, MAX_SHORTLIST, MAX_SITES

SIZES, WHERE = "Sizes (the paper's by default)", "Where it runs"


def study(
    name: Annotated[
        Literal["snr", "signs", "scaling", "cv", "bounds"],
        Argument(help="snr, signs, scaling, cv or bounds.", metavar="NAME"),
    ],
    out: Annotated[Path, Option(help="For results.csv and the figure.", metavar="DIR")],
    repeats: Annotated[int, Option(min=1, max=100_000, help="Draws of the data.")] = 10,
    seed: Annotated[int, Option(min=0, max=2**32, help="The same seed gives the same rows.")] = 0,
    sites: Annotated[int | None, option(SIZES, "M.", min=1, max=MAX_SITES)] = None,
    rows: Annotated[int | None, option(SIZES, "n, at each site.", min=10)] = None,
    features: Annotated[int | None, option(SIZES, "d.", min=2, max=MAX_FEATURES)] = None,
    sparsity: Annotated[int | None, option(SIZES, "K.", min=1, max=MAX_SHORTLIST)] = None,
    snr: Annotated[
        list[float] | None, option(SIZES, "The noise variance is 1/r. May repeat.", metavar="R")
    ] = None,
    processes: Annotated[
        int | None,
        option(WHERE, "On this machine.", min=1, show_default="as cores and memory allow"),
    ] = None,
    scheduler: Annotated[
        str | None, option(WHERE, "On the Dask cluster at this address.", metavar="ADDRESS")
    ] = None,
) -> None:
    """Reproduce an experiment of the paper. Run it again to resume, or to add repeats.

    \b
    snr      accuracy and bytes of every scheme, against the signal-to-noise ratio
    signs    votes against sums of signs
    scaling  the error against the rows and against the sites
    cv       the paper's fixed penalty against cross-validation
    bounds   the SNR that Theorems 1 and 2 need

    \b
    sparsevote study snr --out results/snr
    sparsevote study snr --out small --sites 30 --features 500 --snr 0.1 --snr 0.4
    """
    from sparsevote.study.bounds import PAPER_FEATURES, PAPER_SITES
    from sparsevote.study.experiments import make_study
    from sparsevote.study.runner import RESULTS, run_bounds, run_study
    from sparsevote.study.tables import summarize_study

    if processes and scheduler:
        raise InputError("--processes and --scheduler both say where to run. Give one.")
    if name == "bounds":
        if rows or sparsity or snr:
            raise InputError(
                "The bounds depend only on --sites and --features. Leave out the other sizes."
            )
        first, *second = run_bounds(sites or PAPER_SITES, features or PAPER_FEATURES, out)
        holding = [guarantee for guarantee in second if not guarantee.fails]
        show(guarantee_table([first, *holding[:-1:5], second[-1]]))
    else:
        chosen = make_study(
            name, seed, sites=sites, rows=rows, features=features, sparsity=sparsity, snr=snr
        )
        with _showing_batches(name) as progress:
            results = run_study(
                chosen, repeats, out, processes=processes, scheduler=scheduler, progress=progress
            )
        show(summarize_study(chosen, results))
    note(f"Wrote {RESULTS} and {name}.png to {out}")


@contextmanager
def _showing_batches(name: str) -> Iterator[Callable[[int, int], None]]:
    if not sys.stderr.isatty():
        yield lambda done, total: note(f"{name}: {done:,} of {total:,} batches done")
        return
    from rich.console import Console
    from rich.progress import MofNCompleteColumn, Progress, SpinnerColumn, TimeElapsedColumn

    columns = SpinnerColumn(), *Progress.get_default_columns()[:2], MofNCompleteColumn()
    with Progress(
        *columns, "batches", TimeElapsedColumn(), console=Console(stderr=True), transient=True
    ) as bar:
        task = bar.add_task(name, total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)
