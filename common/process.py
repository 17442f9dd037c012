"""What a long-running center or worker asks of its operating system."""

import asyncio
import signal
import sys
from collections.abc import Coroutine
from contextlib import ExitStack, suppress
from typing import Any


async def until_signalled(work: Coroutine[Any, Any, None]) -> None:
    """Run `work`, and cancel it cleanly on SIGTERM or Ctrl-C."""
    loop, task = asyncio.get_running_loop(), asyncio.create_task(work)
    with ExitStack() as restore, suppress(asyncio.CancelledError):
        for number in signal.SIGTERM, signal.SIGINT:
            try:
                loop.add_signal_handler(number, task.cancel)
            except NotImplementedError:  # the event loops of Windows
                earlier = signal.signal(number, lambda *_: loop.call_soon_threadsafe(task.cancel))
                restore.callback(signal.signal, number, earlier)
        await task


def allow_many_files() -> None:
    """Raise the limit on open files, where the system has one and allows that.

    Each site is a socket, and the usual soft limit is 1,024.
    """
    if sys.platform != "win32":
        with suppress(ImportError, ValueError, OSError):
            import resource

            soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
            wanted = 2**16 if hard == resource.RLIM_INFINITY else hard
            resource.setrlimit(resource.RLIMIT_NOFILE, (max(soft, wanted), hard))
