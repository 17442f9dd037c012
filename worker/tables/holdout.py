"""The rows that `--holdout` sets aside. The draw looks at no value but the subject's name."""

import hashlib
import math
from typing import NamedTuple

import numpy as np

from sparsevote.common.arrays import Floats, Ints, Mask
from sparsevote.worker.tables.table import Table


class Rows(NamedTuple):
    """Rows with a known outcome, on which a model can be scored."""

    table: Table
    outcome: Floats  # (n, 1), or (n, 2) with an event
    subjects: Ints | None  # (n,), if a column names them


class Holdout(NamedTuple):
    share: float
    seed: int

    def draw(self, n_rows: int, subjects: Ints | None = None) -> Mask:
        """Which of a table's rows are held out. A subject's rows stay together."""
        if subjects is None:
            return self._draw_units(n_rows)
        _, first_rows, subject_of_row = np.unique(subjects, return_index=True, return_inverse=True)
        order_of_appearance = np.argsort(np.argsort(first_rows))
        return self._draw_units(len(first_rows))[order_of_appearance[subject_of_row]]

    def _draw_units(self, count: int) -> Mask:
        """Cut the units into runs of 1 / share, and take one from each run at random.

        So the share is met to within one unit, and a row added at the end moves no other. The
        random numbers come from a hash, since numpy's generators may change between releases.
        """
        n_runs = math.ceil(count * self.share) + 1
        starts = np.ceil(np.arange(n_runs + 1) / self.share - 1e-9)
        stream = hashlib.shake_128(f"{self.seed} {self.share!r}".encode()).digest(4 * n_runs)
        picks = starts[:-1] + np.floor(np.frombuffer(stream, "<u4") / 2**32 * np.diff(starts))
        held = np.zeros(count, dtype=bool)
        held[picks[picks < count].astype(np.int64)] = True
        return held
