"""Tables from NumPy arrays: in memory, in an .npz archive, or left on disk in a .npy file."""

import math
import zipfile
import zlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import ArrayLike, NDArray

from sparsevote.common.arrays import real_array
from sparsevote.common.errors import InputError
from sparsevote.worker.tables import cells
from sparsevote.worker.tables.formats.array_file import ArrayFile
from sparsevote.worker.tables.limits import check_size, check_width
from sparsevote.worker.tables.matrix import Matrix
from sparsevote.worker.tables.names import TARGET, Names, default_names
from sparsevote.worker.tables.stamps import stamps_of, wait_until_aged
from sparsevote.worker.tables.table import Table

_DAMAGE = (ValueError, EOFError, SyntaxError, TokenError, zipfile.BadZipFile, zlib.error)


def table_from_arrays(
    X: ArrayLike,
    y: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    label: str = "the array",
) -> Table:
    """A table that shares X's memory. Its columns are `names` or x0, x1, ..., and the target y."""
    X = _real(X, label, "X")
    if X.ndim != 2:
        raise InputError(f"{label}: X has the shape {X.shape}. It must be rows by columns.")
    n_rows, n_columns = X.shape
    check_width(label, n_columns)
    target = None
    if y is not None:
        target = _real(y, label, "y").astype(np.float64)
        if target.shape not in ((n_rows,), (n_rows, 1)):
            raise InputError(
                f"{label}: y has the shape {target.shape}, but X has {n_rows:,} rows. "
                "Give one value of y for each row."
            )
        target = target.reshape(n_rows)
    if names is None:
        columns = default_names(n_columns, y is not None)
    else:
        given = [cells.tidy(cells.spell_object(name, ".")) for name in names]
        if len(given) != n_columns or not all(given):
            raise InputError(
                f"{label} has {sum(map(bool, given)):,} names for the {n_columns:,} columns of X. "
                "Give one name for each column."
            )
        columns = Names.of(given if y is None else [*given, TARGET], label)
    return Table(label, f"{X.dtype.name} array", columns, Matrix(X, target), np.arange(n_rows))


def read_npz(path: Path) -> Table:
    label = path.name
    arrays = {}
    try:
        with zipfile.ZipFile(path) as archive:
            for key in ("X", "y", "columns"):
                if f"{key}.npy" in archive.namelist():
                    with archive.open(f"{key}.npy") as member:
                        arrays[key] = _load(member, label)
    except InputError:
        raise
    except (*_DAMAGE, RuntimeError) as error:  # zipfile's word for a password or a rare method
        raise _damaged(label) from error
    if "X" not in arrays:
        raise InputError(
            f"{label} holds no array named X. Save it with numpy.savez(file, X=X, y=y)."
        )
    names = arrays["columns"].ravel().tolist() if "columns" in arrays else None
    table = table_from_arrays(arrays["X"], arrays.get("y"), names, label)
    return replace(table, form=f"NumPy archive, {table.form}")


def read_npy(path: Path) -> Table:
    """Open NAME.npy. The target is in NAME.y.npy beside it, or else it is the last column."""
    path = path.absolute()  # it is opened again for each read
    label, y_path = path.name, target_path(path)
    stamps = stamps_of([path, y_path])
    wait_until_aged(stamps)
    with path.open("rb") as file:
        shape, fortran_order, dtype = _header(file, label)
        offset = file.tell()
    if stamps[0].size < offset + math.prod(shape) * dtype.itemsize:
        raise _damaged(label)
    try:
        # It takes no memory, and lets the file's shape and type be checked like any array's.
        outline = np.broadcast_to(np.zeros((), dtype), shape)
    except ValueError as error:
        raise _damaged(label) from error
    if y_path.is_file():
        with y_path.open("rb") as file:
            table = table_from_arrays(outline, _load(file, y_path.name), label=label)
        target_source = y_path.name
    else:
        table = _with_last_column_as_target(outline, label)
        target_source = f"the last column (there is no {y_path.name})"
    X = ArrayFile(path, offset, (shape[0], shape[1]), dtype, fortran_order, stamps)
    X.check_unchanged()
    form = f"{table.form} read in pieces, y from {target_source}"
    return replace(table, form=form, matrix=Matrix(X, table.matrix.y))


def target_path(path: Path) -> Path:
    """Where the target of a .npy file is kept."""
    return path.with_suffix(".y.npy")


def _with_last_column_as_target(X: NDArray[Any], label: str) -> Table:
    if X.ndim != 2 or not X.shape[1]:
        return table_from_arrays(X, label=label)
    last = X.shape[1] - 1
    table = table_from_arrays(X[:, :last], np.zeros(len(X)), label=label)
    # Rows to predict have no target, so the last column answers to its own name as well.
    names = replace(table.names, aliases={f"x{last}": TARGET})
    return replace(table, names=names, matrix=Matrix(X))


def _header(file: IO[bytes], label: str) -> tuple[tuple[int, ...], bool, np.dtype[Any]]:
    try:
        first_version = npy.read_magic(file) == (1, 0)
        read = npy.read_array_header_1_0 if first_version else npy.read_array_header_2_0
        shape, fortran_order, dtype = read(file)
    except _DAMAGE as error:
        raise _damaged(label) from error
    if min(shape, default=0) < 0:
        raise _damaged(label)
    if dtype.hasobject:
        raise InputError(
            f"{label} holds pickled Python objects, which are never loaded because they can run "
            "code. Save numbers as floats and names as numpy.array(names, dtype=str)."
        )
    return shape, fortran_order, dtype


def _load(file: IO[bytes], label: str) -> NDArray[Any]:
    shape, _, _ = _header(file, label)
    check_size(label, math.prod(shape[:1]), math.prod(shape[1:]))
    file.seek(0)
    try:
        return npy.read_array(file, allow_pickle=False)
    except _DAMAGE as error:
        raise _damaged(label) from error


def _real(values: ArrayLike, label: str, name: str) -> NDArray[Any]:
    if (array := real_array(values)) is None:
        raise InputError(
            f"{label}: {name} is not an array of real numbers. "
            "Convert it, or give a table with named columns, which may hold text."
        )
    if isinstance(values, np.ma.MaskedArray):
        return np.where(np.ma.getmaskarray(values), np.nan, array)
    return array


def _damaged(label: str) -> InputError:
    return InputError(f"{label} is damaged or cut short. Save or copy it again.")
