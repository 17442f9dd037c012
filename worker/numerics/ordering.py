"""An order of the columns in which related ones stand together.

A nodewise lasso tries the columns near its own first. But sites agree on columns in the order of
their names, which scatters linked markers. A poor order costs time, and changes no result.
"""

from collections.abc import Iterator

import numpy as np

from sparsevote.common.arrays import Ints
from sparsevote.worker.numerics.kernels import Singles, Unit
from sparsevote.worker.numerics.threads import spans

_LEAST_COLUMNS = 2048  # fewer are quick to solve in any order
_COLUMNS_A_PIVOT = 16
_MOST_PIVOTS = 512
_CELLS_A_BLOCK = 2**18
_SAMPLED_PAIRS = 256
# In the mean |correlation| of adjacent columns. A smaller gain does not make up for the loss of a
# true order, such as a chromosome's, which also keeps less close relatives together.
_LEAST_GAIN = 0.1
_GOOD_ENOUGH = 0.5


def related_together(unit: Unit, columns: Ints, places: Ints | None = None) -> Ints:
    """The positions in `columns`, in a better order if one is found, or else as they are.

    `places` says where each of the d columns stands in its file, which is often the best order.
    """
    as_given = np.arange(len(columns))
    if len(columns) < _LEAST_COLUMNS:
        return as_given
    best, closeness = as_given, _adjacent_correlation(unit, columns)
    for order in _other_orders(unit, columns, places):
        if (found := _adjacent_correlation(unit, columns[order])) > closeness + _LEAST_GAIN:
            best, closeness = order, found
        if closeness > _GOOD_ENOUGH:
            break
    return best


def _other_orders(unit: Unit, columns: Ints, places: Ints | None) -> Iterator[Ints]:
    """The cheaper comes first."""
    if places is not None:
        yield np.argsort(places[columns], kind="stable")
    yield _by_pivots(unit, columns)


def _by_pivots(unit: Unit, columns: Ints) -> Ints:
    """Line up some columns so that each resembles the one before, and put the rest beside them."""
    step = max(_COLUMNS_A_PIVOT, len(columns) // _MOST_PIVOTS)
    pivots = _lined_up(unit[columns[::step]].astype(np.float32))
    closest = [
        np.abs(unit[columns[block]].astype(np.float32) @ pivots.T).argmax(axis=1)
        for block in spans(len(columns), _CELLS_A_BLOCK // max(pivots.shape))
    ]
    return np.argsort(np.concatenate(closest), kind="stable")


def _lined_up(pivots: Singles) -> Singles:
    """Start at the first pivot, and go on to the most correlated of those that are left."""
    closeness = np.abs(pivots @ pivots.T)
    line = [0]
    while len(line) < len(pivots):
        closeness[:, line[-1]] = -1
        line.append(int(closeness[line[-1]].argmax()))
    return pivots[line]


def _adjacent_correlation(unit: Unit, columns: Ints) -> float:
    """The mean |correlation| of a column with the next, over evenly spaced pairs."""
    left = np.linspace(0, len(columns) - 2, _SAMPLED_PAIRS).astype(np.int64)
    products = np.einsum("ij,ij->i", unit[columns[left]], unit[columns[left + 1]])
    return float(np.abs(products).mean() / unit.shape[1])
