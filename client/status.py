"""What a center says of its jobs and sites."""

from dataclasses import dataclass

from sparsevote.common.stubs import jobs_pb2 as pb


@dataclass(frozen=True, kw_only=True)
class SiteStatus:
    name: str
    state: str  # "ready", "computing", "late", "disconnected" or "left out"
    percent: int
    awaits_approval: bool = False  # by its operator; `state` is "computing" meanwhile


@dataclass(frozen=True, kw_only=True)
class JobStatus:
    job: int
    state: str  # "waiting", "running", "done", "failed" or "cancelled"
    target: str
    detail: str  # what the job waits for, or why it failed
    round: int = 0
    sites: tuple[SiteStatus, ...] = ()  # only while a job is followed
    kind: str = "fit"  # the command that submitted it
    analyst: str = ""  # who did; empty without TLS


@dataclass(frozen=True, kw_only=True)
class CenterStatus:
    sites: tuple[str, ...]  # connected now
    jobs: tuple[JobStatus, ...]  # the latest, newest first
    warnings: tuple[str, ...] = ()  # of sites whose certificates expire within 30 days


def read_status(message: pb.JobStatus) -> JobStatus:
    return JobStatus(
        job=message.job,
        state=pb.JobStatus.State.Name(message.state).lower(),
        target=message.target,
        detail=message.detail,
        round=message.round,
        kind=message.kind or "fit",
        analyst=message.analyst,
        sites=tuple(
            SiteStatus(
                name=site.name,
                state=pb.SiteStatus.State.Name(site.state).lower().replace("_", " "),
                percent=site.percent,
                awaits_approval=site.awaits_approval,
            )
            for site in message.sites
        ),
    )
