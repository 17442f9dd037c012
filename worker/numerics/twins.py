"""Twins: columns that are equal, or equal but for their sign, once centred and scaled.

Linked genetic markers often are. Twins have the same nodewise lasso, and one of them can stand
for all in the lassos of other columns, so the solver needs only the distinct columns.
"""

from dataclasses import dataclass

import numpy as np

from sparsevote.common.arrays import Floats, Ints, Mask
from sparsevote.worker.numerics.kernels import Unit, correlate
from sparsevote.worker.numerics.threads import spans

_ROUNDING = 1e-13  # in a cell of a unit column
_CELLS_A_STEP = 2**16


@dataclass(frozen=True)
class Twins:
    """Column k equals `sign[k]` times column `distinct[group[k]]`."""

    distinct: Ints  # the first column of each group
    group: Ints  # (d,)
    sign: Floats  # (d,)

    @classmethod
    def none(cls, d: int) -> "Twins":
        return cls(np.arange(d), np.arange(d), np.ones(d))

    @property
    def is_single(self) -> Mask:
        """For each group, whether it has only one column."""
        single: Mask = np.bincount(self.group) == 1
        return single

    def reordered(self, order: Ints) -> "Twins":
        """The same groups, numbered in this order."""
        return Twins(self.distinct[order], np.argsort(order)[self.group], self.sign)


def fingerprints(unit: Unit) -> Floats:
    """Each column's mean product with one random vector. Twins have the same, up to its sign."""
    d, n = unit.shape
    products = np.empty(d)
    correlate(unit, np.random.default_rng(0).standard_normal(n) / n, products)
    return products


def find_twins(unit: Unit, spread: Floats) -> Twins:
    """Group the columns that are twins and have the same spread, and so the same penalty.

    Sorting by fingerprint brings twins together. Each is then compared cell by cell. A pair that
    is missed costs time, and changes no result.
    """
    d, n = unit.shape
    products = fingerprints(unit)
    order = np.argsort(np.abs(products))
    starts = np.flatnonzero(np.diff(np.abs(products[order]), prepend=-1) > _ROUNDING)
    first = np.empty(d, np.int64)
    first[order] = np.repeat(np.minimum.reduceat(order, starts), np.diff(starts, append=d))
    sign = np.where(products * products[first] < 0, -1.0, 1.0)

    suspects = np.flatnonzero(first != np.arange(d))
    for step in spans(len(suspects), _CELLS_A_STEP // n):
        k = suspects[step]
        difference = np.abs(unit[k] - sign[k, None] * unit[first[k]]).max(axis=1)
        same_spread = np.abs(spread[k] - spread[first[k]]) <= _ROUNDING * spread[k]
        unlike = k[(difference > _ROUNDING) | ~same_spread]
        first[unlike], sign[unlike] = unlike, 1.0
    distinct, group = np.unique(first, return_inverse=True)
    return Twins(distinct, group, sign)
