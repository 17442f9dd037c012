"""What a site is told of a job with its first request: who asks, and how far the job may go."""

from sparsevote.common.limits import MAX_SHORTLIST
from sparsevote.common.settings import Settings
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.server.method.schemes import scheme_of
from sparsevote.server.planning.budget import UNLIMITED
from sparsevote.server.planning.plan import Situation

JOB_ID_BYTES = 8


def introduction_of_fit(settings: Settings) -> pb.Introduction:
    """The id is a blank as long as a center's, so that every ledger counts the same bytes."""
    scheme = scheme_of(settings)
    longest_plan = scheme.plan(UNLIMITED, Situation(n_features=MAX_SHORTLIST))
    return pb.Introduction(
        id=bytes(JOB_ID_BYTES),
        shortlist=longest_plan.shortlist_size if longest_plan else MAX_SHORTLIST,
        budget=settings.budget,
        further_passes=settings.passes - 1,
        dense=scheme.objection(pb.Limits(no_dense=True)) is not None,
    )


def introduced(request: pb.Request, introduction: pb.Introduction) -> pb.Request:
    """A copy of the request that carries the introduction."""
    copy = pb.Request(introduction=introduction)
    copy.MergeFrom(request)
    return copy
