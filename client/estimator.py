"""The scikit-learn estimator: the whole protocol in one process, or on a Dask cluster."""

import warnings
from collections.abc import Sequence
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.feature_selection import SelectorMixin
from sklearn.metrics import r2_score
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from sparsevote.common.arrays import Floats, Mask
from sparsevote.common.errors import InputError, SparseVoteWarning, listing
from sparsevote.common.settings import (
    Goal,
    Missing,
    NodewisePenalty,
    Penalty,
    Refit,
    Scheme,
    make_settings,
)
from sparsevote.model import Model
from sparsevote.runners import inputs
from sparsevote.runners.in_process import run_sites
from sparsevote.worker.site import Site

_BOOLEAN_LEVELS = ["false", "true"]


class SparseVoteRegressor(RegressorMixin, SelectorMixin, BaseEstimator):  # type: ignore[misc]
    """Sparse linear regression by the votes of sites, each of which sees only its own rows.

    Parameters
    ----------
    split : int, optional
        Deal the rows to this many sites. With neither this nor `sites`, they form one site.
    goal : "support" or "predict"
        Keep only the columns that pass a test, or whatever predicts best.
    alpha : float
        The chance of any false column. It is not a lasso's penalty.
    budget : int, optional
        The most bytes that a site uploads.

    These and the other parameters are the flags of `sparsevote fit`, with the same defaults.

    Attributes
    ----------
    coef_ : array of shape (n_features_in_,)
        In the order of X's columns. A boolean counts as 0 or 1. Any other categorical column that
        is chosen has NaN here, and a value for each level in `model_.coefficients`.
    intercept_ : float
        The mean by rows of the sites' own.
    site_intercepts_ : dict
        By the site's name.
    support_ : boolean array of shape (n_features_in_,)
        The columns of X that the model uses.
    model_ : Model
        The whole result, which can be saved and reported.
    ledger_ : DataFrame
        A row for each message, with its size.
    """

    # Requested from the start: labels given to a pipeline can only be meant for this step.
    __metadata_request__fit: ClassVar = {"sites": True}
    __metadata_request__predict: ClassVar = {"sites": True}
    __metadata_request__score: ClassVar = {"sites": True}

    def __init__(
        self,
        *,
        split: int | None = None,
        goal: Goal = "support",
        alpha: float = 0.05,
        budget: int | None = None,
        passes: int = 1,
        shortlist: int | None = None,
        scheme: Scheme = "auto",
        k: int | None = None,
        top: int | None = None,
        tau: float | None = None,
        vote_threshold: float | None = None,
        signs: bool = False,
        refit: Refit | None = None,
        sigma: float | None = None,
        penalty: Penalty = "scaled",
        nodewise_penalty: NodewisePenalty = "scaled",
        standardize: bool = True,
        intercept: bool = True,
        screen: bool = True,
        categorical: Sequence[str] = (),
        missing: Missing = "mean",
    ) -> None:
        self.split = split
        self.goal = goal
        self.alpha = alpha
        self.budget = budget
        self.passes = passes
        self.shortlist = shortlist
        self.scheme = scheme
        self.k = k
        self.top = top
        self.tau = tau
        self.vote_threshold = vote_threshold
        self.signs = signs
        self.refit = refit
        self.sigma = sigma
        self.penalty = penalty
        self.nodewise_penalty = nodewise_penalty
        self.standardize = standardize
        self.intercept = intercept
        self.screen = screen
        self.categorical = categorical
        self.missing = missing

    def fit(self, X: Any, y: Any, sites: Any = None) -> Self:
        """`sites` labels each row. Each row block of a Dask array or DataFrame is a site."""
        if hasattr(self, "model_"):
            del self.model_  # or a fit that fails would pair it with the new columns
        if y is None:
            raise InputError("fit requires y to be passed, but the target y is None. Give one.")
        X = self._checked(X, reset=True)
        names = self._names
        columns = inputs.header(names)
        values = self.get_params() | {"target": inputs.target_name(y, columns)}
        split = values.pop("split")
        settings = make_settings(values)

        if _is_dask(X):
            from sparsevote.runners.dask_sites import run_blocks

            if sites is not None or split is not None:
                raise InputError("Dask's row blocks are the sites. Leave out sites and split.")
            result, ledger = run_blocks(settings, X, y, names)
        else:
            table = inputs.joined(X, inputs.checked_target(y, len(X)), names, settings.target)
            parts = inputs.site_tables(table, sites, split)
            result, ledger = run_sites(settings, {name: Site(part) for name, part in parts.items()})

        self.coef_ = np.zeros(self.n_features_in_)
        self.support_: Mask = np.zeros(self.n_features_in_, bool)
        for chosen in result.coefficients:
            position = columns.position(chosen.column, "X")
            is_number = chosen.level is None or result.levels[chosen.column] == _BOOLEAN_LEVELS
            self.coef_[position] = chosen.value if is_number else np.nan
            self.support_[position] = True
        self.intercept_ = result.intercept
        self.site_intercepts_ = {
            site.name: site.intercept for site in result.sites if site.intercept is not None
        }
        self.model_: Model = Model(result, ledger)
        for warning in result.warnings:
            warnings.warn(warning, SparseVoteWarning, stacklevel=2)
        return self

    def predict(self, X: Any, sites: Any = None) -> Any:
        """With `sites`, each row gets its site's intercept. Dask input gives lazy output."""
        check_is_fitted(self)
        X = self._checked(X, reset=False)
        if not _is_dask(X):
            return self._predict(X) + (0.0 if sites is None else self._offsets(sites, len(X)))
        from sparsevote.runners.dask_blocks import map_rows

        if sites is not None:
            raise InputError("Dask input is predicted with the overall intercept. Leave out sites.")
        return map_rows(self._predict, X)

    def score(self, X: Any, y: Any, sample_weight: Any = None, sites: Any = None) -> float:
        """R² of `predict(X, sites)`."""
        return float(r2_score(y, self.predict(X, sites), sample_weight=sample_weight))

    def transform(self, X: Any) -> Any:
        """The chosen columns of X, unchanged. A DataFrame stays one, as it may hold text."""
        check_is_fitted(self)
        if not (_is_dask(X) or isinstance(X, pd.DataFrame)):
            return super().transform(X)
        X, chosen = self._checked(X, reset=False), self.get_support(indices=True)
        return X.iloc[:, chosen] if hasattr(X, "iloc") else X[:, chosen]

    def summary(self) -> str:
        """What `sparsevote fit` prints: the coefficients, the bytes and the warnings."""
        check_is_fitted(self)
        return self.model_.summary()

    @property
    def ledger_(self) -> pd.DataFrame:
        check_is_fitted(self)
        return self.model_.ledger

    def __sklearn_is_fitted__(self) -> bool:
        return hasattr(self, "model_")

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing != "error"
        tags.transformer_tags.preserves_dtype = ["float64", "float32"]
        return tags

    def _get_support_mask(self) -> Mask:
        check_is_fitted(self)
        return self.support_

    @property
    def _names(self) -> list[str]:
        """What the model calls X's columns. Without text labels, scikit-learn's x0, x1, …"""
        if hasattr(self, "feature_names_in_"):
            return list(self.feature_names_in_)
        return [f"x{position}" for position in range(self.n_features_in_)]

    def _checked(self, X: Any, *, reset: bool) -> Any:
        """Record X's columns, or hold X to those that were recorded."""
        if _is_dask(X):
            from sparsevote.runners.dask_blocks import without_rows

            rows, header = X, without_rows(X)
        else:
            rows, header = inputs.checked_rows(X), X
        with inputs.as_input_errors():
            validate_data(self, header, skip_check_array=True, reset=reset)
        # scikit-learn ignores labels that are not text, and so would take them in any order.
        labels = list(header.columns) if isinstance(header, pd.DataFrame) else None
        if reset:
            self._labels = labels
        elif labels and self._labels and labels != self._labels:
            raise InputError(
                "X's column labels are not those of fit, in that order. Reorder the columns, "
                "or pass X.to_numpy() to take them by position."
            )
        return rows

    def _predict(self, X: Any) -> Floats:
        if len(X) == 0 or not self.support_.any():
            return np.full(len(X), self.intercept_)
        return self.model_.predict(inputs.named_frame(X, self._names).loc[:, self.support_])

    def _offsets(self, labels: Any, n_rows: int) -> Floats:
        """How far each row's site lies from the overall intercept."""
        offsets, rows = np.zeros(n_rows), inputs.rows_by_site(labels, n_rows)
        for site, own in rows.items():
            offsets[own] = self.site_intercepts_.get(site, self.intercept_) - self.intercept_
        if unknown := [site for site in rows if site not in self.site_intercepts_]:
            warnings.warn(
                f"Used the overall intercept for sites that were not fitted: {listing(unknown)}.",
                SparseVoteWarning,
                stacklevel=3,
            )
        return offsets


def _is_dask(X: object) -> bool:
    """Without importing Dask, which is optional."""
    return hasattr(X, "__dask_graph__")
