"""A real center and real workers on loopback, for the length of one job."""

import os
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from importlib import import_module
from typing import TYPE_CHECKING

import msgspec

from sparsevote.common.cpus import usable_cpus
from sparsevote.common.errors import CenterError, InputError
from sparsevote.common.settings import Settings
from sparsevote.runners.hosted import Report
from sparsevote.runners.sources import Share, Sources

if TYPE_CHECKING:
    from sparsevote.model import Model
    from sparsevote.status import JobStatus

_MOST_READERS = 4  # of one table, since each process reads all of it
_JOIN_SECONDS = 0.005
_STOP_SECONDS = 5
_NEW_PROCESS_GROUP = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)  # only Windows has it
_COMPILING = "Compiling the solver for this machine. Only the first run waits for this."


def fit_locally(
    sources: Sources,
    settings: Settings,
    on_status: Callable[["JobStatus"], None],
    on_note: Callable[[str], None] = lambda _: None,
) -> "Model":
    """Start a center and the sites' processes, run one job, and stop them.

    `on_note` is told of a wait that comes before the job, and so has no status.
    """
    sources.check()
    settings = sources.without_site_column(settings)
    cpus = usable_cpus()
    count = _count_hosts(sources, cpus)
    with ExitStack() as stack:
        # All start before this process first uses gRPC, which does not survive a fork.
        # They stop in the reverse order, so that the center outlasts the sites' streams.
        center = stack.enter_context(_Child("center", 1))
        hosts = [stack.enter_context(_Child("sites", cpus // count)) for _ in range(count)]
        center.tell(settings.goal)
        for number, host in enumerate(hosts):
            host.tell(Share(sources, number, count))
        # This process loads its libraries, for the job and its report, while they load theirs.
        from sparsevote.client import Client

        import_module("sparsevote.report.html")

        note_once = cache(on_note)
        sites = 0
        for host in hosts:
            while (report := host.report()).compiling:
                note_once(_COMPILING)
            sites += report.sites
        port = center.report().port
        for host in hosts:
            host.tell(port)

        def check_children() -> None:
            for child in center, *hosts:
                child.check_alive()

        def watch(status: "JobStatus") -> None:
            check_children()
            on_status(status)

        client = stack.enter_context(Client(f"127.0.0.1:{port}"))
        # Only then is the job submitted, so that no --timeout can cost the user a file.
        while len(client.status().sites) < sites:
            check_children()
            time.sleep(_JOIN_SECONDS)
        return client.wait(client.submit(sites=sites, **settings.as_dict()), watch)


def _count_hosts(sources: Sources, cpus: int) -> int:
    """How many processes share the sites.

    Separate files are read side by side. One table is read whole by every process, so there a
    process must have two CPUs to be worth its start.
    """
    if sources.is_one_table:
        return min(max(cpus // 2, 1), sources.split or cpus, _MOST_READERS)
    return min(max(cpus, 2), len(sources.files))


class _Child:
    """One process of `hosted`, which is stopped on leaving the `with` block."""

    def __init__(self, role: str, threads: int) -> None:
        self._label = "center" if role == "center" else "worker"
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "sparsevote.runners.hosted", role],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=dict.fromkeys(("SPARSEVOTE_THREADS", "OMP_NUM_THREADS"), str(max(threads, 1)))
            | dict(os.environ),
            # Ctrl-C reaches the parent alone, which then stops the rest.
            start_new_session=True,
            creationflags=_NEW_PROCESS_GROUP,
        )

    def __enter__(self) -> "_Child":
        return self

    def __exit__(self, *_: object) -> None:
        try:
            self._process.communicate(timeout=_STOP_SECONDS)  # closes stdin, the sign to stop
        except subprocess.TimeoutExpired:
            pass
        finally:
            self._process.kill()
            self._process.wait()

    def tell(self, order: object) -> None:
        assert self._process.stdin is not None
        with suppress(OSError):  # the child has ended, and `report` says why
            self._process.stdin.write(msgspec.json.encode(order) + b"\n")
            self._process.stdin.flush()

    def report(self) -> Report:
        assert self._process.stdout is not None
        if not (line := self._process.stdout.readline()):
            raise CenterError(
                f"A local {self._label} process ended with code {self._process.wait()}. "
                "If the machine ran out of memory, use fewer columns or separate hosts."
            )
        report = msgspec.json.decode(line, type=Report)
        if report.error:
            raise (InputError if report.bad_input else CenterError)(report.error)
        return report

    def check_alive(self) -> None:
        if self._process.poll() is not None:
            self.report()
