"""Tables from pandas DataFrames."""

from typing import TYPE_CHECKING, Any

import numpy as np

from sparsevote.worker.tables.cells import EXACT_INTEGERS, spell_object
from sparsevote.worker.tables.formats.typed_columns import TypedColumns
from sparsevote.worker.tables.table import Table
from sparsevote.worker.tables.text_column import Kind

if TYPE_CHECKING:
    import pandas as pd


def table_from_frame(frame: "pd.DataFrame", label: str = "the DataFrame") -> Table:
    """The frame's columns, without its index. Rows count from 1 in messages."""
    dtypes = list(frame.dtypes)
    numeric = np.array([dtype.kind in "iuf" for dtype in dtypes], dtype=bool)
    columns = TypedColumns(np.empty(frame.shape, order="F"))
    numbers = frame.iloc[:, numeric].to_numpy(np.float64, na_value=np.nan)
    columns.values[:, numeric] = numbers
    # Long integer codes are kept as text too, since float64 would merge them.
    whole = np.array([dtype.kind in "iu" for dtype in dtypes], dtype=bool)
    numeric[whole] = ~(np.abs(columns.values[:, whole]) >= EXACT_INTEGERS).any(axis=0)
    for position in np.flatnonzero(~numeric).tolist():
        series = frame.iloc[:, position]
        if series.dtype == object:  # as text first: lists have no hash, and True equals 1
            series = series.map(lambda value: spell_object(value, "."), na_action="ignore")
        codes, distinct = series.factorize()
        columns.add_objects(position, codes, distinct.tolist(), _declared_kind(dtypes[position]))
    return columns.table(list(frame.columns), label, "DataFrame")


def _declared_kind(dtype: Any) -> Kind | None:
    if dtype.kind in "mM" or dtype.name.startswith("period"):
        return Kind.UNUSABLE
    return Kind.CATEGORY if dtype.name == "category" else None
