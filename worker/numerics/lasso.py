"""The lasso of y on a design: at a given penalty, scaled, or cross-validated.

y has root mean square 1 here, and coefficients are those of the design's unit columns.
"""

import math
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.worker.numerics.batch import Batch, Checkpoint, Regressors
from sparsevote.worker.numerics.design import Design
from sparsevote.worker.numerics.twins import fingerprints

LEAST_SIGMA = 1e-6  # of y's size: it keeps the z-scores of a perfect fit finite
_FOLDS = 10
_PATH = np.geomspace(1, 1e-3, 46)  # the penalties tried, as shares of the least that gives β = 0
_PATIENCE = 5  # penalties tried after the best so far
_TWIN_CORRELATION = 1 - 1e-12
_TWIN_MARK = 1e-5  # columns with that correlation differ by less in their fingerprints


@dataclass(frozen=True)
class LassoFit:
    coef: Floats
    correlation: Floats  # Uᵀr / n, with U the unit columns and r the residual
    residual_size: float  # r's root mean square
    converged: bool


def lasso(design: Design, y: Floats, penalty: float, checkpoint: Checkpoint) -> LassoFit:
    """The same penalty on each coefficient of the design's own columns."""
    return _fit(design, y, penalty, design.spread, 1.0, checkpoint)


def scaled_lasso(
    design: Design, y: Floats, sigma: float | None, checkpoint: Checkpoint
) -> LassoFit:
    """A penalty in proportion to the noise, given or estimated, and to each column's spread."""
    level, even = quantile_level(design.n_rows, design.n_columns), np.ones(design.n_columns)
    if sigma is None:
        return _fit(design, y, level, even, LEAST_SIGMA, checkpoint)
    return _fit(design, y, level * sigma, even, 1.0, checkpoint)


def quantile_level(n: int, d: int) -> float:
    """Sun and Zhang's L √(2 / n), where L = Φ⁻¹(1 − k / d) and k = L⁴ + 2L²."""
    low, high = 0.0, 10.0
    for _ in range(50):
        L = (low + high) / 2
        low, high = (L, high) if d * NormalDist().cdf(-L) > L**4 + 2 * L**2 else (low, L)
    return L * math.sqrt(2 / n)


def cross_validated_penalty(design: Design, y: Floats, checkpoint: Checkpoint) -> float:
    """The penalty with the least error over ten folds. Row i is in fold i mod 10."""
    n = design.n_rows
    path = _PATH * np.abs(design.correlate(y)).max() / n
    if n < 2 or path[0] == 0:
        return float(path[0])
    folds = min(_FOLDS, n)
    held_out = np.arange(n) % folds == np.arange(folds)[:, None]
    training = ~held_out
    rows = training.sum(axis=1)

    def less_intercepts(residuals: Floats) -> Floats:
        if not design.center:
            return residuals
        intercepts: Floats = np.mean(residuals, axis=1, where=training, keepdims=True)
        return residuals - intercepts

    batch = Batch(
        Regressors(design.unit, design.unit.astype(np.float32, copy=False), design.spread),
        less_intercepts(np.tile(y, (folds, 1))) * training,
        held_out=held_out,
        recenter=design.center,
        checkpoint=checkpoint,
    )
    errors: list[float] = []
    for penalty in path:
        batch.solve(penalty * rows / n)  # a batch divides by n, and a fold has fewer rows
        coef = batch.coefficients()
        used, slots = np.unique(coef.columns, return_inverse=True)
        fitted = replace(coef, columns=slots).dense(len(used)) @ design.unit[used]
        residuals = less_intercepts(y - fitted)
        errors.append(np.sum(residuals[held_out] ** 2))
        if len(errors) - np.argmin(errors) > _PATIENCE:
            break
    return float(path[np.argmin(errors)])


def _fit(
    design: Design,
    y: Floats,
    level: float,
    spread: Floats,
    least_sigma: float,
    checkpoint: Checkpoint,
) -> LassoFit:
    regressors = Regressors(design.unit, design.unit, spread)
    batch = Batch(regressors, y[None], least_sigma=least_sigma, checkpoint=checkpoint)
    batch.solve(np.array([level], np.float64))
    coef, residual = batch.coefficients().dense(design.n_columns)[0], batch.residual[0]
    correlation = design.correlate_unit(residual) / design.n_rows
    _prefer_first_twins(regressors, coef, correlation)
    size = math.sqrt(residual @ residual / design.n_rows)
    return LassoFit(coef, correlation, size, batch.converged)


def _prefer_first_twins(regressors: Regressors, coef: Floats, correlation: Floats) -> None:
    """Move each coefficient to the first of its column's twins, so that sites vote alike."""
    unit, spread = regressors.unit, regressors.spread
    support = np.flatnonzero(coef)
    if not len(support):
        return
    strength = np.abs(correlation)
    tied: Ints = np.flatnonzero(strength >= strength[support].min() - 1e-12)
    marks = np.abs(fingerprints(unit[tied]))  # the whole support is tied, twins or not
    for k, mark in zip(support, marks[np.searchsorted(tied, support)], strict=True):
        near = tied[(tied < k) & (np.abs(marks - mark) <= _TWIN_MARK)]
        near = near[np.abs(strength[near] - strength[k]) <= 1e-12]
        near = near[np.abs(spread[near] - spread[k]) <= 1e-9 * spread[k]]
        column = unit[k].astype(np.float64)
        for twin in near:
            cosine = unit[twin] @ column / (column @ column)
            if abs(cosine) >= _TWIN_CORRELATION:
                coef[twin] += coef[k] * np.sign(cosine)
                coef[k] = 0
                break
