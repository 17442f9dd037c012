"""The processes of a local run: `python -m sparsevote.runners.hosted center|sites`.

Each takes its orders as JSON lines on stdin and reports on stdout, in UTF-8 whatever the system's
own encoding. When stdin closes it ends, so not even a killed parent leaves it behind.

The parent imports this module before it starts them, so each role imports its libraries itself.
"""

import gc
import logging
import os
import sys
import tempfile
import threading
from importlib import import_module
from pathlib import Path
from queue import SimpleQueue

import msgspec

from sparsevote.common.errors import InputError, SparseVoteError
from sparsevote.common.logs import start_logging
from sparsevote.runners.sources import Share

# Imports make many objects and little garbage. Python's default would search them every 700.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
# The solver has its own threads. A second site keeps the CPUs busy outside the solver.
_SITES_AT_ONCE = 2


class Report(msgspec.Struct):
    """What a process tells its parent: that it is ready, has failed, or needs time to compile."""

    port: int = 0
    sites: int = 0
    compiling: bool = False
    error: str = ""
    bad_input: bool = False


def _tell(report: Report) -> None:
    sys.stdout.buffer.write(msgspec.json.encode(report) + b"\n")
    sys.stdout.buffer.flush()


async def _host_center() -> None:
    import asyncio

    from sparsevote.common.network.channels import Endpoint
    from sparsevote.server.network.serving import serving

    with tempfile.TemporaryDirectory(prefix="sparsevote-") as state:
        async with serving(Endpoint("127.0.0.1", 0), Path(state)) as endpoint:
            _tell(Report(port=endpoint.port))
            await asyncio.to_thread(_prepare_center)


def _prepare_center() -> None:
    """Load what the statistics will need for each goal that the parent names, until stdin closes.

    The center would do that after round 1, and is idle before.
    """
    for line in sys.stdin.buffer:
        import_module("scipy.special")
        if msgspec.json.decode(line) == "predict":
            import_module("sklearn.linear_model")


async def _host_sites() -> None:
    orders: SimpleQueue[bytes] = SimpleQueue()

    def follow_parent() -> None:
        for line in sys.stdin.buffer:
            orders.put(line)
        os._exit(0)  # nothing here needs saving, and a lasso in compiled code cannot be stopped

    threading.Thread(target=follow_parent, daemon=True).start()
    import asyncio
    from concurrent.futures import ThreadPoolExecutor

    from sparsevote.common.network.channels import Endpoint
    from sparsevote.common.process import allow_many_files
    from sparsevote.worker.numerics import load_solver
    from sparsevote.worker.numerics.threads import serial_blas, thread_count
    from sparsevote.worker.serving.agent import Agent

    executor = ThreadPoolExecutor(min(thread_count(), _SITES_AT_ONCE))
    sites = msgspec.json.decode(orders.get(), type=Share).load()
    load_solver(before_compiling=lambda: _tell(Report(compiling=True)))
    _tell(Report(sites=len(sites)))
    center = Endpoint("127.0.0.1", int(orders.get()))
    allow_many_files()
    with serial_blas():  # or a site's rounding could depend on what another is doing
        await asyncio.gather(
            *(Agent(name, site, center, executor).run() for name, site in sites.items())
        )
    await asyncio.Future()  # a host with no site waits for its parent too


def main() -> None:
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    import asyncio

    start_logging(level=logging.ERROR)
    try:
        asyncio.run(_host_center() if sys.argv[1] == "center" else _host_sites())
    except SparseVoteError as error:
        _tell(Report(error=str(error), bad_input=isinstance(error, InputError)))
        os._exit(1)
    os._exit(0)  # all is cleaned up, and the parent would wait while Python takes itself apart


if __name__ == "__main__":
    main()
