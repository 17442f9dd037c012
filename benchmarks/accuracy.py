"""`auto` beside pooled data, one site, `dense` and the paper's schemes. Prints Markdown tables.

    python benchmarks/accuracy.py [PART ...] --data DIR [--plot FILE]

Jobs run in one process, with the messages and the ledger of a real run. Bytes are what a site
uploads in rounds 1 and later, on average.
"""

import argparse
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from accuracy_data import DATA_SETS, FEW_SITES, DataSet, synthetic_sites, weak_signals
from accuracy_jobs import command_line, fit, print_table, run_parts, upload
from accuracy_plot import Curve, draw
from sklearn.linear_model import LassoCV
from sklearn.metrics import r2_score
from sklearn.preprocessing import StandardScaler

from sparsevote import InputError
from sparsevote.common.arrays import Floats
from sparsevote.study.synthetic import Problem
from sparsevote.worker.disclosure.policy import Policy
from sparsevote.worker.site import Site
from sparsevote.worker.tables import table_from_arrays

BUDGETS = (200, 300, 500, 700, 1000, 1500, 2000, 4000)
PREDICT_BUDGETS = (500, 1000, 2000, 4000, 8000, 16_000, 32_000)

Scores = dict[Any, list[tuple[float, float]]]  # by method, a score and the bytes for each repeat


def recovery(problem: Problem, sites: Mapping[str, Site], **flags: Any) -> tuple[float, float]:
    """The F-measure and the bytes. A job that the center refuses finds nothing."""
    try:
        model = fit(sites, **flags)
    except InputError:
        return 0.0, 0.0
    found, true = {c.index for c in model.result.coefficients}, set(np.flatnonzero(problem.theta))
    return 2 * len(found & true) / (len(found) + len(true)), upload(model)


def pooled_recovery(problem: Problem, count: int) -> tuple[float, float]:
    """The same selection on all rows, among the 400 columns that correlate most with y."""
    X, y = map(np.concatenate, zip(*map(problem.draw, range(1, count + 1)), strict=True))
    sites = {"all": Site(table_from_arrays(X, y, problem.names))}
    flags = {"shortlist": 400, "top": 400, "penalty": 1e9, "nodewise_penalty": 1e9}
    return recovery(problem, sites, **flags)[0], 4 * (X.size + y.size) / count


def compare(problem: Problem, sites: Mapping[str, Site], scores: Scores) -> None:
    told_k = {"scheme": "topl-topk", "k": problem.sparsity}
    for name, flags in {
        "`auto`": {},
        "`dense`": {"scheme": "dense"},
        "`thresh-thresh`": {"scheme": "thresh-thresh"},
        "`thresh-topk`, told K": told_k | {"scheme": "thresh-topk"},
        "`topl-topk --signs`, told K": told_k | {"signs": True},
    }.items():
        scores[name].append(recovery(problem, sites, **flags))
    scores["pooled rows"].append(pooled_recovery(problem, len(sites)))
    scores["one site"].append((recovery(problem, dict([next(iter(sites.items()))]))[0], 0))


def support(options: argparse.Namespace) -> list[Curve]:
    """The F-measure with few sites, and the coverage of the intervals."""
    columns: dict[str, Scores] = {}
    curves, coverage = [], []
    for count, base in FEW_SITES:
        label = f"{count} sites, d = {base.features:,}, ρ = {base.correlation}"
        columns[label], by_budget, covered = defaultdict(list), defaultdict(list), []
        for seed in range(options.seed, options.seed + 20):
            problem = replace(base, seed=seed)
            sites = synthetic_sites(problem, count)
            for budget in BUDGETS:
                by_budget[budget].append(recovery(problem, sites, budget=budget))
            chosen, theta = fit(sites).result.coefficients, problem.theta
            if {c.index for c in chosen} == set(np.flatnonzero(theta)):
                covered += [c.interval[0] <= theta[c.index] <= c.interval[1] for c in chosen]
            compare(problem, sites, columns[label])
        curves.append(curve(label, by_budget))
        coverage.append([label, f"{np.mean(covered):.1%} of {len(covered)}"])
    print_scores("F-measure (bytes)", columns)
    print_table(["problem", "coverage where the support is recovered"], coverage)
    return curves


def weak(options: argparse.Namespace) -> list[Curve]:
    """The F-measure in the paper's setting, with very weak signals."""
    scores: Scores = defaultdict(list)
    by_budget: Scores = defaultdict(list)
    for seed in range(options.seed, options.seed + 3):
        count, problem = weak_signals(seed)
        sites = synthetic_sites(problem, count)
        for budget in BUDGETS:
            by_budget[budget].append(recovery(problem, sites, budget=budget))
        compare(problem, sites, scores)
    label = "100 sites, d = 5,000, r = 0.01"
    print_scores("F-measure (bytes)", {label: {"`auto --budget 1000`": by_budget[1000], **scores}})
    return [curve(label, by_budget)]


