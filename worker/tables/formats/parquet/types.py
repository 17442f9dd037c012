"""What a Parquet file declares about its columns, beyond the way that they are stored."""

import pyarrow as pa

from sparsevote.worker.tables.text_column import Kind

_PANDAS_TIMES = ("period", "timedelta", "datetime")


def declared_kinds(schema: pa.Schema) -> dict[str, Kind]:
    """The columns that are categories, or no features at all, even if they hold numbers."""
    kinds = {field.name: kind for field in schema if (kind := _arrow_kind(field))}
    pandas = schema.pandas_metadata or {}
    for column in pandas.get("columns", ()):
        name = column.get("field_name", column.get("name"))
        if str(column.get("numpy_type")).startswith(_PANDAS_TIMES):
            kinds[name] = Kind.UNUSABLE
        elif column.get("pandas_type") == "categorical":
            kinds.setdefault(name, Kind.CATEGORY)
    for name in pandas.get("index_columns", ()):
        if isinstance(name, str):  # a range is described in place, and has no column
            kinds[name] = Kind.UNUSABLE
    return kinds


def is_compound(data_type: pa.DataType) -> bool:
    """Whether the cells are lists, records or a library's own objects."""
    return pa.types.is_nested(data_type) or isinstance(data_type, pa.BaseExtensionType)


def _arrow_kind(field: pa.Field) -> Kind | None:
    # An extension type that this process has not registered arrives as its bare storage.
    is_extension = b"ARROW:extension:name" in (field.metadata or {})
    if is_extension or is_compound(field.type) or pa.types.is_temporal(field.type):
        return Kind.UNUSABLE
    return Kind.CATEGORY if pa.types.is_dictionary(field.type) else None  # R's factors, too
