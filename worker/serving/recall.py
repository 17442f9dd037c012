"""What a center says only once on a stream: a job's introduction, and a long view."""

import copy

from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.common.wire.views import restored


class Recall:
    """Belongs to one stream. The next may lead to another center, whose jobs have these numbers."""

    def __init__(self) -> None:
        self._introductions: dict[int, pb.Introduction] = {}
        self._views: dict[int, pb.View] = {}

    def complete(self, request: pb.Request) -> pb.Introduction | None:
        """Give a request its whole view and take its introduction out. Returns its job's.

        A request then reads the same on every stream and at every site, as a mask requires.
        """
        job = request.job
        if request.HasField("introduction"):
            self._introductions[job] = copy.deepcopy(request.introduction)
            request.ClearField("introduction")
        if request.view.as_before and job in self._views:
            request.view.CopyFrom(restored(request.view, self._views[job]))
        self._views[job] = request.view
        return self._introductions.get(job)

    def forget(self, job: int) -> None:
        self._introductions.pop(job, None)
        self._views.pop(job, None)
