"""The debiased lasso for arrays from outside, which must be checked first."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from sparsevote.common.arrays import real_array
from sparsevote.common.errors import InputError
from sparsevote.worker.numerics.debiasing import DebiasedFit, Penalty, debias
from sparsevote.worker.numerics.design import Design
from sparsevote.worker.numerics.nodewise import NodewisePenalty


def debiased_lasso(
    X: ArrayLike,
    y: ArrayLike,
    *,
    penalty: Penalty = "scaled",
    nodewise_penalty: NodewisePenalty = "scaled",
    sigma: float | None = None,
    precision: Any = None,
) -> DebiasedFit:
    """Estimate θ in y = Xθ + noise, with a standard error and a z-score for each column.

    X (n, d) and y (n,) are used as given: centre them first if the model has an intercept.

    Args:
        penalty: λ in ‖y − Xθ‖² / (2n) + λ‖θ‖₁. "scaled" is the scaled lasso, "cv" is chosen by
            10-fold cross-validation, and "paper" is 8σ√(ln d / n). The first two also adjust for
            the lasso's degrees of freedom.
        nodewise_penalty: λ for the lasso of each column on the others. "scaled" is a scaled lasso
            at √(2 ln d / n), and "paper" is 8√(ln d / n).
        sigma: The noise's standard deviation. It is estimated if not given.
        precision: The inverse covariance of X's rows, d × d, dense or scipy sparse. It replaces
            the nodewise lasso.

    Raises:
        InputError: An argument has the wrong shape or type, or a value that is not finite.
    """
    from scipy.sparse import issparse

    X, y = _finite("X", X, 2), _finite("y", y, 1)
    n, d = X.shape
    if len(y) != n:
        raise InputError(f"X has {n:,} rows and y has {len(y):,}. Give one y for each row.")
    if precision is not None:
        precision = precision if issparse(precision) else _finite("precision", precision, 2)
        if precision.shape != (d, d) or not np.all(precision.diagonal() > 0):
            raise InputError(
                f"precision does not suit the {d:,} columns of X. "
                f"Give a {d:,} × {d:,} matrix with a positive diagonal."
            )
    return debias(
        Design(X, center=False, scale=False),
        y,
        penalty=_setting("penalty", penalty, "scaled", "cv", "paper"),
        nodewise_penalty=_setting("nodewise_penalty", nodewise_penalty, "scaled", "paper"),
        sigma=None if sigma is None else _setting("sigma", sigma),
        precision=precision,
    )


def _finite(name: str, values: ArrayLike, dimensions: int) -> NDArray[Any]:
    from scipy.sparse import issparse

    if issparse(values):
        raise InputError(f"{name} is a sparse matrix. Pass {name}.toarray().")
    if np.ma.is_masked(values):
        raise InputError(f"{name} has masked values. Fill them in, or drop their rows.")
    if (array := real_array(values)) is None:
        raise InputError(f"{name} is not an array of real numbers. Encode or drop what is not.")
    if array.ndim != dimensions or not array.size:
        raise InputError(
            f"{name} has the shape {array.shape}. Give a {dimensions}-D array that is not empty."
        )
    if not (np.isfinite(array.min()) and np.isfinite(array.max())):  # makes no copy
        place = ", ".join(map(str, np.argwhere(~np.isfinite(array))[0]))
        raise InputError(f"{name}[{place}] is not finite. Fill in or drop such values.")
    return array


def _setting(name: str, value: object, *rules: str) -> Any:
    if isinstance(value, str) and value in rules:
        return value
    if isinstance(value, Real) and not isinstance(value, bool) and 0 < float(value) < math.inf:
        return float(value)
    choices = " or ".join([*map(repr, rules), "a positive number"])
    raise InputError(f"{name} cannot be {value!r}. Give {choices}.")
