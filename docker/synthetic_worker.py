"""Turns one of Compose's identical replicas into site N: its number, its shard, its worker.

Its arguments are the number of sites, then flags for `sparsevote synth`.
"""

import fcntl
import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

LOCKS = Path("/numbers")  # a volume that all replicas share
LAST_NUMBER = Path.home() / "number"  # outlasts a restart, and goes with the container
PATIENCE_SECONDS = 60


def claim_number(sites: int) -> int:
    """A number is a file lock, so no two replicas can hold one, and a dead one frees its own."""
    last = LAST_NUMBER.read_text() if LAST_NUMBER.exists() else ""
    numbers = sorted(range(1, sites + 1), key=lambda number: str(number) != last)
    deadline = time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:  # replicas that Compose is replacing may still hold them all
        for number in numbers:
            if try_lock(LOCKS / str(number)):
                LAST_NUMBER.write_text(str(number))
                return number
        time.sleep(0.5)
    sys.exit(f"error: All {sites} sites are taken. For more workers, set WORKERS and not --scale.")


def try_lock(path: Path) -> bool:
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o644)
    with suppress(BlockingIOError):
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        os.set_inheritable(descriptor, True)  # the worker holds it for as long as it lives
        return True
    os.close(descriptor)
    return False


if __name__ == "__main__":
    sites, *problem = sys.argv[1:]
    number = claim_number(int(sites))
    folder = Path.home() / f"shard-{number}"
    which = ["--sites", sites, "--only", str(number), "--format", "npz", "--out", str(folder)]
    if code := subprocess.call(["sparsevote", "synth", *which, *problem]):
        sys.exit(code)
    (shard,) = folder.glob("*.npz")
    site = ["--data", str(shard), "--certs", f"/certs/site-{number}"]
    os.execvp("sparsevote", ["sparsevote", "worker", *site])
