"""The array types that cross module boundaries."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Mask = NDArray[np.bool_]


def real_array(values: ArrayLike) -> NDArray[Any] | None:
    """The values as an array of real numbers, or None if they cannot be one.

    Values that are already such an array are not copied.
    """
    try:
        array = np.asarray(values)
        if array.dtype.kind == "O":
            array = array.astype(np.float64)
    except (TypeError, ValueError):
        return None
    return array if array.dtype.kind in "biuf" else None
