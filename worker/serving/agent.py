"""Carries a site's requests and replies over one gRPC stream, and redials when it breaks."""

import asyncio
import secrets
import threading
import time
from collections import Counter
from collections.abc import Awaitable, Callable
from concurrent.futures import Executor
from dataclasses import dataclass, field

import grpc

from sparsevote.common.errors import CenterError
from sparsevote.common.ledger import Entry, reply_entry, request_entry
from sparsevote.common.limits import MAX_OPEN_JOBS
from sparsevote.common.logs import log
from sparsevote.common.network.channels import (
    INSTANCE_KEY,
    NAME_KEY,
    PIECES_KEY,
    PROTOCOL,
    PROTOCOL_KEY,
    Endpoint,
)
from sparsevote.common.network.diagnosis import lasting_fault
from sparsevote.common.network.reverse_proxy import proxy_fault
from sparsevote.common.stubs import jobs_pb2, jobs_pb2_grpc, site_pb2_grpc
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.worker.disclosure.policy import PolicyError
from sparsevote.worker.disclosure.site_log import AuditLog
from sparsevote.worker.serving.upload import FIRST_PIECE_BYTES, Upload
from sparsevote.worker.site import Responder

_REDIAL_SECONDS = 0.5
_REMINDER_SECONDS = 30
_ASKING_SECONDS = 2
_QUIET_SECONDS = 1.0  # between reports of progress, of which there are at most three
_DISMISSALS = (
    grpc.StatusCode.ALREADY_EXISTS,
    grpc.StatusCode.FAILED_PRECONDITION,
    grpc.StatusCode.INVALID_ARGUMENT,
    grpc.StatusCode.PERMISSION_DENIED,
    grpc.StatusCode.UNIMPLEMENTED,
)

_Outbox = asyncio.Queue[tuple[pb.Request, pb.Reply]]


class _Abandoned(Exception):
    """Raised inside a computation that nobody waits for any more."""


@dataclass
class _Work:
    """A job's latest request. It outlives the stream that brought it."""

    request: pb.Request
    outbox: _Outbox  # of the stream on which it was last asked
    reply: pb.Reply | None = None
    upload: Upload | None = None  # of the reply, if it goes in pieces
    abandoned: threading.Event = field(default_factory=threading.Event)


