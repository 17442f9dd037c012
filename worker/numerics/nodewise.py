"""The nodewise lasso (the paper's Algorithm 1): each column regressed on all the others."""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal

import numpy as np

from sparsevote.common.arrays import Floats, Ints, Mask
from sparsevote.worker.numerics.batch import Batch, Regressors
from sparsevote.worker.numerics.kernels import Unit
from sparsevote.worker.numerics.neighbours import nearest_columns
from sparsevote.worker.numerics.ordering import related_together
from sparsevote.worker.numerics.shortening import shortened
from sparsevote.worker.numerics.sparse_rows import SparseRows
from sparsevote.worker.numerics.threads import Crew, spans
from sparsevote.worker.numerics.twins import Twins, find_twins

NodewisePenalty = Literal["scaled", "paper"] | float

_LEAST_SIGMA = 0.1  # of a column's spread: a twin would otherwise leave no residual at all
_LASSOS_A_BATCH = 512
_MARGIN = 64  # columns on each side of a batch's own, which are tried before the rest
_RESULTS_KEPT = 3
_LEAST_TWIN_SHARE = 0.05
_MOST_COPIED_CELLS = 2**25


@dataclass(frozen=True)
class Decorrelation:
    """What debiasing needs of a precision matrix Ω, for some of the unit columns U."""

    columns: Ints
    rows: SparseRows  # their rows of Ω
    noise: Floats  # ‖U Ω[j]‖ / √n for each
    converged: bool = True

    def apply(self, correlation: Floats) -> tuple[Floats, Floats]:
        """Ω @ correlation and the noise, for all d columns: 0 for those not covered."""
        correction, noise = np.zeros_like(correlation), np.zeros_like(correlation)
        correction[self.columns], noise[self.columns] = self.rows.times(correlation), self.noise
        return correction, noise

    @classmethod
    def joined(cls, parts: Sequence["Decorrelation"]) -> "Decorrelation":
        return cls(
            np.concatenate([part.columns for part in parts]),
            SparseRows.stacked([part.rows for part in parts]),
            np.concatenate([part.noise for part in parts]),
            all(part.converged for part in parts),
        )

    @classmethod
    def marginal(cls, columns: Ints) -> "Decorrelation":
        """The result when every nodewise lasso is zero."""
        ones = np.ones(len(columns))
        return cls(columns, SparseRows(np.ones_like(columns), columns, ones), ones)

    @classmethod
    def of(cls, batch: Batch, columns: Ints, unit: Unit) -> "Decorrelation":
        """Turn the solved lassos of `columns` into their rows of Ω."""
        gamma, residual, n = batch.coefficients(), batch.residual, unit.shape[1]
        tau2 = np.einsum("ij,ij->i", residual, unit[columns]) / n
        rows = gamma.with_entries(columns, -1.0).scaled(-1 / tau2)  # (e − γ) / τ²
        noise = np.sqrt(np.einsum("ij,ij->i", residual, residual) / n) / tau2
        return cls(columns, rows, noise, batch.converged)


@dataclass(frozen=True)
class Rule:
    """A nodewise penalty in the terms of `Batch`."""

    level: float
    spread: Floats
    least_sigma: float

    @classmethod
    def of(cls, penalty: NodewisePenalty, n: int, spread: Floats) -> "Rule":
        rate = math.sqrt(math.log(len(spread)) / n)
        if penalty == "scaled":
            return cls(math.sqrt(2) * rate, np.ones_like(spread), _LEAST_SIGMA)
        return cls(8 * rate if penalty == "paper" else penalty, spread, 1.0)

    @property
    def least_penalty(self) -> float:
        """Of any unit column in the lasso of any other."""
        widest = float(self.spread.max())
        return self.least_sigma * self.level / widest / widest

    def levels(self, columns: Ints) -> Floats:
        with np.errstate(over="ignore"):
            return self.level / self.spread[columns]

    def zero_for(self, columns: Ints) -> Mask:
        """Which columns' lassos must be zero: their penalties are above any correlation."""
        proven: Mask = self.levels(columns) >= self.spread.max()
        return proven


