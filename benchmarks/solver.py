"""The solver beside its peers and beside one XᵀX: `python benchmarks/solver.py --data DIR`.

Times are CPU seconds on one thread, except in `threads`, which needs two idle cores.
Peers that are not installed are left out. `site` needs Linux and 1.2 GB of temporary disk.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.sparse import diags_array
from sklearn.linear_model import LassoCV
from solver_peers import FULLY_RUN, cpu_seconds, gram_seconds, peer_seconds, reference_z
from solver_problems import correlated, correlated_rows
from threadpoolctl import threadpool_limits

from sparsevote.common.arrays import Floats
from sparsevote.worker.numerics import DebiasedFit, Design, debias, debiased_lasso, warm_up

N, D = 250, 5000
PENALTY = float(np.sqrt(2 * np.log(D) / N))
CORRELATIONS = (0.1, 0.5, 0.9)
REAL = {"yeast": ("Lithium_Chloride", 200), "mice": ("body_weight", 300)}

Row = dict[str, object]
fixed_fit = partial(debiased_lasso, penalty=PENALTY, nodewise_penalty=PENALTY, sigma=1.0)


def default_fit(X: Floats, y: Floats) -> DebiasedFit:
    return debias(Design(X), y - y.mean())


def real_problems(data: Path | None) -> dict[str, tuple[Floats, Floats]]:
    problems = {}
    for name, (target, rows) in REAL.items() if data else ():
        frame = pd.read_csv(data / f"{name}.csv.gz", nrows=rows).select_dtypes("number")
        y = frame.pop(target).to_numpy(float)
        problems[name] = frame.to_numpy(float), y
    return problems


def peers(_: Path | None) -> list[Row]:
    """At the paper's width, where the peers' times are extrapolated."""
    return _beside_peers(D)


def peers_in_full(_: Path | None) -> list[Row]:
    """At a width where every peer is run to its end."""
    return _beside_peers(FULLY_RUN)


def _beside_peers(d: int) -> list[Row]:
    penalty = float(np.sqrt(2 * np.log(d) / N))
    rows = []
    for rho in CORRELATIONS:
        X, y = correlated(N, d, rho)
        fit = partial(fixed_fit, X, y, penalty=penalty, nodewise_penalty=penalty)
        ours, gram = cpu_seconds(fit, 3), gram_seconds(X)
        others = peer_seconds(X, y, penalty)
        z = fit().z
        checked = np.union1d(np.arange(0, d, d // 200), np.argsort(-np.abs(z))[:50])
        error = np.abs(z[checked] - reference_z(X, y, penalty, checked)).max()
        rows.append(
            {"correlation": rho, "sparsevote": ours, "XᵀX": gram, **others}
            | {"× XᵀX": ours / gram, "× faster": min(others.values()) / ours, "z error": error}
        )
    return rows


def threads(_: Path | None) -> list[Row]:
    rows = []
    for rho in CORRELATIONS:
        fit = partial(fixed_fit, *correlated(N, D, rho))
        best = {1: np.inf, 2: np.inf}
        for count in [1, 2] * 10:
            with threadpool_limits(count):
                best[count] = min(best[count], timeit.timeit(fit, number=1))
        rows.append({"correlation": rho, "one": best[1], "two": best[2], "×": best[1] / best[2]})
    return rows


def real(data: Path | None) -> list[Row]:
    rows = []
    for name, (X, y) in real_problems(data).items():
        ours, gram = cpu_seconds(partial(default_fit, X, y), 2), gram_seconds(X)
        design = Design(X)
        debias(design, y - y.mean())
        again = cpu_seconds(partial(debias, design, y[::-1] - y.mean()))
        rows.append(
            {"data": name, "sparsevote": ours, "XᵀX": gram, "× XᵀX": ours / gram}
            | {"another y": again}
        )
    return rows


def screening(data: Path | None) -> list[Row]:
    """The share of the exact leaders that screening keeps. Columns are shuffled."""
    problems = {f"ρ = {rho}": correlated(N, 40_000, rho) for rho in (0.5, 0.9)}
    rows = []
    for name, (X, y) in (problems | real_problems(data)).items():
        X, y = X[:, np.random.default_rng(0).permutation(X.shape[1])], y - y.mean()
        row: Row = {"data": name}
        fits = {}
        for label in ("screened", "exact"):
            design = Design(X)
            fit = partial(debias, design, y, screen=label == "screened")
            row[label] = cpu_seconds(fit)
            fits[label] = fit()
        kept, lasso = fits["screened"].z != 0, fits["exact"].lasso_coef
        support = np.flatnonzero(lasso)
        marginal = lasso + design.correlate(y - design.columns(support) @ lasso[support]) / len(y)
        by_marginal = np.argsort(-np.abs(marginal))[: kept.sum()]
        leaders = np.argsort(-np.abs(fits["exact"].z))
        for top in (100, 2000):
            row[f"top {top}"] = kept[leaders[:top]].mean()
            row[f"top {top}, marginal"] = np.isin(leaders[:top], by_marginal).mean()
        rows.append(row)
    return rows


def site(_: Path | None) -> list[Row]:
    rows = []
    for n, d, dtype in ((N, D, "f8"), (N, 50_000, "f8"), (300, 250_000, "f4"), (300, 10**6, "f4")):
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "shard.npy")
            X, y = np.lib.format.open_memmap(path, "w+", dtype, (n, d)), np.empty(n)
            for i, (row, value) in enumerate(correlated_rows(n, d, 0.5)):
                X[i], y[i] = row, value
            X.flush()
            np.save(path.with_suffix(".y.npy"), y)
            figures = json.loads(_python(Path(__file__).with_name("solver_site.py"), path))
        rows.append(
            {"shard": f"{n} × {d:,} {X.dtype}", "MB": X.nbytes // 10**6}
            | {"peak MB": figures["peak"] // 10**6, "found of 5": figures["found"]}
            | {"first job": figures["first"], "second": figures["second"]}
            | {"×": figures["first"] / figures["second"]}
        )
    return rows


def study(_: Path | None) -> list[Row]:
    """What a simulation repeats for each site."""
    X, y = correlated(N, D, 0.5)
    precision = diags_array([-2 / 3, 5 / 3, -2 / 3], offsets=[-1, 0, 1], shape=(D, D)).tocsr()
    small = correlated(200, 1000, 0.5)
    tasks = {
        "known precision, 250 × 5,000": partial(fixed_fit, X, y, precision=precision),
        "paper penalties, 250 × 5,000": partial(
            debiased_lasso, X, y, penalty="paper", nodewise_penalty="paper", sigma=1.0
        ),
        "cv, 200 × 1,000": partial(debiased_lasso, *small, penalty="cv"),
        "LassoCV(cv=10) alone, 200 × 1,000": partial(LassoCV(cv=10).fit, *small),
    }
    return [{"task": name, "seconds": cpu_seconds(task, 2)} for name, task in tasks.items()]


def compiling(_: Path | None) -> list[Row]:
    """A process that loads the solver as a local fit does, twice on an empty cache."""
    script = (
        "import pathlib, sys, time\n"
        "from sparsevote.worker.numerics import compiled, load_solver\n"
        "compiled._folders = lambda: [pathlib.Path(sys.argv[1])]\n"
        "load_solver()\n"
        "print(time.process_time())"
    )
    with tempfile.TemporaryDirectory() as folder:
        return [{cache: float(_python("-c", script, folder)) for cache in ("cold", "cached")}]


def _python(*arguments: str | Path) -> bytes:
    one_thread = os.environ | {"OMP_NUM_THREADS": "1"}
    return subprocess.check_output([sys.executable, *arguments], env=one_thread)


def main() -> None:
    functions = peers_in_full, peers, threads, real, screening, site, study, compiling
    parts = {function.__name__: function for function in functions}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, help="the folder of yeast.csv.gz and mice.csv.gz")
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    options = parser.parse_args()
    warm_up()
    for name in options.only:
        with threadpool_limits(1):
            table = pd.DataFrame(parts[name](options.data))
        text = table.to_string(index=False, float_format="{:.3g}".format)
        print(f"\n{name}\n{'needs --data' if table.empty else text}", flush=True)


if __name__ == "__main__":
    main()
