"""From scikit-learn's X, y and `sites` to tables. Rows pair up by position, never by index."""

import numbers
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array, column_or_1d

from sparsevote.common.arrays import Floats, Ints
from sparsevote.common.errors import InputError
from sparsevote.common.limits import MAX_SITES
from sparsevote.common.text import check_site_name
from sparsevote.runners.sources import numbered_sites
from sparsevote.worker.tables import Table, table_from_arrays, table_from_frame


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


def header(names: Sequence[str]) -> Table:
    """X's columns with no rows. It finds a name's position by the very rules that sites use."""
    return table_from_frame(pd.DataFrame(np.empty((0, len(names))), columns=names), "X")


def target_name(y: Any, columns: Table) -> str:
    """The name of y, made to differ from every column's."""
    name = getattr(y, "name", None) if hasattr(y, "index") else None
    name = name if isinstance(name, str) and name.strip() else "y"
    while columns.names.find(name) is not None:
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


def joined(X: Any, y: Floats, names: Sequence[str], target: str) -> Table:
    if isinstance(X, np.ndarray) and target == "y":  # the one case that needs no copy of X
        return table_from_arrays(X, y, names, "X")
    frame = pd.concat([named_frame(X, names), pd.Series(y, name=target)], axis=1)
    return table_from_frame(frame, "X")


def site_tables(table: Table, sites: Any, split: Any) -> dict[str, Table]:
    """Cut by label, or deal `split` ways. With neither, all rows are one site."""
    if sites is None:
        count, most = 1 if split is None else split, min(table.n_rows, MAX_SITES)
        if not (isinstance(count, numbers.Integral) and 1 <= int(count) <= most):
            raise InputError(f"split is {count!r}. Give a whole number from 1 to {most:,}.")
        return dict(zip(numbered_sites(int(count)), table.deal(int(count)), strict=True))
    if split is not None:
        raise InputError("sites and split both cut the rows into sites. Give one.")
    rows = rows_by_site(sites, table.n_rows)
    if len(rows) > MAX_SITES:
        raise InputError(f"sites names {len(rows):,} sites. Merge them into {MAX_SITES:,} at most.")
    return {site: replace(table, rows=own) for site, own in rows.items()}


def _site_name(label: object) -> str:
    """7 and 7.0 are one site, since pandas turns the one into the other unasked."""
    if isinstance(label, float | np.floating) and float(label).is_integer():
        return str(int(label))
    return str(label)


def _check_length(name: str, length: int, n_rows: int) -> None:
    if length != n_rows:
        raise InputError(f"X has {n_rows:,} rows and {name} has {length:,}. Give one for each row.")
