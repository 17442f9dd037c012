"""Writes a synthetic problem as one file a site."""

import io
import json
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from sparsevote.common.arrays import Floats
from sparsevote.common.files import write_files
from sparsevote.report.files import to_csv
from sparsevote.runners.sources import numbered_sites
from sparsevote.study.synthetic import Problem

TRUTH = "theta.json"


def write_shards(
    problem: Problem, folder: Path, sites: int, ending: str, only: Iterable[int] | None = None
) -> list[Path]:
    """Also writes the true coefficients. `only` picks sites by number, from 1."""
    names, files = numbered_sites(sites), []
    for number in range(1, sites + 1) if only is None else only:
        files.append(folder / f"{names[number - 1]}.{ending}")
        content = _encode(*problem.draw(number), problem.names, ending)
        write_files(folder, {files[-1].name: content})
    truth = {
        name: value
        for name, value in zip(problem.names, problem.theta.tolist(), strict=True)
        if value
    }
    write_files(folder, {TRUTH: json.dumps(truth, indent=2).encode() + b"\n"})
    return files


def _encode(X: Floats, y: Floats, names: list[str], ending: str) -> bytes:
    if ending == "csv":
        return to_csv([*names, "y"], np.column_stack([X, y]).tolist())
    buffer = io.BytesIO()
    if ending == "npz":
        np.savez(buffer, X=X, y=y, columns=np.array(names))
    else:
        import pandas as pd

        pd.DataFrame(np.column_stack([X, y]), columns=[*names, "y"]).to_parquet(buffer, index=False)
    return buffer.getvalue()
