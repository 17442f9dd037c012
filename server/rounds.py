"""The exchanges of rounds 1 and 2: whom to ask for what, and what counts as a good reply."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sparsevote.common import sizes
from sparsevote.common.arrays import Floats, Ints
from sparsevote.common.ballot import Ballot, pack_indices
from sparsevote.common.errors import ProtocolError
from sparsevote.common.packing import unpack_array
from sparsevote.common.refits import Estimates, Moments
from sparsevote.common.settings import Settings
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.server.fusion import Fused
from sparsevote.server.participation import refitters
from sparsevote.server.plan import Plan, refit_bytes
from sparsevote.server.roster import Roster, Steps, sites_named

_ZERO_LASSO = 1e300  # a penalty that no column overcomes, in any unit


@dataclass
class Rounds:
    settings: Settings
    plan: Plan
    roster: Roster
    voters: list[str]
    number: int = 0  # of the latest round

    @property
    def rows(self) -> dict[str, int]:
        return {name: self.roster.rows(name) for name in self.roster.members}

    def ballots(self, model: Fused | None = None) -> Steps[dict[str, Ballot]]:
        """With a model, the sites vote on its residuals."""
        plan = self.plan
        rule = pb.BallotRequest(
            lasso=self._lasso(model),
            top=plan.top,
            tau=plan.tau,
            signs=plan.signs,
            grades=plan.grades,
            thinning=plan.thinning,
        )

        def read(reply: pb.Ballot) -> tuple[Ballot, bool]:
            if reply.count > plan.top:
                raise ProtocolError(f"it has {reply.count:,} votes, for at most {plan.top:,}")
            return plan.code.decode(reply.count, reply.bits), reply.unconverged

        self.number += 1
        request = pb.Request(round=self.number, ballot_request=rule)
        limit = sizes.ballot_bytes(plan.code, plan.top)
        replies = yield from self.roster.ask(request, read, limit, self._active_voters())
        self._check_votes(replies, (name for name, (_, failed) in replies.items() if failed))
        return {name: ballot for name, (ballot, _) in replies.items()}

    def dense(self, z_scores: bool) -> Steps[Floats]:
        """The average of the sites' debiased values by row count, or their pooled z-scores."""
        d = self.plan.n_features

        def read(reply: pb.Dense) -> pb.Dense:
            unpack_array(reply.values, d, "<f4")
            return reply

        self.number += 1
        body = pb.DenseRequest(lasso=self._lasso(), z_scores=z_scores)
        request = pb.Request(round=self.number, dense_request=body)
        replies = yield from self.roster.ask(
            request, read, sizes.dense_bytes(d), self._active_voters()
        )
        self._check_votes(replies, (name for name, reply in replies.items() if reply.unconverged))
        total, weights = np.zeros(d), np.zeros(d)
        for name, reply in replies.items():
            values, rows = unpack_array(reply.values, d, "<f4"), self.roster.rows(name)
            total += values * (np.sqrt(rows) if z_scores else rows)
            weights += rows * (values != 0)  # a column that is constant at a site is zero there
        weights = np.maximum(weights, 1)
        return total / (np.sqrt(weights) if z_scores else weights)

    def estimates(self, shortlist: Ints, debiased: bool = False) -> Steps[dict[str, Estimates]]:
        """Debiased values only put dense's choice in the user's units, so they open no round."""
        size, with_z = len(shortlist), self.settings.scheme == "auto"
        body = pb.EstimatesRequest(
            shortlist=pack_indices(shortlist, self.plan.n_features),
            lasso=self._lasso() if with_z or debiased else None,
            debiased=debiased,
        )
        self.number += not debiased
        candidates = self._active_voters() if debiased else self.roster.active
        replies = yield from self.roster.ask(
            pb.Request(round=self.number, estimates_request=body),
            lambda reply: Estimates.unpack(reply, size, z=with_z, means=self.settings.intercept),
            refit_bytes(self.settings, "average", size, 0),
            refitters(self.roster, candidates, size, own_fit=not debiased),
        )
        self.roster.require(replies)
        return replies

    def moments(self, shortlist: Ints) -> Steps[dict[str, Moments]]:
        size, width = len(shortlist), self.plan.width
        body = pb.MomentsRequest(
            shortlist=pack_indices(shortlist, self.plan.n_features), width=width
        )
        self.number += 1
        replies = yield from self.roster.ask(
            pb.Request(round=self.number, moments_request=body),
            lambda reply: Moments.unpack(reply, size, width, means=self.settings.intercept),
            refit_bytes(self.settings, "pooled", size, width),
            refitters(self.roster, self.roster.active, size, own_fit=False),
        )
        self.roster.require(replies)
        return replies

    def _active_voters(self) -> list[str]:
        return [name for name in self.voters if self.roster.members[name].left_out is None]

    def _check_votes(self, voted: Iterable[str], unconverged: Iterable[str]) -> None:
        if not list(voted):
            self.roster.require([])
        if names := list(unconverged):
            self.roster.warn(
                f"The lasso did not converge at {sites_named(names)}, so the votes may be off. "
                "A larger --penalty or --nodewise-penalty converges sooner."
            )

    def _lasso(self, model: Fused | None = None) -> pb.Lasso:
        settings = self.settings
        # A lasso is improved by just those columns that correlate most with its residual.
        marginal = model is not None and settings.goal == "predict"
        return pb.Lasso(
            penalty=_penalty(_ZERO_LASSO if marginal else settings.penalty),
            nodewise_penalty=_penalty(_ZERO_LASSO if marginal else settings.nodewise_penalty),
            sigma=settings.sigma,
            screen=self.plan.screen and not marginal,
            model_features=pack_indices(model.features, self.plan.n_features) if model else None,
            model_values=model.values.tolist() if model else (),
        )


def _penalty(choice: str | float) -> pb.Penalty:
    return pb.Penalty(rule=choice) if isinstance(choice, str) else pb.Penalty(value=choice)
