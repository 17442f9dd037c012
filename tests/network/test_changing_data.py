"""A job uses one version of a site's data, or stops and names the site."""

import numpy as np
import pytest

from sparsevote import InputError, Model
from sparsevote.common.settings import make_settings
from sparsevote.runners.in_process import run_sites
from sparsevote.worker.disclosure.policy import Policy
from sparsevote.worker.site import Site
from sparsevote.worker.tables import read_table
from tests.problems import make_frames, values

OLD = make_frames()["a"]
NEW = make_frames(seed=1, truth={"x20": 1.0, "x40": -1.0})["a"]
CHANGED = r"site a, a\.\w+ changed while it was in use"


def save(frame, path):
    if path.suffix == ".csv":
        frame.to_csv(path, index=False)
    else:
        np.save(path, frame.drop(columns="y"))
        np.save(path.with_suffix(".y.npy"), frame["y"])


def model_of(path):
    """The model of the file as it is now, read afresh."""
    sites = {"a": Site(read_table(path), Policy())}
    model = Model(*run_sites(make_settings({"target": "y"}), sites))
    assert values(model)
    return pytest.approx(values(model), rel=1e-6)


@pytest.mark.parametrize("name", ["a.csv", "a.npy"])
def test_a_running_worker_follows_its_file(cluster, client, slow_worker, name):
    path, gate = cluster.folder / name, cluster.folder / "gate"
    save(OLD, path)
    cluster.center()
    worker = slow_worker(path, 1)

    def job_during(change):
        gate.unlink(missing_ok=True)
        held = worker.output.count("holding")
        job = client.submit("y", sites=1)
        worker.expect("holding", times=held + 1)
        change()
        worker.release()
        return job

    assert values(client.wait(job_during(path.touch))) == model_of(path)
    for frame in NEW, OLD[:60]:  # the same shape, then a shorter file
        with pytest.raises(InputError, match=CHANGED):
            client.wait(job_during(lambda frame=frame: save(frame, path)))
        assert values(client.fit("y", sites=1)) == model_of(path)

    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(InputError, match=r"site a, .* may be half-written"):
        client.fit("y", sites=1)
    save(NEW, path)
    assert values(client.fit("y", sites=1)) == model_of(path)


def test_a_restart_on_other_data_stops_a_job_that_could_do_without_the_site(
    cluster, files, client, slow_worker
):
    cluster.center()
    cluster.worker(files["b"])
    worker = slow_worker(files["a"], 2)
    job = client.submit("y", sites=2, min_sites=1)
    worker.expect("holding").kill()
    save(NEW, files["a"])
    cluster.worker(files["a"])
    with pytest.raises(InputError, match=CHANGED):
        client.wait(job)
