import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from sparsevote import Client
from tests.network.relay import Relay
from tests.problems import make_frames, write_frames


@pytest.fixture
def files(tmp_path):
    return write_frames(make_frames(), tmp_path)


@pytest.fixture
def wordy_files(tmp_path):
    """Makes the files of sites a and b, whose list of columns is a reply of over `size` bytes.

    Only a has the columns with long names, so the center asks for the list and leaves them out.
    """

    def write(size):
        frames = make_frames(rows=(90, 120))
        names = [f"{number:05}".ljust(200, "w") for number in range(size // 200)]
        noise = np.random.default_rng(0).standard_normal((90, len(names))).round(2)
        frames["a"] = frames["a"].join(pd.DataFrame(noise, columns=names))
        return write_frames(frames, tmp_path)

    return write


@pytest.fixture
def client(cluster):
    with Client(cluster.address, patience=60) as connected:
        yield connected


@pytest.fixture
def relay(cluster):
    with Relay(cluster.port) as started:
        yield started


@pytest.fixture
def slow_worker(cluster):
    """Starts a worker that stalls in a round, at some fraction of it, until its `release()`."""

    def start(data, round_number, address=None, fraction=0):
        gate = cluster.folder / "gate"
        cluster.env |= {
            "HOLD_ROUND": str(round_number),
            "HOLD_UNTIL": str(gate),
            "HOLD_AT": str(fraction),
        }
        command = [sys.executable, "-P", Path(__file__).with_name("slow_worker.py")]
        flags = ["--center", address or cluster.address, "--data", data]
        worker = cluster.start("worker", *flags, command=command)
        worker.release = gate.touch
        return worker

    return start
