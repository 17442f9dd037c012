"""What the accuracy benchmarks share: running a job, and printing its scores."""

import argparse
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from sparsevote import Model
from sparsevote.common.arrays import Floats
from sparsevote.common.settings import make_settings
from sparsevote.runners.in_process import run_sites
from sparsevote.worker.site import Site
from sparsevote.worker.tables import table_from_frame

FAMILY_FLAGS: dict[str, dict[str, Any]] = {
    "linear": {},
    "logistic": {"family": "logistic"},
    "cox": {"family": "cox", "event": "event"},
}


def fit(sites: Mapping[str, Site], **flags: Any) -> Model:
    return Model(*run_sites(make_settings({"target": "y", **flags}), sites))


def upload(model: Model) -> float:
    """What a site sends in rounds 1 and later, on average."""
    sent = sum(e.bytes for e in model.entries if e.direction == "up" and e.round)
    return sent / len(model.result.sites)


def sites_of(frames: Iterable[pd.DataFrame]) -> dict[str, Site]:
    return {f"site-{number}": Site(table_from_frame(rows)) for number, rows in enumerate(frames)}


def frame_of(X: Floats, outcome: Mapping[str, Any]) -> pd.DataFrame:
    return pd.DataFrame(X, columns=[f"x{j:04}" for j in range(X.shape[1])]).assign(**outcome)


def draw_outcome(
    family: str, predictor: Floats, share: float, random: np.random.Generator
) -> dict[str, Floats]:
    """The columns y and event. About `share` of the rows are cases, or have an event."""
    size = len(predictor)
    if family == "linear":
        return {"y": predictor + random.standard_normal(size)}
    if family == "logistic":
        latent = predictor + random.logistic(size=size)
        return {"y": (latent > np.quantile(latent, 1 - share)).astype(float)}
    times, ends = random.exponential(np.exp(-predictor)), random.exponential(size=size)
    ends *= np.quantile(times / ends, share)
    return {"y": np.minimum(times, ends), "event": (times <= ends).astype(float)}


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    """Rows are printed as they come, since some take minutes."""
    print("|", " | ".join(header), "|\n|" + " --- |" * len(header), flush=True)
    for cells in rows:
        print("|", " | ".join(cells), "|", flush=True)
    print(flush=True)


def command_line(description: str, parts: Sequence[Callable[..., Any]]) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description.partition("\n")[0])
    names = ", ".join(part.__name__ for part in parts)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"of {names}; or all")
    parser.add_argument("--data", type=Path, help="the folder of the public data sets")
    parser.add_argument("--seed", type=int, default=1000, help="the first of the seeds")
    return parser


def run_parts(
    parser: argparse.ArgumentParser, parts: Sequence[Callable[..., Any]], synthetic: Sequence[str]
) -> tuple[argparse.Namespace, list[Any]]:
    """Run the parts that were asked for. Those not named in `synthetic` need the public data."""
    options, by_name = parser.parse_args(), {part.__name__: part for part in parts}
    names = options.parts or list(by_name)
    if unknown := set(names) - set(by_name):
        parser.error(f"there is no part named {unknown.pop()}")
    if options.data is None and set(names) - set(synthetic):
        parser.error(f"all parts but {', '.join(synthetic)} need --data")
    warnings.simplefilter("ignore")  # of filled cells, and of the baselines' convergence
    return options, [by_name[name](options) for name in names]
