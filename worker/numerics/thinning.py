"""Thinned ballots: one vote for a group of strongly correlated columns."""

import numpy as np

from sparsevote.common.arrays import Ints
from sparsevote.worker.numerics.design import Design
from sparsevote.worker.numerics.threads import serial_blas, spans

_COLUMNS_A_STEP = 256
_LEAST_WALK = 20_000
_WALK_A_VOTE = 20
_ROUNDING = 1e-6  # a correlation that equals the limit does not exceed it, in float32 either


def thin(design: Design, order: Ints, count: int, limit: float) -> Ints:
    """Walk down `order`, and keep up to `count` columns that are unlike those already kept.

    A column is skipped if its |correlation| with a kept one exceeds `limit`. To bound the work,
    the walk ends after 20 columns a vote, or 20,000 if that is more.
    """
    order = order[: max(_LEAST_WALK, _WALK_A_VOTE * count)]
    count = min(count, len(order))
    bar = (limit + _ROUNDING) * design.n_rows
    kept: list[int] = []
    kept_columns = np.empty((count, design.n_rows), design.unit.dtype)
    with serial_blas():
        for step in spans(len(order), min(_COLUMNS_A_STEP, 4 * count)):
            if len(kept) == count:
                break
            indices, columns = order[step], design.unit[order[step]]
            free = np.all(np.abs(columns @ kept_columns[: len(kept)].T) <= bar, axis=1)
            indices, columns = indices[free], columns[free]
            clashes = np.abs(columns @ columns.T) > bar
            skipped = np.zeros(len(indices), bool)
            for i, index in enumerate(indices):
                if not skipped[i] and len(kept) < count:
                    kept_columns[len(kept)] = columns[i]
                    kept.append(index)
                    skipped |= clashes[i]
    return np.array(kept, np.int64)
