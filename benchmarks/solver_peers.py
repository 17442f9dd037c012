"""Other ways to the same debiased lasso. Each gives its CPU seconds at the full width."""

import time
import warnings
from collections.abc import Callable
from functools import partial
from importlib.util import find_spec

import numpy as np
from sklearn.linear_model import Lasso, LassoCV

from sparsevote.common.arrays import Floats, Ints

FULLY_RUN = 1000  # columns; the time for more is extrapolated


def cpu_seconds(work: Callable[[], object], repeats: int = 1) -> float:
    best = np.inf
    for _ in range(repeats):
        start = time.process_time()
        work()
        best = min(best, time.process_time() - start)
    return best


def gram_seconds(X: Floats) -> float:
    """One float64 XᵀX, 500 rows at a time into the same buffer."""
    columns, out = np.ascontiguousarray(X.T), np.empty((500, X.shape[1]))

    def multiply() -> None:
        for start in range(0, len(columns), 500):
            block = columns[start : start + 500]
            np.matmul(block, X, out=out[: len(block)])

    return cpu_seconds(multiply, 3)


def reference_z(X: Floats, y: Floats, penalty: float, columns: Ints) -> Floats:
    """The z-scores of some columns for σ = 1, from scikit-learn run to a gap of 1e-12."""
    model = Lasso(penalty, fit_intercept=False, tol=1e-12, max_iter=10**6)
    coef = model.fit(X, y).coef_.copy()
    Z = _nodewise_residuals(np.array(X, order="F"), model, columns)
    overlap = np.sum(Z * X[:, columns].T, axis=1)
    return (coef[columns] * overlap + Z @ (y - X @ coef)) / np.linalg.norm(Z, axis=1)


def peer_seconds(X: Floats, y: Floats, penalty: float) -> dict[str, float]:
    """Each peer is run on all the columns, unless they are too many for it to end soon."""
    d = X.shape[1]
    sample, fortran = np.arange(0, d, 1 if d <= FULLY_RUN else d // 100), np.array(X, order="F")
    model = Lasso(penalty, fit_intercept=False, copy_X=False)
    loop = cpu_seconds(lambda: _nodewise_residuals(fortran, model, sample))
    seconds = {"scikit-learn loop": loop * d / len(sample)}
    for name, package, width in (("econml", _econml, 1500), ("hidimstat", _hidimstat, 500)):
        if find_spec(name):
            fit = partial(package, y=y, penalty=penalty)
            with warnings.catch_warnings(action="ignore"):
                fit(X[:, :20])  # imports
                seconds[name] = (
                    cpu_seconds(partial(fit, X)) if d <= FULLY_RUN else _extrapolated(fit, X, width)
                )
    return seconds


def _nodewise_residuals(X: Floats, model: Lasso, columns: Ints) -> Floats:
    """Zeroing a column in place, with no checks, spares scikit-learn a copy of X for each."""
    residuals = []
    for j in columns:
        column, X[:, j] = X[:, j].copy(), 0
        coef = model.fit(X, column, check_input=False).coef_
        used = np.flatnonzero(coef)
        residuals.append(column - X[:, used] @ coef[used])
        X[:, j] = column
    return np.array(residuals)


def _extrapolated(fit: Callable[[Floats], None], X: Floats, width: int) -> float:
    """By the power of d that is seen from width / 2 to width, but at most the square."""
    half, whole = (cpu_seconds(partial(fit, X[:, :d])) for d in (width // 2, width))
    return whole * (X.shape[1] / width) ** min(np.log2(whole / half), 2)


def _econml(X: Floats, y: Floats, penalty: float) -> None:
    from econml.sklearn_extensions.linear_model import DebiasedLasso

    DebiasedLasso(alpha=penalty, alpha_cov=penalty, fit_intercept=False).fit(X, y)


def _hidimstat(X: Floats, y: Floats, penalty: float) -> None:
    from hidimstat import DesparsifiedLasso

    DesparsifiedLasso(
        estimator=LassoCV(alphas=[penalty], cv=2, fit_intercept=False).fit(X, y),
        model_x=Lasso(penalty, fit_intercept=False),
        preconfigure_model_x_path=False,
        centered=False,
    ).fit(X, y)
