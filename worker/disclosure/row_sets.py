"""Keeps a site from answering on two sets of rows that differ by only a few.

Subtracting the sums of one set from those of the other would leave those few rows. So the site
remembers each set that it has answered on, and sets rows aside until a new one is far enough from
them all. "A few" is fewer than `--min-level-rows`.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from sparsevote.common.arrays import Ints, Mask
from sparsevote.worker.disclosure.memory import RowSet, SiteMemory
from sparsevote.worker.disclosure.policy import Policy, PolicyError
from sparsevote.worker.disclosure.row_hashes import Hashes, hash_rows, identifying_columns
from sparsevote.worker.tables import Table

_MOST_TRIES = 8


class RowGuard:
    """Chooses the rows of one table that a job may use."""

    def __init__(self, table: Table, policy: Policy, memory: SiteMemory) -> None:
        self._table = table
        self._policy = policy
        self._memory = memory
        self._keys: dict[tuple[str, ...], Hashes] = {}

    def admit(self, wanted: Table) -> Table:
        """These rows, less any that are set aside. The same rows always get the same answer."""
        if not self._policy.guards_rows or wanted.n_rows == 0:
            return wanted
        self._policy.check_rows(wanted.n_rows)
        with self._memory.lock:
            # The order of their hashes says which rows go first. A center cannot know that order,
            # and it is the same wherever the same rows are served.
            rows = np.searchsorted(self._table.rows, wanted.rows)
            rows = rows[np.argsort(self._hashes[rows], kind="stable")]
            columns = tuple(self._columns)
            keys = self._keys_of(rows, columns)
            asked = self._memory.digest_of(keys)
            if known := self._memory.row_set_for(asked):
                rows = rows[np.isin(keys, known.keys)]
            else:
                rows = self._far_from_earlier_sets(rows)
                self._memory.add_row_set(RowSet(columns, asked, self._keys_of(rows, columns)))
        return replace(wanted, rows=self._table.rows[np.sort(rows)])

    def _far_from_earlier_sets(self, rows: Ints) -> Ints:
        least, columns = self._policy.min_level_rows, tuple(self._columns)
        # A set from before the file gained a column is compared on the columns that it had.
        earlier = [
            each
            for each in self._memory.row_sets
            if self._columns.keys() >= set(each.columns)
            and np.isin(self._keys_of(rows, each.columns), each.keys).any()
        ]
        alike = [each.keys for each in self._memory.row_sets if each.columns == columns]
        exposed_before = _exposed_rows(alike, least)
        for _ in range(_MOST_TRIES):
            rows = self._far_from_each(rows, earlier)
            if len(rows) < max(self._policy.min_rows, 1):
                break
            if _exposed_rows([*alike, self._keys_of(rows, columns)], least) <= exposed_before:
                return rows
            rows = rows[least:]
        raise PolicyError(
            f"its rows differ by fewer than {least} from those of earlier jobs, and it cannot set "
            "enough of them aside (its operator sets --min-level-rows)"
        )

    def _far_from_each(self, rows: Ints, earlier: Sequence[RowSet]) -> Ints:
        """Set rows aside until, beside each earlier set, neither side has only a few of its own.

        The sides count apart: one row added and two removed would show as one positive direction
        among negative ones.
        """
        least, count_before = self._policy.min_level_rows, None
        while len(rows) != count_before:
            count_before = len(rows)
            for each in earlier:
                shared = np.isin(self._keys_of(rows, each.columns), each.keys)
                if 0 < np.count_nonzero(~shared) < least:
                    rows, shared = rows[shared], shared[shared]
                if 0 < (n_gone := len(each.keys) - np.count_nonzero(shared)) < least:
                    rows = np.delete(rows, np.flatnonzero(shared)[: least - n_gone])
        return rows

    def _keys_of(self, rows: Ints, columns: tuple[str, ...]) -> Hashes:
        """The keyed hashes of these rows. Equal rows are numbered, so that each has its own."""
        if columns not in self._keys:
            is_current = columns == tuple(self._columns)
            positions = [self._columns[name] for name in columns]
            hashes = self._hashes if is_current else hash_rows(self._table, positions)
            self._keys[columns] = self._memory.keyed(hashes)
        keys = self._keys[columns][rows]
        order = np.argsort(keys, kind="stable")
        repeats = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
        keys[order] += repeats.astype(np.uint64)
        return keys

    @cached_property
    def _columns(self) -> dict[str, int]:
        return identifying_columns(self._table)

    @cached_property
    def _hashes(self) -> Hashes:
        return hash_rows(self._table, list(self._columns.values()))


def _exposed_rows(sets: Sequence[Hashes], least: int) -> int:
    """How many rows lie in groups of a few that adding and subtracting whole sets would isolate.

    All the rows, less a training set and a held-out set, can leave one row, although no two of
    the three are close. A group here is the rows that belong to just the same sets.
    """
    if len(sets) < 3:
        return 0
    keys = np.unique(np.concatenate(sets))
    membership: Mask = np.column_stack([np.isin(keys, each) for each in sets])
    groups, sizes = np.unique(membership, axis=0, return_counts=True)
    vectors, singular_values, _ = np.linalg.svd(groups.astype(float), full_matrices=False)
    leverages = (vectors[:, singular_values > 1e-8] ** 2).sum(axis=1)
    return int(sizes[(leverages > 1 - 1e-8) & (sizes < least)].sum())
