"""What a site refuses to reveal, whatever the center asks."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from sparsevote.common.arrays import Floats, Ints, Mask
from sparsevote.common.errors import SparseVoteError, listing
from sparsevote.common.limits import columns_allowed
from sparsevote.common.schema import column_key
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.worker.tables import Features


class PolicyError(SparseVoteError):
    """The operator's limits forbid a request."""


@dataclass(frozen=True)
class Policy:
    """The defaults are those of `sparsevote worker`."""

    min_rows: int = 10
    max_refit_share: float | None = 1 / 3  # columns in a refit, as a share of the rows
    allow_dense: bool = False
    min_level_rows: int = 3
    targets: tuple[str, ...] | None = None
    columns: tuple[str, ...] | None = None
    max_job_bytes: int | None = None
    require_secure: bool = False
    peers: tuple[str, ...] | None = None  # the other sites of every job
    quote_cells: bool = False  # whether an error sent to the center may show a cell

    def limits(self, rows: int, secure: bool = False) -> pb.Limits:
        """In a secure job the center works out the longest refit, from the rows of all sites."""
        return pb.Limits(
            refit_columns=None if secure else self._refit_columns(rows),
            refit_share=self.max_refit_share if secure else None,
            job_bytes=self.max_job_bytes,
            no_dense=not self.allow_dense,
        )

    def check_secure(self, secure: bool) -> None:
        if (self.require_secure or self.peers is not None) and not secure:
            flag = "--require-secure" if self.require_secure else "--peer"
            raise PolicyError(f"it serves only jobs with --secure (its operator sets {flag})")

    def check_peers(self, others: Collection[str]) -> None:
        if self.peers is not None and set(others) != set(self.peers):
            raise PolicyError(
                f"it joins a secure sum only with exactly {listing(sorted(self.peers))} "
                "(its operator sets --peer)"
            )

    def check_scarce_rows(self, count: int, called: str, secure: bool) -> None:
        """Hold the cases or events to the limits, since a gradient is a mean over those rows.

        A secure sum covers the cases of all sites, so there only the limit on rare values applies.
        """
        if 0 < count < self.min_level_rows:
            least, flag = self.min_level_rows, "--min-level-rows"
        elif count < self.min_rows and not secure:
            least, flag = self.min_rows, "--min-rows"
        else:
            return
        raise PolicyError(f"it has fewer than {least} {called} (its operator sets {flag})")

    def check_target(self, target: str) -> None:
        """With no list of targets, a column that may not be a feature may not be a target."""
        allowed = self.columns if self.targets is None else self.targets
        if allowed is not None and column_key(target) not in map(column_key, allowed):
            raise PolicyError(
                f'it does not allow "{target}" as a target (its operator sets --allow-target)'
            )

    def check_rows(self, rows: int) -> None:
        if rows < self.min_rows:
            raise PolicyError(
                f"it has fewer than {self.min_rows} usable rows (its operator sets --min-rows)"
            )

    def check_response(self, y: Floats) -> None:
        if len(y) and _rare(y[:, None], self.min_level_rows)[0][0]:
            raise PolicyError(
                f"its target singles out fewer than {self.min_level_rows} rows "
                "(its operator sets --min-level-rows)"
            )

    def check_dense(self) -> None:
        if not self.allow_dense:
            raise PolicyError("it does not send dense estimates (its operator sets --allow-dense)")

    def check_refit(self, columns: int, rows: int) -> None:
        most = self._refit_columns(rows)
        if most is not None and columns > most:
            raise PolicyError(
                f"it refits at most {most} columns, not {columns} "
                "(its operator sets --max-refit-share)"
            )

    def check_bytes(self, total: int) -> None:
        if self.max_job_bytes is not None and total > self.max_job_bytes:
            raise PolicyError(
                f"it sends at most {self.max_job_bytes:,} bytes a job "
                "(its operator sets --max-job-bytes)"
            )

    def _refit_columns(self, rows: int) -> int | None:
        if self.max_refit_share is None:
            return None
        return columns_allowed(rows, self.max_refit_share)


# For rows that belong to the analyst anyway.
UNRESTRICTED = Policy(
    min_rows=0, max_refit_share=None, allow_dense=True, min_level_rows=1, quote_cells=True
)


class MaskedFeatures:
    """Features in which a column that singles out a few rows holds its common value throughout.

    The moments of such a column would give away those rows' other values.
    """

    def __init__(self, features: Features, min_rows: int) -> None:
        self._features = features
        self._min_rows = min_rows
        self.shape = features.shape

    def block(self, indices: Ints) -> Floats:
        block = self._features.block(indices)
        if self._min_rows > 1:
            masked, common = _rare(block, self._min_rows)
            block[:, masked] = common[masked]
        return block

    def absent(self, indices: Ints) -> Mask:
        return self._features.absent(indices)

    def count_masked(self) -> int:
        rows, columns = self.shape
        if self._min_rows <= 1 or rows * columns == 0:
            return 0
        pieces = np.array_split(np.arange(columns), min(rows * columns // 2**21 + 1, columns))
        return sum(
            int(_rare(self._features.block(piece), self._min_rows)[0].sum()) for piece in pieces
        )


def _rare(block: Floats, min_rows: int) -> tuple[Mask, Floats]:
    """Which columns single out fewer than `min_rows` rows, and each one's common value."""
    low, high = block.min(axis=0), block.max(axis=0)
    at_low, at_high = (block == low).sum(axis=0), (block == high).sum(axis=0)
    rarer, commoner = np.minimum(at_low, at_high), np.maximum(at_low, at_high)
    masked = (low < high) & (rarer < min_rows)
    masked &= commoner >= min(2, len(block) - 1)
    # Cells that were filled in hold the mean, and do not count as a third value.
    suspects = np.flatnonzero(masked)
    values = block[:, suspects]
    filled = np.abs(values - values.mean(axis=0)) <= 1e-6 * (high - low)[suspects]
    others = len(block) - commoner[suspects] - filled.sum(axis=0)
    masked[suspects] = others < min_rows
    return masked, np.where(at_low >= at_high, low, high)
