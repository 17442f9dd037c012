"""The row blocks of a Dask array or DataFrame. No block is brought to this process."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from dask.base import compute
from dask.delayed import delayed

from sparsevote.common.errors import InputError
from sparsevote.runners.inputs import is_dask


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
    if not is_dask(y) or not (_is_frame(y) or y.ndim == 1):
        raise InputError(
            "With X in Dask, y must be a Dask Series or one-dimensional Dask array. "
            "Events and times may also be a Dask DataFrame."
        )
    if not (_is_frame(X) or _is_frame(y)) and X.shape[0] == y.shape[0]:
        y = y.rechunk((X.chunks[0],))
    rows, targets = _blocks(X), _blocks(y)
    if len(rows) != len(targets):
        raise InputError(
            f"X has {len(rows):,} row blocks and y has {len(targets):,}. Cut them at the same rows."
        )
    return rows, targets


def distinct_values(y: Any) -> Any:
    """The values that occur in y, as an array. Each block is reduced where it lies."""
    found = compute(*(delayed(_distinct_in_block)(block) for block in _blocks(y)))
    return np.concatenate([values for values in found if len(values)] or found)


def map_rows(predict: Callable[[Any], Any], X: Any) -> Any:
    """Apply `predict` to each block, lazily. It gives a value or a row of values for each row.

    An array gives an array. A DataFrame gives a Series or a DataFrame with the same index.
    """
    empty = predict(without_rows(X))
    if _is_frame(X):
        return X.map_partitions(
            lambda block: _indexed(predict(block), block.index), meta=_indexed(empty, X._meta.index)
        )
    X = _whole_rows(X)
    if empty.ndim == 1:
        return X.map_blocks(predict, drop_axis=1, meta=empty)
    return X.map_blocks(predict, chunks=(X.chunks[0], empty.shape[1:]), meta=empty)


def _distinct_in_block(block: Any) -> Any:
    return pd.unique(np.ravel(block))


def _indexed(values: Any, index: pd.Index) -> pd.Series | pd.DataFrame:
    if values.ndim == 1:
        return pd.Series(values, index, name="prediction")
    return pd.DataFrame(values, index)


def _blocks(data: Any) -> list[Any]:
    # Optimised apart, X and y would repeat the work they share, and partitions might be merged.
    if _is_frame(data):
        return list(data.to_delayed(optimize_graph=False))
    return list(_whole_rows(data).to_delayed(optimize_graph=False).ravel())


def _whole_rows(array: Any) -> Any:
    return array.rechunk({1: -1}) if array.ndim == 2 and array.numblocks[1] > 1 else array


def _is_frame(data: Any) -> bool:
    return hasattr(data, "map_partitions")
