"""The loops that Python cannot do quickly. All arrays are C-contiguous.

`unit` (d, n) holds a column of the design in each row, in float32 or float64. Arithmetic on it is
always float64. The other arrays have a row for each lasso of a batch: see `batch.Batch`.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from sparsevote.common.arrays import Floats, Ints, Mask
from sparsevote.worker.numerics.active_set import dot, minimise, subtract, tolerated, violates
from sparsevote.worker.numerics.compiled import kernel, subroutine

Unit = NDArray[Any]
Singles = NDArray[np.float32]

LEAST_WEIGHT = 1e-9  # a smaller penalty would leave a residual that is all rounding
_SINGLE_ROUNDING = 2.0**-24
_STRIDE = 64  # scores that are dismissed together


@kernel
def correlate(unit: Unit, vector: Floats, out: Floats) -> None:
    """Write each column's product with `vector` to `out`."""
    for k in range(len(unit)):
        out[k] = dot(unit[k], vector, len(vector))


@kernel
def find_violators(
    unit: Unit,
    spread: Floats,
    first: int,
    scores: Singles,
    pending: Ints,
    residual: Floats,
    own: Ints,
    level: Floats,
    sigma: Floats,
    violators: Ints,
    gravity: Floats,
) -> None:
    """Update each pending lasso's list of the columns that most violate its optimality.

    `scores` holds rough products of the residuals with the columns from `first` on. One that is
    within its rounding error of the penalty is computed again exactly, so none is misjudged.
    `violators` is kept in order of falling `gravity`: how large each one's product is beside its
    penalty. An empty place has gravity 0.
    """
    n, width, last = unit.shape[1], scores.shape[1], violators.shape[1] - 1
    for p in range(len(pending)):
        b = pending[p]
        r, listed, ranks = residual[b], violators[p], gravity[p]
        error = (n + 4) * _SINGLE_ROUNDING * math.sqrt(n * dot(r, r, n))
        bar = n * sigma[b] * level[b]
        for start in range(0, width, _STRIDE):
            stop = min(start + _STRIDE, width)
            chunk, spreads = scores[p, start:stop], spread[first + start : first + stop]
            if not _any_above(chunk, error, spreads, max(bar, ranks[last])):
                continue
            for i in range(stop - start):
                k, score = first + start + i, abs(np.float64(chunk[i]))
                rank = (score + error) * spreads[i]
                if rank <= max(bar, ranks[last]) or k == own[b]:
                    continue
                penalty = sigma[b] * _weight(level[b], spreads[i])
                sure = violates(max(score - error, 0.0) / n, penalty)
                # Twice the tolerance of the solver, which rounds differently.
                if sure or violates(dot(unit[k], r, n) / n, tolerated(penalty)):
                    _insert(listed, ranks, k, rank)


@kernel
def improve(
    unit: Unit,
    spread: Floats,
    pending: Ints,
    candidates: Ints,
    held_out: Mask,
    recenter: bool,
    level: Floats,
    least_sigma: float,
    support: Ints,
    coef: Floats,
    size: Ints,
    residual: Floats,
    sigma: Floats,
    finished: Mask,
) -> None:
    """Solve each pending lasso on its support and its candidates, which end at the first −1."""
    n, most = unit.shape[1], support.shape[1]
    space, work, scratch = np.empty((most, n)), np.empty((3, most)), np.empty((most + 3, most))
    active = np.empty(most, np.int64)
    for p in range(len(pending)):
        b = pending[p]
        members, r, m = support[b], residual[b], size[b]
        for k in candidates[p]:
            if k < 0:
                break
            if not _among(members, size[b], k):
                members[m], coef[b, m] = k, 0.0
                m += 1
        if m == 0:
            continue

        columns, gram = space[:m], np.empty((m, m))
        correlation, weight, solution = work[0], work[1], work[2, :m]
        for i in range(m):
            column, source = columns[i], unit[members[i]]
            for row in range(n):
                column[row] = source[row]
            if len(held_out):
                _hold_out(column, held_out[b], recenter)
            correlation[i] = dot(column, r, n) / n
            weight[i] = _weight(level[b], spread[members[i]])
            solution[i] = coef[b, i]
        np.dot(columns, columns.T, gram)
        for i in range(m):
            for j in range(m):
                gram[i, j] /= n
        energy = dot(r, r, n) / n
        sigma[b], finished[b] = minimise(
            gram, correlation, energy, weight, solution, least_sigma, active, scratch
        )

        size[b] = 0
        for i in range(m):
            if solution[i] != coef[b, i]:
                subtract(r, solution[i] - coef[b, i], columns[i], n)
            if solution[i] != 0:
                members[size[b]], coef[b, size[b]] = members[i], solution[i]
                size[b] += 1


@kernel
def keep_nearest(
    products: Singles, group: Ints, nearest: NDArray[np.int32], closeness: Singles
) -> None:
    """Update the list of neighbours of each column in a group, from the group's products."""
    length = nearest.shape[1]
    for i in range(len(group)):
        listed, ranks, row = nearest[group[i]], closeness[group[i]], products[i]
        for j in range(len(group)):
            if abs(row[j]) > ranks[length - 1] and j != i and not _among(listed, length, group[j]):
                _insert(listed, ranks, group[j], abs(row[j]))


@subroutine
def _insert(listed: NDArray[Any], ranks: NDArray[Any], k: int, rank: float) -> None:
    """Put k in a list that is in order of falling rank, and push the last one out."""
    place = len(listed) - 1
    while place > 0 and ranks[place - 1] < rank:
        listed[place], ranks[place] = listed[place - 1], ranks[place - 1]
        place -= 1
    listed[place], ranks[place] = k, rank


@subroutine
def _weight(level: float, spread: float) -> float:
    return max(level / spread, LEAST_WEIGHT)


@subroutine
def _any_above(scores: Singles, error: float, spreads: Floats, bar: float) -> bool:
    found = False
    for i in range(len(scores)):
        found |= (abs(scores[i]) + error) * spreads[i] > bar
    return found


@subroutine
def _among(members: NDArray[Any], count: int, k: int) -> bool:
    found = False
    for i in range(count):
        found |= members[i] == k
    return found


@subroutine
def _hold_out(column: Floats, held_out: Mask, recenter: bool) -> None:
    """Zero the held-out rows of a column. With `recenter`, centre it on the other rows."""
    total, count = 0.0, 0
    for row in range(len(column)):
        if not held_out[row]:
            total += column[row]
            count += 1
    mean = total / count if recenter else 0.0
    for row in range(len(column)):
        column[row] = 0.0 if held_out[row] else column[row] - mean
