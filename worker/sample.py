"""A site's rows as one job sees them: X and y in the agreed order, and the fits made on them."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

from sparsevote.common.arrays import Ints
from sparsevote.common.errors import ProtocolError, listing
from sparsevote.common.settings import Missing
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.common.wire.ballot import unpack_indices
from sparsevote.worker.disclosure.policy import MaskedFeatures, Policy
from sparsevote.worker.families.linear import Restricted
from sparsevote.worker.memo import Memo
from sparsevote.worker.numerics import DebiasedFit, Design, centered, debias
from sparsevote.worker.precision import Precision
from sparsevote.worker.tables import Table, prepare

Progress = Callable[[float], None]

_TWIN = 0.95  # |correlation|
_MOST_TWINS = 5


class Sample:
    def __init__(
        self,
        table: Table,
        view: pb.View,
        policy: Policy,
        precision: Precision | None,
        designs: Memo[Design],
    ) -> None:
        """A design is as large as the table, so a site's samples share the room for one."""
        if view.missing not in ("mean", "drop", "error"):
            raise ProtocolError("the rule for missing values is unknown")
        self._shard = prepare(
            table,
            target=view.target,
            drop=view.drop,
            categorical=view.categorical,
            missing=cast(Missing, view.missing),
            allowed=policy.columns,
            min_level_rows=policy.min_level_rows,
        )
        self.rows = self._shard.n_rows
        policy.check_rows(self.rows)
        policy.check_response(self._shard.y)
        added_levels: dict[str, list[str]] = {}
        for category in view.add_levels:
            added_levels.setdefault(category.column, []).extend(category.levels)
        self.schema = self._shard.schema.widened(view.add_numeric, added_levels)
        self._features = MaskedFeatures(self._shard.features(self.schema), policy.min_level_rows)
        self._view = view
        self._policy = policy
        self._precision = precision
        self._profile: Memo[pb.Profile] = Memo(1)
        self._designs = designs
        self._fits: Memo[DebiasedFit] = Memo(2)

    def profile(self) -> pb.Profile:
        return self._profile.get(None, self._describe)

    def design(self) -> Design:
        center, scale = self._view.intercept, self._view.standardize
        return self._designs.get(
            self._view.SerializeToString(),
            lambda: Design(self._features, center=center, scale=scale),
        )

    def fit(self, lasso: pb.Lasso, progress: Progress | None) -> DebiasedFit:
        return self._fits.get(lasso.SerializeToString(), lambda: self._debias(lasso, progress))

    def restricted(self, shortlist: Ints) -> Restricted:
        X, absent = self._features.block(shortlist), self._features.absent(shortlist)
        return Restricted.of(X, self._shard.y, absent, self._view.intercept)

    def twins(self, index: int) -> list[str]:
        """The features most like this one, which a thinned ballot keeps off the shortlist."""
        design = self.design()
        closeness = np.abs(design.correlate_unit(design.unit[index].astype(float))) / self.rows
        closeness[index] = 0
        close = np.flatnonzero(closeness > _TWIN)
        closest = close[np.argsort(-closeness[close].round(6), kind="stable")][:_MOST_TWINS]
        return [self.schema.feature(twin).name for twin in closest]

    def _debias(self, lasso: pb.Lasso, progress: Progress | None) -> DebiasedFit:
        model = unpack_indices(lasso.model_features, self.schema.n_features)
        if len(model) != len(lasso.model_values) or not np.isfinite(lasso.model_values).all():
            raise ProtocolError("the model does not give one finite value for each column")
        residual = self._shard.y
        if len(model):
            residual = residual - self._features.block(model) @ np.array(lasso.model_values)
        unit, _, scale = centered(residual[:, None], self._view.intercept)
        return debias(
            self.design(),
            unit[:, 0] * scale[0],
            penalty=_penalty(lasso.penalty, ("scaled", "cv", "paper")),
            nodewise_penalty=_penalty(lasso.nodewise_penalty, ("scaled", "paper")),
            sigma=_positive(lasso.sigma) if lasso.HasField("sigma") else None,
            precision=self._precision and self._precision.arranged(self.schema, self._shard.target),
            screen=lasso.screen,
            progress=progress,
        )

    def _describe(self) -> pb.Profile:
        notes = self._shard.notes
        return pb.Profile(
            rows=self.rows,
            features=self.schema.n_features,
            fingerprint=self.schema.fingerprint,
            numeric_fingerprint=self.schema.numeric_fingerprint,
            limits=self._policy.limits(self.rows),
            notes=pb.Notes(
                rows_without_target=notes.rows_without_target,
                rows_dropped=notes.rows_dropped,
                cells_filled=notes.cells_filled,
                hidden_levels=notes.hidden_levels,
                masked_columns=self._features.count_masked(),
                unusable=listing(self.schema.unusable, 4),
                empty=listing(self.schema.empty, 4),
                unknown=notes.unknown,
                remarks=notes.remarks,
                constant_target=self.rows > 0 and not centered(self._shard.y[:, None], True)[2][0],
            ),
        )


def _penalty(message: pb.Penalty, rules: tuple[str, ...]) -> Any:
    return message.rule if message.rule in rules else _positive(message.value)


def _positive(value: float) -> float:
    if not 0 < value < np.inf:
        raise ProtocolError("a penalty or the noise level is out of range")
    return value
