"""sparsevote demo"""

import tempfile
from pathlib import Path
from typing import Annotated

import typer

from sparsevote.cli import options
from sparsevote.cli.fit import fit_files
from sparsevote.cli.terminal import note, present, result_folder
from sparsevote.common.limits import MAX_SITES
from sparsevote.common.settings import Settings


def demo(
    sites: Annotated[int, typer.Option(min=1, max=MAX_SITES, help="How many sites.")] = 8,
    seed: Annotated[int, typer.Option(min=0, help="Draws another problem.")] = 0,
    out: options.Out = None,
    json: options.Json = False,
) -> None:
    """Plant a few columns among thousands, and find them over real gRPC."""
    from sparsevote.runners.sources import Sources
    from sparsevote.study.shards import write_shards
    from sparsevote.study.synthetic import Problem

    folder, problem = result_folder(out), Problem(seed=seed)
    note(
        f"Planting {problem.sparsity} of {problem.features:,} columns, "
        f"at {sites} sites of {problem.rows} rows."
    )
    with tempfile.TemporaryDirectory(prefix="sparsevote-") as scratch:
        files = write_shards(problem, Path(scratch), sites, "npz")
        model = fit_files(Sources(list(map(str, files))), Settings(target="y"))
    present(model, folder, json)

    planted = {name for name, value in zip(problem.names, problem.theta, strict=True) if value}
    found = {coefficient.name for coefficient in model.result.coefficients}
    verdict = (
        f"Found {len(found & planted)} of the {len(planted)} planted columns "
        f"(each ±{problem.effect}), and {len(found - planted)} that were not planted."
    )
    if json:
        note(verdict)
    else:
        print(f"\n{verdict}")