class NodewiseCache:
    """The nodewise lassos of one design. They depend on X alone, so each is solved once."""

    def __init__(self, unit: Unit, spread: Floats, varies: Mask, places: Ints | None) -> None:
        self._unit, self._spread, self._varies, self._places = unit, spread, varies, places
        # The key is the penalty, and whether the result is exact. The newest use comes last.
        self._solved: dict[tuple[NodewisePenalty, bool], Decorrelation] = {}
        self._lock = threading.Lock()

    def exact(
        self, penalty: NodewisePenalty, wanted: Ints, crew: Crew, share: float
    ) -> Decorrelation:
        """Solve the wanted columns, which must vary. The result also has any solved before."""
        return self._get(penalty, True, wanted, crew, share)

    def approximate(self, penalty: NodewisePenalty, crew: Crew, share: float) -> Decorrelation:
        """Every column that varies, regressed on a few neighbours alone: linear in d."""
        return self._get(penalty, False, np.flatnonzero(self._varies), crew, share)

    def _get(
        self, penalty: NodewisePenalty, exact: bool, wanted: Ints, crew: Crew, share: float
    ) -> Decorrelation:
        key = penalty, exact
        with self._turn(crew):
            known = self._solved.get(key) or Decorrelation.marginal(wanted[:0])
            missing = np.setdiff1d(wanted, known.columns, assume_unique=True)
            if len(missing):
                rule = Rule.of(penalty, self._unit.shape[1], self._spread)
                zero = rule.zero_for(missing)
                parts = [known, Decorrelation.marginal(missing[zero])]
                if not zero.all():
                    exactly = partial(_solve_exactly, places=self._places)
                    solve = exactly if exact else _solve_among_neighbours
                    parts += solve(self._unit, rule, missing[~zero], crew, share)
                known = Decorrelation.joined(parts)
            self._solved.pop(key, None)
            self._solved[key] = known
            if len(self._solved) > _RESULTS_KEPT:
                del self._solved[next(iter(self._solved))]
            return known

    @contextmanager
    def _turn(self, crew: Crew) -> Iterator[None]:
        """Wait for another job's work and use it, but stay open to cancellation."""
        while not self._lock.acquire(timeout=0.1):
            crew.checkpoint()
        try:
            yield
        finally:
            self._lock.release()


def _solve_exactly(
    unit: Unit, rule: Rule, columns: Ints, crew: Crew, share: float, places: Ints | None
) -> list[Decorrelation]:
    """Regress each of `columns` on all the others, with one lasso for a group of twins."""
    unit, twins = _distinct_columns(unit, rule.spread, places)
    unit = shortened(unit, rule.least_penalty, crew)
    spread = rule.spread[twins.distinct]
    regressors = Regressors(unit, unit.astype(np.float32, copy=False), spread)
    # A column with a twin may be regressed on itself, which stands for that twin.
    barred = np.where(twins.is_single, np.arange(len(unit)), -1)
    groups, lasso_of_column = np.unique(twins.group[columns], return_inverse=True)

    def solve(span: slice) -> Decorrelation:
        own = groups[span]
        batch = Batch(
            regressors,
            unit[own],
            least_sigma=rule.least_sigma,
            own=barred[own],
            checkpoint=crew.checkpoint,
        )
        nearby = range(max(own[0] - _MARGIN, 0), min(own[-1] + 1 + _MARGIN, len(unit)))
        batch.solve(rule.levels(twins.distinct[own]), likely=nearby)
        return Decorrelation.of(batch, own, unit)

    solved = Decorrelation.joined(crew.map(solve, spans(len(groups), _LASSOS_A_BATCH), share))
    rows = solved.rows.take(lasso_of_column).scaled(twins.sign[columns])
    rows = replace(rows, columns=twins.distinct[rows.columns])
    return [Decorrelation(columns, rows, solved.noise[lasso_of_column], solved.converged)]


def _distinct_columns(unit: Unit, spread: Floats, places: Ints | None) -> tuple[Unit, Twins]:
    """A copy with one column for each group of twins, and with related columns together.

    The columns are left as they are if the copy would be very large, or would save little time.
    """
    d, n = unit.shape
    twins = find_twins(unit, spread)
    if len(twins.distinct) * n > _MOST_COPIED_CELLS:
        return unit, Twins.none(d)
    order = related_together(unit, twins.distinct, places)
    keeps_order = np.array_equal(order, np.arange(len(order)))
    if keeps_order and len(order) > (1 - _LEAST_TWIN_SHARE) * d:
        return unit, Twins.none(d)
    twins = twins.reordered(order)
    return unit[twins.distinct], twins


def _solve_among_neighbours(
    unit: Unit, rule: Rule, columns: Ints, crew: Crew, share: float
) -> list[Decorrelation]:
    """Regress each of `columns` on the few that are most correlated with it."""
    nearest = nearest_columns(unit, crew, 0.8 * share)
    regressors = Regressors(unit, unit, rule.spread)

    def solve(span: slice) -> Decorrelation:
        own = columns[span]
        batch = Batch(regressors, unit[own], least_sigma=rule.least_sigma)
        batch.solve_among(rule.levels(own), np.arange(len(own)), nearest[own].astype(np.int64))
        return Decorrelation.of(batch, own, unit)

    return crew.map(solve, spans(len(columns), 2 * _LASSOS_A_BATCH), 0.2 * share)
