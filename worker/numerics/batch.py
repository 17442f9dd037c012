"""Many lassos on the same columns, solved together.

Each is solved exactly on a small working set. One matrix product then checks all of them against
all the columns, and those that fail go round again with their worst violators added.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.sparse import csr_array

from sparsevote.common.arrays import Floats, Ints, Mask
from sparsevote.worker.numerics.kernels import Unit, find_violators, improve

_CANDIDATES = 16  # added to a working set in a round; a larger support may double
_SCORES_A_TILE = 2**18  # 1 MB, so that they are still in the cache when they are scanned
_MOST_ROUNDS = 100

Checkpoint = Callable[[], None]  # called often; it raises to cancel the work


@dataclass(frozen=True)
class Regressors:
    unit: Unit  # (d, n): a column in each row, of root mean square 1 or 0
    rough: Unit  # the same, in float32 where the copy pays for itself
    spread: Floats  # (d,), positive: a column's penalty is divided by it


class Batch:
    """Lasso b minimises ‖r‖² / (2nσ) + σ / 2 + level[b] Σ |β[k]| / spread[k].

    r is the residual of `targets[b]`, whose root mean square should be about 1. σ lies between
    `least_sigma` and 1, so the default is the plain lasso. Lasso b may not use column `own[b]`.
    It ignores the rows `held_out[b]`, where its target must be 0, and with `recenter` it centres
    the columns on the other rows.
    """

    def __init__(
        self,
        regressors: Regressors,
        targets: Floats,
        *,
        least_sigma: float = 1.0,
        own: Ints | None = None,
        held_out: Mask | None = None,
        recenter: bool = False,
        checkpoint: Checkpoint = lambda: None,
    ) -> None:
        count = len(targets)
        self.residual = np.array(targets, np.float64, order="C")
        self._sigma = np.ones(count)
        self._finished = np.ones(count, bool)  # on its working set
        self._regressors = regressors
        self._least_sigma = least_sigma
        self._own = np.full(count, -1) if own is None else own
        self._held_out = np.zeros((0, 0), bool) if held_out is None else held_out
        self._recenter = recenter
        self._checkpoint = checkpoint
        # The first size[b] places of row b hold a lasso's columns and their coefficients.
        self._size = np.zeros(count, np.int64)
        self._support = np.zeros((count, 0), np.int64)
        self._coef = np.zeros((count, 0))

    @property
    def converged(self) -> bool:
        return bool(self._finished.all())

    def coefficients(self) -> csr_array:
        """A row for each lasso."""
        used = np.arange(self._coef.shape[1]) < self._size[:, None]
        starts = np.concatenate([[0], np.cumsum(self._size)])
        shape = len(self._size), len(self._regressors.unit)
        return csr_array((self._coef[used], self._support[used], starts), shape)

    def solve(self, level: Floats) -> None:
        """Solve at these levels, starting from the last solution."""
        pending = np.arange(len(level))
        self.solve_among(level, pending, np.zeros((len(level), 0), np.int64))
        for _ in range(_MOST_ROUNDS):
            violators = self._violators(level, pending)
            failed = violators[:, 0] >= 0
            if not failed.any():
                return
            pending = pending[failed]
            self.solve_among(level, pending, violators[failed])
        self._finished[pending] = False

    def solve_among(self, level: Floats, pending: Ints, candidates: Ints) -> None:
        """Solve the pending lassos on their supports and their rows of `candidates` alone."""
        lacking = self._size.max() + candidates.shape[1] - self._coef.shape[1]
        if lacking > 0:
            room = np.zeros((len(self._size), lacking), np.int64)
            self._support = np.hstack([self._support, room])
            self._coef = np.hstack([self._coef, room])
        improve(
            self._regressors.unit,
            self._regressors.spread,
            pending,
            candidates,
            self._held_out,
            self._recenter,
            level,
            self._least_sigma,
            self._support,
            self._coef,
            self._size,
            self.residual,
            self._sigma,
            self._finished,
        )

    def _violators(self, level: Floats, pending: Ints) -> Ints:
        """The worst for each pending lasso, worst first, padded with −1."""
        unit, rough, spread = self._regressors.unit, self._regressors.rough, self._regressors.spread
        violators = np.full((len(pending), max(_CANDIDATES, self._size.max())), -1)
        gravity = np.zeros(violators.shape)
        residuals = self.residual[pending].astype(rough.dtype)
        width = _SCORES_A_TILE // len(pending)
        for first in range(0, len(unit), width):
            self._checkpoint()
            scores = (residuals @ rough[first : first + width].T).astype(np.float32, copy=False)
            find_violators(
                unit,
                spread,
                first,
                scores,
                pending,
                self.residual,
                self._own,
                level,
                self._sigma,
                violators,
                gravity,
            )
        return violators
