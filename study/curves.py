"""From a study's rows to means with 90% bands, and to the slopes of its errors."""

from collections.abc import Iterable, Sequence
from typing import Literal, NamedTuple

import numpy as np
from scipy.special import stdtrit

from sparsevote.common.arrays import Floats
from sparsevote.study.experiments import Study
from sparsevote.study.trials import Row

Axis = Literal["snr", "rows", "sites"]


class Mean(NamedTuple):
    value: float
    margin: float  # half the width of its 90% confidence interval; 0 with one repeat


class Curve(NamedTuple):
    x: Floats
    mean: Floats
    margin: Floats


def axes(study: Study) -> tuple[Axis, ...]:
    return ("rows", "sites") if study.name == "scaling" else ("snr",)


def sweeps(study: Study, rows: Iterable[Row], axis: Axis) -> dict[str, list[Row]]:
    """Each scheme's rows in which nothing but `axis` differs from the study's own sizes."""
    fixed = [size for size in ("rows", "sites") if size != axis]
    by_scheme: dict[str, list[Row]] = {}
    for row in rows:
        if all(getattr(row, size) == getattr(study, size) for size in fixed):
            by_scheme.setdefault(row.scheme, []).append(row)
    return by_scheme


def curve(rows: Sequence[Row], axis: Axis, measure: str) -> Curve:
    x = sorted({getattr(row, axis) for row in rows})
    means = [_mean([getattr(r, measure) for r in rows if getattr(r, axis) == at]) for at in x]
    return Curve(np.array(x, float), *np.array(means).T)


def error_slope(rows: Sequence[Row], axis: Axis) -> Mean | None:
    """The slope of log error against log `axis`.

    It is fitted within each repeat, as only the repeats are independent.
    """
    slopes = []
    for repeat in sorted({row.repeat for row in rows}):
        points = [(getattr(row, axis), row.l2_error) for row in rows if row.repeat == repeat]
        if len(points) > 1:
            x, y = np.log(points).T
            slopes.append(np.polyfit(x, y, 1)[0])
    return _mean(slopes) if slopes else None


def _mean(values: Sequence[float]) -> Mean:
    if len(values) == 1:
        return Mean(float(values[0]), 0.0)
    std_error = np.std(values, ddof=1) / np.sqrt(len(values))
    return Mean(float(np.mean(values)), float(stdtrit(len(values) - 1, 0.95) * std_error))