def lasso_r2(data: DataSet, train: pd.DataFrame, test: pd.DataFrame) -> float:
    columns = pd.get_dummies(data.columns(pd.concat([train, test])).drop(columns="y"))
    X = columns.to_numpy(float)
    X = np.nan_to_num(StandardScaler().fit(X[: len(train)]).transform(X))
    lasso = LassoCV(cv=5, alphas=20, eps=0.02, tol=1e-3).fit(X[: len(train)], train["y"])
    return float(r2_score(test["y"], lasso.predict(X[len(train) :])))


def held_out(sites: Mapping[str, Site], test: pd.DataFrame, **flags: Any) -> tuple[float, float]:
    model = fit(sites, **flags)
    return float(r2_score(test["y"], model.predict(test))), upload(model)


def predict(options: argparse.Namespace) -> list[Curve]:
    """Held-out R² with the rows dealt evenly."""
    columns: dict[str, Scores] = {}
    curves = []
    for name in ("communities", "gdsc", "mice", "ujiindoorloc", "yeast"):
        data, scores, by_budget = DATA_SETS[name], defaultdict(list), defaultdict(list)
        for seed in range(options.seed, options.seed + 3):
            train, test = data.split(options.data, seed)
            raw_bytes = 4 * data.columns(train).size / data.sites
            scores["pooled lasso"].append((lasso_r2(data, train, test), raw_bytes))
            scores["one site's lasso"].append((lasso_r2(data, train[:: data.sites], test), 0))
            local, limited = data.dealt(train), data.dealt(train, Policy())
            for budget in PREDICT_BUDGETS:
                by_budget[budget].append(held_out(local, test, goal="predict", budget=budget))
            for method, sites, flags in (
                ("`--goal support`", local, {}),
                ("`dense --k 20`", local, {"scheme": "dense", "k": 20}),
                ("`topl-topk --k 20`", local, {"scheme": "topl-topk", "k": 20}),
                ("`--goal predict`", local, {"goal": "predict"}),
                ("with `--passes 3`", local, {"goal": "predict", "passes": 3}),
                ("`--goal predict`, limited", limited, {"goal": "predict"}),
                ("with `--passes 3`, limited", limited, {"goal": "predict", "passes": 3}),
            ):
                scores[method].append(held_out(sites, test, **flags))
        columns[name] = scores
        curves.append(curve(name, by_budget, np.mean(scores["pooled lasso"], axis=0)[0]))
    print_scores("R² (bytes)", columns)
    return curves


def natural(options: argparse.Namespace) -> list[Curve]:
    """Held-out R² where the sites differ by design."""
    rows = []
    for name in ("ames", "communities", "gdsc", "ujiindoorloc"):
        data, scores = DATA_SETS[name], []
        for seed in range(options.seed, options.seed + 3):
            train, test = data.split(options.data, seed)
            model = fit(data.natural(train), goal="predict")
            own = {site.name: site.intercept - model.intercept for site in model.result.sites}
            shift: Floats = test[data.site_column].astype(str).map(own).fillna(0).to_numpy()
            scores.append(
                [
                    lasso_r2(data, train, test),
                    r2_score(test["y"], model.predict(test)),
                    r2_score(test["y"], model.predict(test) + shift),
                    held_out(data.natural(train, Policy()), test, goal="predict")[0],
                ]
            )
        rows.append([f"{name} by `{data.site_column}`", *map("{:.3f}".format, np.mean(scores, 0))])
    print_table(["R²", "pooled lasso", "`--goal predict`", "with `--site`", "limited"], rows)
    return []


def curve(label: str, by_budget: Scores, pooled: float | None = None) -> Curve:
    scores, sent = np.mean(list(by_budget.values()), axis=1).T
    return Curve(label, sent, scores / (pooled or 1), is_prediction=pooled is not None)


def print_scores(corner: str, columns: Mapping[str, Scores]) -> None:
    def cell(repeats: list[tuple[float, float]]) -> str:
        score, sent = np.mean(repeats, axis=0)
        return f"{score:.3f} ({sent:,.0f})"

    methods = next(iter(columns.values()))
    rows = [[method, *(cell(scores[method]) for scores in columns.values())] for method in methods]
    print_table([corner, *columns], rows)


if __name__ == "__main__":
    PARTS = [support, weak, predict, natural]
    parser = command_line(__doc__, PARTS)
    parser.add_argument("--plot", type=Path, help="where to draw accuracy against bytes")
    options, curves = run_parts(parser, PARTS, synthetic=["support", "weak"])
    if options.plot:
        draw([line for lines in curves for line in lines], options.plot)
