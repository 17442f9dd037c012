"""The row blocks of a Dask array or DataFrame. Nothing here computes them."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from sparsevote.common.arrays import Floats
from sparsevote.common.errors import InputError


def without_rows(X: Any) -> Any:
    """X's columns, as scikit-learn's checks can read them."""
    if X.ndim != 2 or (not _is_frame(X) and np.isnan(X.shape[1])):
        raise InputError(
            "X needs two dimensions and a known number of columns. "
            "Reshape it, or call X.compute_chunk_sizes()."
        )
    return pd.DataFrame(columns=X.columns) if _is_frame(X) else np.empty((0, X.shape[1]))


def paired_blocks(X: Any, y: Any) -> tuple[list[Any], list[Any]]:
    """A delayed block of X, and one of y, for each site."""
    if not hasattr(y, "__dask_graph__") or y.ndim != 1:
        raise InputError("With X in Dask, y must be a Dask Series or one-dimensional Dask array.")
    if not (_is_frame(X) or _is_frame(y)) and X.shape[0] == y.shape[0]:
        y = y.rechunk((X.chunks[0],))
    rows, targets = _blocks(X), _blocks(y)
    if len(rows) != len(targets):
        raise InputError(
            f"X has {len(rows):,} row blocks and y has {len(targets):,}. Cut them at the same rows."
        )
    return rows, targets


def map_rows(predict: Callable[[Any], Floats], X: Any) -> Any:
    """A lazy value for each row: a Series for a DataFrame, and an array for an array."""
    if _is_frame(X):
        return X.map_partitions(_as_series, predict, meta=("prediction", float))
    return _whole_rows(X).map_blocks(predict, drop_axis=1, meta=np.empty(0))


def _as_series(block: pd.DataFrame, predict: Callable[[Any], Floats]) -> pd.Series:
    return pd.Series(predict(block), block.index, name="prediction")


def _blocks(data: Any) -> list[Any]:
    # Optimised apart, X and y would repeat the work they share, and partitions might be merged.
    if _is_frame(data):
        return list(data.to_delayed(optimize_graph=False))
    return list(_whole_rows(data).to_delayed(optimize_graph=False).ravel())


def _whole_rows(array: Any) -> Any:
    return array.rechunk({1: -1}) if array.ndim == 2 and array.numblocks[1] > 1 else array


def _is_frame(data: Any) -> bool:
    return hasattr(data, "map_partitions")
