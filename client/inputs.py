"""From scikit-learn's X, y and `sites` to tables. Rows pair up by position, never by index."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array, column_or_1d

from sparsevote.common.arrays import Floats, Ints
from sparsevote.common.errors import InputError
from sparsevote.common.schema import column_key
from sparsevote.common.text import check_site_name
from sparsevote.worker.tables import Table, table_from_frame


@contextmanager
def as_input_errors() -> Iterator[None]:
    """scikit-learn's checks already give cause and remedy, so only their type is changed."""
    try:
        yield
    except ValueError as error:
        raise InputError(str(error)) from None


def checked_rows(X: Any, least: int = 1) -> Any:
    """A pandas DataFrame as it is, as it may hold text. Anything else as an array of floats."""
    if isinstance(X, pd.DataFrame):
        if len(X) < least or X.shape[1] == 0:
            raise InputError(f"X is empty: its shape is {X.shape}. Give rows and columns.")
        return X
    with as_input_errors():
        return check_array(
            X,
            dtype=[np.float64, np.float32],
            ensure_all_finite="allow-nan",
            ensure_min_samples=least,
            input_name="X",
        )


def checked_target(y: Any, n_rows: int) -> Floats:
    with as_input_errors():
        values: Floats = column_or_1d(y, dtype=np.float64, warn=True)
    _check_length("y", len(values), n_rows)
    if unusable := np.count_nonzero(~np.isfinite(values)):
        raise InputError(
            f"Input y contains NaN or infinity, in {unusable:,} rows. Leave those rows out."
        )
    return values


def column_positions(names: Sequence[str]) -> dict[str, int]:
    """By `column_key`, which is how a result's columns are found again in X."""
    positions: dict[str, int] = {}
    for position, name in enumerate(names):
        if not (key := column_key(name)):
            raise InputError(f"Column {position} of X has a blank name. Name it.")
        if (first := positions.setdefault(key, position)) != position:
            raise InputError(
                f'Columns "{names[first]}" and "{name}" have one name, as letter case and stray '
                "spaces do not count. Rename one of them."
            )
    return positions


def target_name(y: Any, taken: dict[str, int]) -> str:
    """The name of y, made to differ from every column's."""
    name = getattr(y, "name", None) if hasattr(y, "index") else None
    name = name if isinstance(name, str) and name.strip() else "y"
    while column_key(name) in taken:
        name += " (target)"
    return name


def rows_by_site(sites: Any, n_rows: int) -> dict[str, Ints]:
    labels = np.asarray(sites, dtype=object)
    if labels.ndim != 1:
        raise InputError(
            f"sites has the shape {labels.shape}. Give one label for each row, as frame['clinic'], "
            "or set split=N to deal the rows to N sites."
        )
    _check_length("sites", len(labels), n_rows)
    if unlabelled := pd.isna(labels).sum():
        raise InputError(f"sites is missing in {unlabelled:,} rows. Label them, or leave them out.")
    names = pd.Series(map(_site_name, labels))
    rows: dict[str, Ints] = names.groupby(names).indices
    for name in rows:
        check_site_name(name)
    return rows


def named_frame(X: Any, names: Sequence[str]) -> pd.DataFrame:
    return pd.DataFrame(X, copy=False).set_axis(names, axis=1).reset_index(drop=True)


def site_table(X: Any, y: Floats, names: Sequence[str], target: str) -> Table:
    return table_from_frame(pd.concat([named_frame(X, names), pd.Series(y, name=target)], axis=1))


def _site_name(label: object) -> str:
    """7 and 7.0 are one site, since pandas turns the one into the other unasked."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def _check_length(name: str, length: int, n_rows: int) -> None:
    if length != n_rows:
        raise InputError(f"X has {n_rows:,} rows and {name} has {length:,}. Give one for each row.")
