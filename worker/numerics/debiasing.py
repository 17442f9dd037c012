"""The debiased lasso: a lasso, a correction for its bias, and a z-score for each column."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from sparsevote.common.arrays import Floats
from sparsevote.worker.numerics.batch import Checkpoint
from sparsevote.worker.numerics.design import Design, centered
from sparsevote.worker.numerics.known_precision import apply_precision
from sparsevote.worker.numerics.lasso import (
    LEAST_SIGMA,
    LassoFit,
    cross_validated_penalty,
    lasso,
    scaled_lasso,
)
from sparsevote.worker.numerics.nodewise import NodewisePenalty
from sparsevote.worker.numerics.threads import Crew, Progress, serial_blas

Penalty = Literal["scaled", "cv", "paper"] | float

_LASSO_SHARE = 0.05  # of the progress reported


@dataclass(frozen=True)
class DebiasedFit:
    """One value for each column. A column that carries nothing has 0 in every array."""

    coef: Floats
    std_error: Floats
    z: Floats
    lasso_coef: Floats
    sigma: float  # the noise level behind `std_error`, given or estimated
    converged: bool  # whether every lasso passed its optimality check


def debias(
    design: Design,
    y: Floats,
    *,
    penalty: Penalty = "scaled",
    nodewise_penalty: NodewisePenalty = "scaled",
    sigma: float | None = None,
    precision: Any = None,
    screen: bool = False,
    progress: Progress | None = None,
) -> DebiasedFit:
    """Regress y, as given, on the design. Results are on the design's scale.

    `precision` (d × d, dense or sparse, in the user's units) replaces the nodewise lasso. With
    `screen`, only the most promising columns are debiased: the others keep the lasso's coefficient,
    0, with z = 0 and an infinite standard error. `progress` is told the share of the work done,
    from any thread, and may raise to cancel.
    """
    n, d = design.n_rows, design.n_columns
    unit_y, _, (size,) = centered(y[:, None], center=False)
    y_unit = float(size) or 1.0
    crew = Crew(progress)
    with serial_blas():
        first = _first_stage(
            design,
            unit_y[:, 0],
            penalty if isinstance(penalty, str) else penalty / y_unit,
            None if sigma is None else sigma / y_unit,
            crew.checkpoint,
        )
        crew.advance(_LASSO_SHARE)
        fit, converged = first.fit, first.converged
        if precision is not None:
            correction, noise = apply_precision(
                design, precision, fit.correlation, crew, 1 - _LASSO_SHARE
            )
        else:
            wanted = np.flatnonzero(design.varies)
            nodewise = design.nodewise.exact(nodewise_penalty, wanted, crew, 1 - _LASSO_SHARE)
            correction, noise = np.zeros(d), np.zeros(d)
            correction[nodewise.columns] = nodewise.rows @ fit.correlation
            noise[nodewise.columns] = nodewise.noise
            converged &= nodewise.converged
    crew.advance(1.0)

    coef = fit.coef + first.inflation * correction
    std_error = first.sigma * noise / math.sqrt(n)
    z = np.divide(coef, std_error, out=np.zeros(d), where=std_error > 0)
    units = y_unit / design.spread
    return DebiasedFit(
        coef * units,
        std_error * units,
        z,
        fit.coef * units,
        sigma or first.sigma * y_unit,
        converged,
    )


@dataclass(frozen=True)
class _FirstStage:
    fit: LassoFit
    sigma: float
    inflation: float  # of the correction
    converged: bool


def _first_stage(
    design: Design, y: Floats, penalty: Penalty, sigma: float | None, checkpoint: Checkpoint
) -> _FirstStage:
    """The lasso and the noise level, for a y whose root mean square is 1 or 0."""
    n, d = design.n_rows, design.n_columns
    least_sigma = LEAST_SIGMA if y.any() else 0.0
    if penalty == "scaled" or penalty == "cv":
        if penalty == "scaled":
            fit = scaled_lasso(design, y, sigma, checkpoint)
        else:
            fit = lasso(design, y, cross_validated_penalty(design, y, checkpoint), checkpoint)
        # Bellec and Zhang: the residual is too small by the degrees of freedom that the lasso
        # spent, both in the correction and as a measure of the noise.
        freedom = max(n - design.center, 1)
        inflation = freedom / max(freedom - int(np.count_nonzero(fit.coef)), 1)
        if sigma is None:
            sigma = max(fit.residual_size * math.sqrt(n / freedom), least_sigma) * inflation
        return _FirstStage(fit, sigma, inflation, fit.converged)

    converged = True
    if sigma is None:
        pilot = scaled_lasso(design, y, None, checkpoint)
        sigma, converged = max(pilot.residual_size, least_sigma), pilot.converged
    level = 8 * sigma * math.sqrt(math.log(d) / n) if penalty == "paper" else penalty
    fit = lasso(design, y, level, checkpoint)
    return _FirstStage(fit, sigma, 1.0, converged and fit.converged)
