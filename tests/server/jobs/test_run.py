import asyncio
from contextlib import closing
from types import SimpleNamespace

from sparsevote.common.settings import make_settings
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.server.jobs.hub import Connection, Hub
from sparsevote.server.jobs.run import Run
from sparsevote.server.jobs.store import Store, StoreError, Submission


def test_a_pause_does_not_count_against_the_sites_timeout(tmp_path, monkeypatch):
    """Storing the first request fails for longer than the timeout. The site is still heard."""
    clock = SimpleNamespace(now=0)
    monkeypatch.setattr(
        "sparsevote.server.jobs.run.time", SimpleNamespace(monotonic=lambda: clock.now)
    )

    class SlowToSave(Store):
        def save(self, record, events=(), entries=(), result=None):
            if entries and clock.now == 0:
                clock.now = 1000
                raise StoreError("The disk is full.")
            super().save(record, events, entries, result)

    async def scenario(store):
        hub, site = Hub(lambda _: None), Connection("oslo", "1", None)
        hub.connections["oslo"] = site
        run = Run(
            store.add(Submission(make_settings({"target": "y", "timeout": 60}), 1)), hub, store
        )
        driving = asyncio.create_task(run.drive())
        request = pb.Request.FromString(await site.outbox.get())
        reply = pb.Reply(job=request.job, step=request.step, progress={"percent": 50})
        run.heard("oslo", reply, reply.SerializeToString())
        await asyncio.wait([driving], timeout=0.2)  # a job that gave the site up would end now
        pending = list(run.job.pending)
        run.cancel()
        await driving
        return pending

    with closing(SlowToSave(tmp_path)) as store:
        assert asyncio.run(scenario(store)) == ["oslo"]
    assert clock.now == 1000
