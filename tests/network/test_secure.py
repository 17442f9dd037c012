"""A secure job between real processes with certificates, some of which are killed."""

import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import pytest

from sparsevote import Client, InputError, JobError, Model
from sparsevote.common.network.authority import Authority
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.worker.disclosure.policy import Policy
from tests.cluster import until
from tests.problems import fit, make_frames, values, warned
from tests.uniformity import looks_uniform

SLOW = [sys.executable, "-P", Path(__file__).with_name("slow_worker.py")]


@pytest.fixture
def certs(tmp_path):
    folder = tmp_path / "certs"
    authority = Authority.create(folder / "authority", days=300)
    authority.issue("center", "center", folder / "center", 300, ["127.0.0.1"])
    authority.issue("analyst", "ada", folder / "ada", 300)
    for name in "abc":
        authority.issue("site", name, folder / name, 300)
    return folder


def stored_sums(cluster):
    with closing(sqlite3.connect(cluster.folder / "state" / "center.sqlite")) as db:
        replies = [pb.Reply.FromString(data) for (data,) in db.execute("SELECT reply FROM replies")]
    return [reply.sums.values for reply in replies if reply.sums.values]


def test_it_outlasts_restarts_and_fails_for_a_site_that_stays_away(cluster, files, certs):
    def worker(name, *flags, held_in_round=-1):
        gate = cluster.folder / f"gate-{name}"
        cluster.env |= {"HOLD_ROUND": str(held_in_round), "HOLD_UNTIL": str(gate), "HOLD_AT": "0"}
        return cluster.worker(files[name], "--certs", certs / name, *flags, command=SLOW)

    center = cluster.center("--certs", certs / "center")
    a = worker("a", "--require-secure", held_in_round=2)
    worker("b", "--peer", "a", "--peer", "c")
    c = worker("c", "--require-secure", held_in_round=1)
    waiting = cluster.fit(3, "--secure", "--certs", certs / "ada")

    c.expect("holding")
    until(lambda: len(stored_sums(cluster)) == 3 + 2, "the counts, and two parts of the tally")
    center.kill()
    assert all(map(looks_uniform, stored_sums(cluster)))
    cluster.center("--certs", certs / "center")
    c.expect("joined the center", times=2)
    (cluster.folder / "gate-c").touch()
    a.expect("holding").kill()
    worker("a", "--require-secure")

    assert waiting.wait() == 0, waiting.output
    model = Model.load(cluster.folder / "out")
    assert values(model) == pytest.approx(values(fit(make_frames(), Policy())), rel=1e-4)
    assert [entry.site for entry in model.entries if entry.message == "key"].count("b") == 2
    assert not warned(model, "authenticated")

    with Client(cluster.address, certs=certs / "ada") as client:
        with pytest.raises(InputError, match="serves only jobs with --secure"):
            client.fit("y", sites=3)
        (cluster.folder / "gate-c").unlink()
        with pytest.raises(JobError, match="Lost site c: no answer in round 1 within 3 s"):
            client.fit("y", sites=3, secure=True, timeout=3)


def test_one_peer_is_too_few_for_any_job(cluster, files):
    worker = cluster.worker(files["a"], "--peer", "a", "--peer", "b")
    assert worker.expect("Give --peer once for each").wait() == 2
