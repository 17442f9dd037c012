"""Two jobs on one shard in a fresh process, as a worker runs them. solver.py starts this."""

import json
import re
import sys
import time
from pathlib import Path

from sparsevote.common.settings import make_settings
from sparsevote.runners.in_process import run_sites
from sparsevote.worker.numerics import warm_up
from sparsevote.worker.serving import agent  # noqa: F401  (a worker's memory includes gRPC)
from sparsevote.worker.site import Site
from sparsevote.worker.tables import read_table


def peak_bytes() -> int:
    """Of resident memory. getrusage would also count the parent's memory before the exec."""
    (kilobytes,) = re.findall(r"VmHWM:\s+(\d+)", Path("/proc/self/status").read_text())
    return 1024 * int(kilobytes)


def main(path: Path) -> None:
    warm_up()
    start = time.process_time()
    sites = {"site": Site(read_table(path))}
    result, _ = run_sites(make_settings({"target": "y"}), sites)
    middle = time.process_time()
    run_sites(make_settings({"target": "y", "budget": 1000}), sites)
    figures = {
        "first": middle - start,
        "second": time.process_time() - middle,
        "peak": peak_bytes(),
        "found": len(result.coefficients),
    }
    print(json.dumps(figures))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
