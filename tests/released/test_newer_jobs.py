"""The first release ignores fields that it does not know, and so must never get a newer job."""

import pytest

from sparsevote import Client, InputError
from tests.cluster import Cluster, sparsevote
from tests.outcomes import TRUTH, draw_frames
from tests.problems import fit, values, warned, write_frames

# By the flag that a refusal must name. Least squares would run on each of these without complaint.
NEWER_JOBS = [
    ("--family", {"family": "logistic"}),
    ("--family", {"family": "cox", "event": "event"}),
    ("--adjust", {"adjust": ["x05"]}),
    ("--shared-intercept", {"shared_intercept": True}),
    ("--subject", {"subject": "patient"}),
    ("--secure", {"secure": True}),
]
each_newer_job = pytest.mark.parametrize(("flag", "settings"), NEWER_JOBS, ids=str)


@pytest.fixture(scope="module")
def frames():
    frames = draw_frames("logistic", rows=(200, 220, 240, 260))
    return {
        name: frame.assign(event=(frame["x00"] > -1).astype(int), patient=frame.index // 2)
        for name, frame in frames.items()
    }


@pytest.fixture(scope="module")
def files(frames, tmp_path_factory):
    return write_frames(frames, tmp_path_factory.mktemp("sites"))


@pytest.fixture(scope="module")
def old_worker(released, files, tmp_path_factory):
    """Today's center and three of today's workers, with a released worker at site b."""
    with Cluster(tmp_path_factory.mktemp("network")) as cluster:
        cluster.center()
        for name in "acd":
            cluster.worker(files[name])
        worker = cluster.worker(files["b"], command=released.command)
        with Client(cluster.address) as client:
            yield client, worker


@pytest.fixture(scope="module")
def old_center(released, files, tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("network")) as cluster:
        cluster.center(command=released.command)
        for name in "abc":
            cluster.worker(files[name])
        with Client(cluster.address) as client:
            yield client


@each_newer_job
@pytest.mark.parametrize("min_sites", [None, 3])
def test_a_released_worker_is_named_and_sends_only_its_profile(
    old_worker, flag, settings, min_sites
):
    client, worker = old_worker
    job = client.submit("y", sites=4, min_sites=min_sites, **settings)
    with pytest.raises(InputError, match=f"{flag}.* older sparsevote at site b, .*Upgrade it"):
        client.wait(job)
    worker.expect(f"Job {job}, round 0: received close")
    messages = [line for line in worker.output.splitlines() if f"Job {job}, " in line]
    kinds = [line.partition("round 0: ")[2].partition(",")[0] for line in messages]
    assert kinds == ["received profile_request", "sent profile", "received close"]


def test_a_plain_job_goes_on_and_says_that_it_is_unconfirmed(old_worker):
    client, _ = old_worker
    model = client.fit("y", sites=4)
    assert values(model).keys() == TRUTH.keys()
    assert not any(site.left_out for site in model.result.sites)
    assert model.result.confirmed is False
    assert warned(model, "unconfirmed", "too old for that at site b")


@each_newer_job
def test_a_released_center_refuses_and_starts_no_job(old_center, flag, settings):
    before = len(old_center.status().jobs)
    with pytest.raises(InputError, match=flag):
        old_center.fit("y", sites=3, **settings)
    assert len(old_center.status().jobs) == before


def test_a_released_center_still_runs_a_plain_job(old_center):
    assert values(old_center.fit("y", sites=3)).keys() == TRUTH.keys()


@pytest.mark.parametrize("settings", [NEWER_JOBS[0][1], NEWER_JOBS[1][1]], ids=str)
def test_the_released_predict_refuses_another_family(released, frames, files, settings, tmp_path):
    shifted = {
        name: frame.assign(y=frame["y"] + ("event" in settings)) for name, frame in frames.items()
    }
    fit(shifted, **settings).save(tmp_path)
    refused = sparsevote("predict", tmp_path / "result.json", files["a"], command=released.command)
    assert (refused.returncode, refused.stdout) == (2, "")
    assert "Upgrade sparsevote" in refused.stderr