class Agent:
    def __init__(
        self,
        name: str,
        site: Responder,
        center: Endpoint,
        executor: Executor,
        audit: AuditLog | None = None,
    ) -> None:
        self._name = name
        self._site = site
        self._center = center
        self._executor = executor
        self._audit = audit
        self._metadata = grpc.aio.Metadata(
            (PROTOCOL_KEY, str(PROTOCOL)),
            (NAME_KEY, name.encode()),
            (INSTANCE_KEY, secrets.token_hex(8)),
        )
        self._work: dict[int, _Work] = {}
        self._bytes_sent: Counter[int] = Counter()
        self._complained_at = -float("inf")
        self._last_fault = ""

    async def run(self) -> None:
        """Serve until cancelled. Raises CenterError if the center will never take this site."""
        try:
            async with self._center.aio_channel() as channel:
                while True:
                    try:
                        await self._converse(channel)
                    except grpc.aio.AioRpcError as error:
                        await self._judge(error, channel)
                    await asyncio.sleep(_REDIAL_SECONDS)
        finally:
            for work in self._work.values():
                work.abandoned.set()

    async def _converse(self, channel: grpc.aio.Channel) -> None:
        stream = site_pb2_grpc.SiteServiceStub(channel).Join(metadata=self._metadata)
        outbox: _Outbox = asyncio.Queue()
        receipts: asyncio.Queue[pb.Receipt] = asyncio.Queue()
        welcome = await stream.initial_metadata()
        if welcome.get(PROTOCOL_KEY):
            log.info("Site %s joined the center at %s.", self._name, self._center)
            self._complained_at = -float("inf")

        async def listen() -> None:
            async for request in stream:
                if request.HasField("receipt"):
                    receipts.put_nowait(request.receipt)
                else:
                    self._take(request, outbox)

        async def write(reply: pb.Reply) -> None:
            try:
                await stream.write(reply)
            except (asyncio.InvalidStateError, grpc.aio.AioRpcError):
                await asyncio.Future()  # `listen` learns why the stream ended

        async def speak() -> None:
            while True:
                request, reply = await outbox.get()
                if welcome.get(PIECES_KEY) and reply.ByteSize() > FIRST_PIECE_BYTES:
                    await self._send_long(request, reply, write, receipts)
                else:
                    await write(self._cleared(request, reply))

        tasks = [asyncio.create_task(listen()), asyncio.create_task(speak())]
        try:
            done, _ = await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
            done.pop().result()
        finally:
            for task in tasks:
                task.cancel()
            stream.cancel()

    async def _send_long(
        self,
        request: pb.Request,
        reply: pb.Reply,
        write: Callable[[pb.Reply], Awaitable[None]],
        receipts: asyncio.Queue[pb.Receipt],
    ) -> None:
        """Send a reply in pieces. One that resumes is not logged or charged a second time."""
        work = self._work.get(request.job)
        if work is None or work.reply is not reply:  # the job has moved on
            return
        if work.upload is None or work.upload.is_done:
            cleared = self._cleared(request, reply)
            if cleared is not reply:
                await write(cleared)
                return
            work.upload = Upload(reply)
        await work.upload.send(write, receipts, work.abandoned.is_set)

    async def _judge(self, error: grpc.aio.AioRpcError, channel: grpc.aio.Channel) -> None:
        """A dismissal or a TLS error ends the worker. Any other fault may pass, as a proxy's."""
        details = error.details() or ""
        from_proxy = proxy_fault(str(self._center), details)
        if error.code() in _DISMISSALS and not from_proxy:
            raise CenterError(
                f"The center at {self._center} turned site {self._name} away: {details}"
            )
        if details != self._last_fault:
            self._last_fault = details
            if fault := await asyncio.to_thread(lasting_fault, self._center, details):
                raise CenterError(fault)
        if time.monotonic() - self._complained_at > _REMINDER_SECONDS:
            if from_proxy:
                from_proxy = await self._ask_proxy(channel) or from_proxy
            log.info("Waiting for the center at %s: %s", self._center, from_proxy or details)
            self._complained_at, self._last_fault = time.monotonic(), ""  # and look again

    async def _ask_proxy(self, channel: grpc.aio.Channel) -> str | None:
        """Why a proxy refuses a single call, if it does.

        nginx resets a stream that it has refused, and gRPC then often loses the HTTP status.
        """
        try:
            await jobs_pb2_grpc.JobServiceStub(channel).Identify(
                jobs_pb2.IdentifyRequest(), timeout=_ASKING_SECONDS
            )
        except grpc.aio.AioRpcError as error:
            return proxy_fault(str(self._center), error.details() or "")
        return None

    def _take(self, request: pb.Request, outbox: _Outbox) -> None:
        if request.HasField("probe"):
            outbox.put_nowait((request, pb.Reply(probe=pb.Probe())))
            return
        self._record(request.job, request_entry(self._name, request, request.ByteSize()), request)
        work = self._work.get(request.job)
        if work is not None and work.request == request:
            work.outbox = outbox
            if work.reply is not None:
                outbox.put_nowait((request, work.reply))
            return
        self._abandon(request.job)
        if request.HasField("close"):
            del self._bytes_sent[request.job]
            return
        if len(self._work) >= 2 * MAX_OPEN_JOBS:  # jobs that ended while this site was away
            self._abandon(next(iter(self._work)))
        work = self._work[request.job] = _Work(request, outbox)
        self._executor.submit(self._compute, work, asyncio.get_running_loop())

    def _abandon(self, job: int) -> None:
        if work := self._work.pop(job, None):
            work.abandoned.set()

    def _compute(self, work: _Work, loop: asyncio.AbstractEventLoop) -> None:
        """Runs off the event loop, which must stay free to answer probes and take other jobs."""
        request, told, told_at = work.request, 0, time.monotonic()

        def post(reply: pb.Reply) -> None:
            if not work.abandoned.is_set():
                work.reply = None if reply.HasField("progress") else reply
                work.outbox.put_nowait((request, reply))

        def progress(fraction: float) -> None:
            nonlocal told, told_at
            if work.abandoned.is_set():
                raise _Abandoned
            quarters = min(int(4 * fraction), 3)
            sparing = self._site.policy.max_job_bytes is not None
            if quarters > told and time.monotonic() - told_at > _QUIET_SECONDS and not sparing:
                told, told_at = quarters, time.monotonic()
                report = pb.Progress(percent=int(100 * fraction))
                loop.call_soon_threadsafe(
                    post, pb.Reply(job=request.job, step=request.step, progress=report)
                )

        try:
            progress(0)
            reply = self._site.answer(request, progress)
        except _Abandoned:
            return
        except Exception as error:
            log.exception("Site %s failed on job %d.", self._name, request.job)
            reply = self._site.refuse(request, error)
        loop.call_soon_threadsafe(post, reply)

    def _cleared(self, request: pb.Request, reply: pb.Reply) -> pb.Reply:
        """The last stop before the wire: the byte limit, and the site's own log."""
        if reply.HasField("probe"):
            return reply
        if not reply.HasField("refusal"):
            try:
                self._site.policy.check_bytes(self._bytes_sent[request.job] + reply.ByteSize())
                self._bytes_sent[request.job] += reply.ByteSize()
            except PolicyError as error:
                reply = self._site.refuse(request, error)
        entry = reply_entry(self._name, reply, reply.ByteSize(), request.round)
        self._record(request.job, entry, reply)
        return reply

    def _record(self, job: int, entry: Entry, message: pb.Request | pb.Reply) -> None:
        if self._audit is not None:
            self._audit.record(job, entry, message)
        log.info(
            "Job %d, round %d: %s %s, %d bytes.",
            job,
            entry.round,
            "sent" if entry.direction == "up" else "received",
            entry.message,
            entry.bytes,
            extra={"fields": {"job": job, "kind": entry.message, "bytes": entry.bytes}},
        )
