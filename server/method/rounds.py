"""The exchanges of rounds 1 and 2: whom to ask for what, and what counts as a good reply."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.common.errors import ProtocolError
from sparsevote.common.settings import Settings
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.common.wire import sizes
from sparsevote.common.wire.ballot import Ballot, pack_indices
from sparsevote.common.wire.packing import unpack_array
from sparsevote.common.wire.refits import Estimates, Moments
from sparsevote.server.method.participation import refitters
from sparsevote.server.method.roster import Roster, Steps, sites_named
from sparsevote.server.planning.plan import Plan
from sparsevote.server.statistics.fit import Fit
from sparsevote.server.statistics.pooling import Pool

# A lasso with this penalty chooses no column, in any unit. Every release of a worker takes it.
_CHOOSES_NOTHING = pb.Penalty(value=1e300)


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

    def ballots(
        self, model: Fit | None = None, by_correlation: bool = False
    ) -> Steps[dict[str, Ballot]]:
        """Round 1. With a model, the sites vote on its residuals.

        `by_correlation` has them rank the columns by plain correlation, with no lasso.
        """
        plan = self.plan
        rule = pb.BallotRequest(
            lasso=self._lasso(model, by_correlation),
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

    def estimates(self, shortlist: Ints, with_z: bool = False) -> Steps[dict[str, Estimates]]:
        """Round 2: each site's own least squares, and if asked its debiased z-scores."""
        self.number += 1
        body = pb.EstimatesRequest(lasso=self._lasso() if with_z else None)
        sites = refitters(self.roster, self.roster.active, len(shortlist), own_fit=True)
        return (yield from self._ask_for_estimates(body, shortlist, sites, with_z))

    def debiased_estimates(self, shortlist: Ints) -> Steps[dict[str, Estimates]]:
        """Round 1's values again, in the user's units. Nothing is fitted, so no round begins."""
        body = pb.EstimatesRequest(lasso=self._lasso(), debiased=True)
        sites = refitters(self.roster, self._active_voters(), len(shortlist), own_fit=False)
        return (yield from self._ask_for_estimates(body, shortlist, sites, with_z=False))

    def pool(self, shortlist: Ints) -> Steps[Pool]:
        """Round 2: the sites' moments on the shortlist."""
        size, bytes_per_entry = len(shortlist), self.plan.bytes_per_entry
        means = self.settings.intercept
        body = pb.MomentsRequest(
            shortlist=pack_indices(shortlist, self.plan.n_features), width=bytes_per_entry
        )
        self.number += 1
        replies = yield from self.roster.ask(
            pb.Request(round=self.number, moments_request=body),
            lambda reply: Moments.unpack(reply, size, bytes_per_entry, means=means),
            sizes.moments_bytes(size, bytes_per_entry, means=means),
            refitters(self.roster, self.roster.active, size, own_fit=False),
        )
        self.roster.require(replies)
        return Pool(shortlist, replies)

    def _ask_for_estimates(
        self, body: pb.EstimatesRequest, shortlist: Ints, sites: list[str], with_z: bool
    ) -> Steps[dict[str, Estimates]]:
        size, means = len(shortlist), self.settings.intercept
        body.MergeFrom(pb.EstimatesRequest(shortlist=pack_indices(shortlist, self.plan.n_features)))
        replies = yield from self.roster.ask(
            pb.Request(round=self.number, estimates_request=body),
            lambda reply: Estimates.unpack(reply, size, z=with_z, means=means),
            sizes.estimates_bytes(size, z=with_z, means=means),
            sites,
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

    def _lasso(self, model: Fit | None = None, by_correlation: bool = False) -> pb.Lasso:
        settings = self.settings
        if by_correlation:
            lasso = pb.Lasso(penalty=_CHOOSES_NOTHING, nodewise_penalty=_CHOOSES_NOTHING)
        else:
            lasso = pb.Lasso(
                penalty=_penalty(settings.penalty),
                nodewise_penalty=_penalty(settings.nodewise_penalty),
                screen=self.plan.screen,
            )
        lasso.MergeFrom(
            pb.Lasso(
                sigma=settings.sigma,
                model_features=pack_indices(model.features, self.plan.n_features)
                if model
                else None,
                model_values=model.values.tolist() if model else (),
            )
        )
        return lasso


def _penalty(choice: str | float) -> pb.Penalty:
    return pb.Penalty(rule=choice) if isinstance(choice, str) else pb.Penalty(value=choice)
