"""Debiasing with a precision matrix that the user knows."""

from typing import Any

import numpy as np

from sparsevote.common.arrays import Floats
from sparsevote.common.errors import InputError
from sparsevote.worker.numerics.design import Design
from sparsevote.worker.numerics.threads import Crew, spans

_ROWS_A_BLOCK = 256
_MOST_CELLS_A_BLOCK = 2**22


def apply_precision(
    design: Design, precision: Any, correlation: Floats, crew: Crew, share: float
) -> tuple[Floats, Floats]:
    """Ω @ correlation, and ‖U Ω[j]‖ / √n for each j, with Ω rescaled to the unit columns U.

    `precision` is in the user's units. It is read a few rows at a time, so it may be mapped.
    """
    from scipy.sparse import csr_array, issparse

    unit, (d, n) = design.unit, design.unit.shape
    sizes = design.scales * design.spread * design.varies
    if issparse(precision):
        precision = csr_array(precision)

    def apply(span: slice) -> tuple[Floats, Floats]:
        with np.errstate(over="ignore", invalid="ignore"):
            if issparse(precision):
                rows = precision[span].astype(np.float64)
                rows.data *= np.repeat(sizes[span], np.diff(rows.indptr))
                rows.data *= sizes[rows.indices]
            else:
                rows = precision[span] * sizes[span, None] * sizes
            directions = rows.astype(unit.dtype, copy=False) @ unit
            noise = np.sqrt(np.einsum("ij,ij->i", directions, directions, dtype=np.float64) / n)
        if not np.isfinite(noise).all():
            raise InputError(
                "The precision matrix has values that are not finite, or far too large for the "
                "columns. Give the inverse of the columns' covariance, in their own units."
            )
        return rows @ correlation, noise

    width = n if issparse(precision) else max(n, d)
    blocks = spans(d, min(_ROWS_A_BLOCK, _MOST_CELLS_A_BLOCK // width))
    corrections, noises = zip(*crew.map(apply, blocks, share), strict=True)
    return np.concatenate(corrections), np.concatenate(noises)
