"""The paper's simulations (its section 6): their sizes, their data and their schemes."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Literal

import msgspec
import numpy as np

from sparsevote.common.errors import InputError
from sparsevote.common.settings import Settings, make_settings
from sparsevote.study.synthetic import Problem

Name = Literal["snr", "signs", "scaling", "cv"]

_CORRELATION = 0.1
# `scaling` multiplies the rows, then the sites, by these: n = 100 to 400 and M = 25 to 200.
_ROW_FACTORS = (0.4, 0.7, 1, 1.3, 1.6)
_SITE_FACTORS = (0.25, 0.5, 1, 1.5, 2)

_FULL_SIZE = {"sites": 100, "rows": 250, "features": 5000, "sparsity": 20}
_DEFAULTS: dict[Name, Mapping[str, Any]] = {
    "snr": _FULL_SIZE | {"snr": (0.005, 0.01, 0.03, 0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4)},
    "signs": _FULL_SIZE | {"snr": (0.01, 0.02, 0.03, 0.05, 0.1, 0.15, 0.25)},
    "scaling": _FULL_SIZE | {"snr": (0.25,)},
    "cv": {
        "sites": 100,
        "rows": 200,
        "features": 1000,
        "sparsity": 5,
        "snr": (0.05, 0.1, 0.15, 0.2, 0.3),
    },
}


@dataclass(frozen=True)
class PlottedScheme:
    """A scheme as one line of a figure: its job, and the data that its sites hold."""

    name: str
    flags: Mapping[str, Any] = field(default_factory=dict)
    data: Literal["all", "one site", "true columns"] = "all"


class Study(msgspec.Struct, frozen=True, kw_only=True):
    """All that decides a repeat's rows. Each field but the name is a flag of `study`."""

    name: Name
    sites: int
    rows: int
    features: int
    sparsity: int
    snr: tuple[float, ...]
    seed: int

    @property
    def theta_min(self) -> float:
        """The size of each true coefficient, by the paper's Assumption 8.

        The noise is σ = 1/√r, so the signal-to-noise ratio r moves the noise and never the
        coefficients.
        """
        c_min, _ = Problem(correlation=_CORRELATION).spectrum
        return math.sqrt(4 * math.log(self.features) / (c_min * self.rows))

    def problem(self, repeat: int, rows: int) -> Problem:
        """The synthetic problem with noise of unit variance, which is then scaled for each SNR."""
        seed = np.random.SeedSequence([self.seed, repeat]).generate_state(1, np.uint64)
        return Problem(
            rows=rows,
            features=self.features,
            sparsity=self.sparsity,
            effect=self.theta_min,
            correlation=_CORRELATION,
            seed=int(seed[0]),
        )

    def batches(self, repeats: int) -> list["Batch"]:
        sizes: dict[int, tuple[int, ...]] = {self.rows: (self.sites,)}
        if self.name == "scaling":
            sizes = dict.fromkeys(_multiples(self.rows, _ROW_FACTORS), (self.sites,))
            sizes[self.rows] = _multiples(self.sites, _SITE_FACTORS)
        return [
            Batch(self, repeat, rows, sites)
            for repeat in range(1, repeats + 1)
            for rows, sites in sizes.items()
        ]

    def schemes(self) -> list[PlottedScheme]:
        k = self.sparsity
        threshold = PlottedScheme("thresh-thresh", {"scheme": "thresh-thresh"})
        top = {"scheme": "topl-topk", "k": k}
        oracle = PlottedScheme("oracle", top | {"refit": "pooled"}, "true columns")
        if self.name == "cv":
            return [
                threshold,
                PlottedScheme("thresh-thresh-cv", {**threshold.flags, "penalty": "cv"}),
                oracle,
            ]
        if self.name == "signs":
            return [
                PlottedScheme("topk-topk", top | {"top": k}),
                PlottedScheme("topk-topk-signs", top | {"top": k, "signs": True}),
                PlottedScheme("top5k-topk", top),
                PlottedScheme("top5k-topk-signs", top | {"signs": True}),
                oracle,
            ]
        dense = PlottedScheme("dense", {"scheme": "dense", "k": k})
        compared = [
            threshold,
            PlottedScheme("thresh-topk", {"scheme": "thresh-topk", "k": k}),
            PlottedScheme("topl-topk", top),
            dense,
        ]
        if self.name == "snr":
            compared += [
                PlottedScheme("majority", {"scheme": "majority"}),
                PlottedScheme("single", dense.flags, "one site"),
                PlottedScheme("auto", {"penalty": "scaled", "sigma": None}),
            ]
        return [*compared, oracle]


class Batch(msgspec.Struct, frozen=True):
    """The unit of work: one draw of the sites' rows, and every job that runs on it."""

    study: Study
    repeat: int
    rows: int
    sites: tuple[int, ...]  # ascending; each job takes the first so many of the sites drawn

    @property
    def name(self) -> str:
        return f"repeat-{self.repeat}-rows-{self.rows}"


def make_study(name: Name, seed: int, **flags: Any) -> Study:
    """A study from its name and flags. A flag that is None takes the paper's value."""
    values = {**_DEFAULTS[name], **{key: value for key, value in flags.items() if value}}
    for snr in values["snr"]:
        if not 1e-12 <= snr <= 1e12:
            raise InputError(f"--snr is {snr:g}. Give a number above zero, as 0.25.")
    values["snr"] = tuple(sorted(set(values["snr"])))
    study = Study(name=name, seed=seed, **values)
    if study.sparsity >= study.features:
        raise InputError(
            f"--sparsity is {study.sparsity:,}, which leaves none of the {study.features:,} "
            "columns to reject. Lower it, or raise --features."
        )
    if name == "scaling" and len(study.snr) > 1:
        raise InputError("`study scaling` varies the rows and the sites, not r. Give one --snr.")
    return study


def job_settings(scheme: PlottedScheme, problem: Problem, sigma: float) -> Settings:
    """The settings of one job of a study.

    As in the paper, the sites know the noise σ and the largest eigenvalue C_max of the columns'
    covariance, and neither centre nor scale their columns.
    """
    _, c_max = problem.spectrum
    paper = {
        "target": "y",
        "intercept": False,
        "standardize": False,
        "sigma": sigma,
        "penalty": "paper",
        "nodewise_penalty": 8 * math.sqrt(c_max * math.log(problem.features) / problem.rows),
    }
    return make_settings({**paper, **scheme.flags})


def _multiples(count: int, factors: tuple[float, ...]) -> tuple[int, ...]:
    return tuple(sorted({max(round(count * factor), 1) for factor in factors}))
