"""A job's inputs as events that can be stored, and played again after a restart."""

import zlib
from collections.abc import Iterable

from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.server.jobs.store import Event
from sparsevote.server.method.job import Job


def take_reply(job: Job, site: str, reply: pb.Reply, data: bytes) -> Event:
    if job.awaits(site, reply):
        event = Event(site, _checksum(job, site), data)
    else:  # a stray reply: only its arrival matters, and not its content
        event = Event(site, 0, b"")
    job.receive(site, reply, len(data))
    return event


def take_absence(job: Job, site: str, reason: str) -> Event:
    event = Event(site, _checksum(job, site), absence=reason)
    job.leave_out(site, reason)
    return event


def replay(job: Job, events: Iterable[Event]) -> int:
    """Give the stored events to a new job, and return how many of them still fit.

    Another release may ask other questions, and old answers must not be taken for theirs.
    """
    count = 0
    for event in events:
        if event.checksum:
            while not job.pending and job.result is None:
                job.advance()
            if event.site not in job.pending or event.checksum != _checksum(job, event.site):
                break
        if event.reply is None:
            job.leave_out(event.site, event.absence or "")
        else:
            job.receive(event.site, pb.Reply.FromString(event.reply), len(event.reply))
        count += 1
    return count


def _checksum(job: Job, site: str) -> int:
    return zlib.crc32(job.pending[site].SerializeToString()) + 1
