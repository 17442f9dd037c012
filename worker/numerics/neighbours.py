"""Each column's most correlated columns, found in time linear in d.

Columns are compared only within small groups: first in runs of adjacent columns, and then, round
after round, among those that are closest to the same two pivot columns. A strongly correlated
pair is likely to share a group in some round, wherever the two stand in the table.
"""

import math
from functools import partial

import numpy as np
from numpy.typing import NDArray

from sparsevote.common.arrays import Ints
from sparsevote.worker.numerics.kernels import Singles, Unit, keep_nearest
from sparsevote.worker.numerics.threads import Crew, spans

_NEIGHBOURS = 8
_ROUNDS = 16
_GROUP = 256  # columns, on average
_MOST_PIVOTS = 64  # beyond a million columns, large groups are cut up instead
_COLUMNS_A_BLOCK = 4096


def nearest_columns(unit: Unit, crew: Crew, share: float) -> NDArray[np.int32]:
    """A row of column numbers for each column, nearest first, padded with −1."""
    d = len(unit)
    rough = unit.astype(np.float32, copy=False)
    nearest = np.full((d, _NEIGHBOURS), -1, np.int32)
    closeness = np.zeros((d, _NEIGHBOURS), np.float32)

    def compare(group: Ints) -> None:  # a round's groups are disjoint, so threads never meet
        columns = rough[group]
        keep_nearest(columns @ columns.T, group, nearest, closeness)

    random = np.random.default_rng(0)
    count = min(math.ceil(math.sqrt(d / _GROUP)), _MOST_PIVOTS)
    labels = np.arange(d) // _GROUP
    for number in range(_ROUNDS):
        if number > 0:
            label = partial(_labels, rough, rough[random.integers(d, size=2 * count)])
            labels = np.concatenate(crew.map(label, spans(d, _COLUMNS_A_BLOCK)))
        crew.map(compare, _groups(labels), share / _ROUNDS)
    return nearest


def _labels(rough: Singles, pivots: Singles, span: slice) -> Ints:
    """Number each column by its closest pivot in each half of the pivots."""
    count = len(pivots) // 2
    closest = np.abs(rough[span] @ pivots.T).reshape(-1, 2, count).argmax(axis=2)
    labels: Ints = closest[:, 0] * count + closest[:, 1]
    return labels


def _groups(labels: Ints) -> list[Ints]:
    order = np.argsort(labels, kind="stable")
    alike = np.split(order, np.flatnonzero(np.diff(labels[order])) + 1)
    return [group[span] for group in alike for span in spans(len(group), 2 * _GROUP)]
