"""Tables from Parquet files."""

from pathlib import Path

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq

from sparsevote.common.errors import InputError
from sparsevote.worker.tables.cells import EXACT_INTEGERS
from sparsevote.worker.tables.limits import check_size
from sparsevote.worker.tables.options import ReadOptions
from sparsevote.worker.tables.table import Table
from sparsevote.worker.tables.text_column import NO_VALUE, Kind
from sparsevote.worker.tables.typed_columns import TypedColumns

_BATCH_COLUMNS = 1_000  # an open column costs Arrow far more than a few hundred values do


def read_parquet(path: Path, options: ReadOptions) -> Table:
    try:
        with pq.ParquetFile(path) as file:
            return _read(file, path.name, options)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError) as error:
        raise InputError(
            f"{path.name} is a Parquet file that is damaged or cut short. Save or copy it again."
        ) from error
    finally:
        pa.default_memory_pool().release_unused()


def _read(file: pq.ParquetFile, label: str, options: ReadOptions) -> Table:
    names, n_rows = file.schema_arrow.names, file.metadata.num_rows
    check_size(label, n_rows, len(names))
    columns = TypedColumns(np.empty((n_rows, len(names)), order="F"), options.decimal)
    for start in range(0, len(names), _BATCH_COLUMNS):
        wanted = names[start : start + _BATCH_COLUMNS]
        batch = file.read(wanted, use_threads=False)
        column_of = dict(zip(batch.column_names, batch.columns, strict=True))
        for position, name in enumerate(wanted, start):
            _add(columns, position, column_of[name].combine_chunks())
    return columns.table(names, label, "Parquet")


def _add(columns: TypedColumns, position: int, array: pa.Array) -> None:
    if pa.types.is_dictionary(array.type):
        array = array.dictionary_decode()
    if pa.types.is_decimal(array.type):  # by way of text, which rounds as a CSV file would
        array = array.cast(pa.string()).cast(pa.float64())
    if pa.types.is_floating(array.type) or pa.types.is_integer(array.type):
        values = columns.values[:, position]
        values[:] = array.to_numpy(zero_copy_only=False)
        # Long integer codes are kept as text too, since float64 would merge them.
        if pa.types.is_floating(array.type) or not (np.abs(values) >= EXACT_INTEGERS).any():
            return
    if pa.types.is_nested(array.type) or isinstance(array.type, pa.BaseExtensionType):
        codes = np.arange(len(array), dtype=np.int32)
        columns.add_objects(position, codes, array.to_pylist(), Kind.UNUSABLE)
        return
    kind = Kind.UNUSABLE if pa.types.is_temporal(array.type) else None
    encoded = pc.dictionary_encode(array.cast(pa.string()) if kind else array)
    codes = encoded.indices.fill_null(NO_VALUE).to_numpy()
    columns.add_objects(position, codes, encoded.dictionary.to_pylist(), kind)
