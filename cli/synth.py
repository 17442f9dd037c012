"""sparsevote synth"""

from pathlib import Path
from typing import Annotated, Literal

from typer import Option

from sparsevote.cli.terminal import note
from sparsevote.common.errors import InputError
from sparsevote.common.limits import MAX_SITES


def synth(
    out: Annotated[Path, Option(help="The folder for the shards.", metavar="DIR")],
    family: Annotated[
        Literal["linear", "logistic", "cox"],
        Option(help="Whether y is a number, 0 or 1, or a time beside the column event."),
    ] = "linear",
    sites: Annotated[int, Option(min=1, max=MAX_SITES, help="How many shards.")] = 8,
    rows: Annotated[int, Option(help="Rows a site.")] = 200,
    features: Annotated[int, Option(help="Columns besides y.")] = 5000,
    sparsity: Annotated[int, Option(help="How many of them matter.")] = 10,
    effect: Annotated[float, Option(help="The size of each true coefficient.")] = 0.3,
    correlation: Annotated[float, Option(help="Between neighbouring columns.")] = 0.5,
    noise: Annotated[float, Option(help="The noise's standard deviation, for linear.")] = 1.0,
    seed: Annotated[int, Option(help="The same seed gives the same problem.")] = 0,
    ending: Annotated[
        Literal["csv", "parquet", "npz"], Option("--format", help="Of the shards.")
    ] = "csv",
    only: Annotated[int | None, Option(help="Write only this site's shard, from 1.")] = None,
) -> None:
    """Write the shards of a synthetic problem, and its true coefficients.

    \b
    sparsevote synth --sites 4 --features 1000 --out shards
    sparsevote fit shards/*.csv --target y
    sparsevote synth --family cox --effect 0.5 --out survival
    sparsevote fit survival/*.csv --family cox --target y --event event
    """
    from sparsevote.study.shards import TRUTH, write_shards
    from sparsevote.study.synthetic import Problem

    if only is not None and not 1 <= only <= sites:
        raise InputError(f"--only is {only}. Give a number from 1 to --sites, which is {sites}.")
    if family != "linear" and noise != Problem.noise:
        raise InputError(f"--family {family} has no --noise. Set the strength with --effect.")
    problem = Problem(
        rows=rows,
        features=features,
        sparsity=sparsity,
        effect=effect,
        correlation=correlation,
        noise=noise,
        seed=seed,
    )
    files = write_shards(problem, out, sites, ending, None if only is None else [only], family)
    note(f"Wrote {len(files)} of {sites} shards with the target y, and {TRUTH}, to {out}")
    if family != "linear":
        event = " --event event" if family == "cox" else ""
        note(f"Fit them with --target y --family {family}{event}")
