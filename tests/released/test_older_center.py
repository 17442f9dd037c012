"""What the first release cannot do is refused with the thing to upgrade."""

import pytest

from sparsevote import CenterError, Client, InputError
from tests.cluster import Cluster, sparsevote


@pytest.fixture(scope="module")
def old_center(released, tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("old")) as cluster:
        cluster.center(command=released.command)
        yield cluster


def test_every_flag_that_the_center_does_not_know_is_named(old_center, tmp_path):
    where = ["--center", old_center.address, "--sites", 3, "--out", tmp_path]
    flags = ["--family", "logistic", "--secure", "--adjust", "age", "--alpha", 0.01]
    run = sparsevote("fit", *where, "--target", "y", *flags)
    assert run.returncode == 2
    assert "does not know --family, --adjust, --secure. " in run.stderr
    assert "upgrade the center" in run.stderr


def test_another_refusal_is_passed_on_as_it_is(old_center):
    with Client(old_center.address) as client, pytest.raises(InputError) as caught:
        client.submit("y", sites=2, min_sites=3)
    assert str(caught.value).startswith("--min-sites is more than")


def test_columns_and_the_choice_of_sites_need_a_newer_center(old_center):
    with Client(old_center.address) as client:
        with pytest.raises(CenterError, match="upgrade the center"):
            client.columns()
        with pytest.raises(InputError, match="does not know --site, --dataset"):
            client.submit("y", site=["a"], dataset="visits")


def test_a_site_that_approves_jobs_serves_no_center_that_does_not_introduce_them(old_center, files):
    old_center.worker(files["a"], "--approve")
    with Client(old_center.address) as client, pytest.raises(InputError) as caught:
        client.fit("y", sites=1)
    assert "sets --approve" in str(caught.value)
    assert "Upgrade the center" in str(caught.value)


def test_an_older_worker_is_named_by_columns_and_by_a_job_with_a_dataset(released, cluster, files):
    cluster.center()
    cluster.worker(files["a"], command=released.command)
    cluster.worker(f"visits={files['b']}")
    with Client(cluster.address) as client:
        catalogue = client.columns(sites=2)
        with pytest.raises(InputError, match=r"--dataset .* older sparsevote at site a"):
            client.fit("y", sites=2, dataset="visits")
    assert [table.site for table in catalogue.tables] == ["b"]
    assert catalogue.warnings == [
        "Left out site a: its older sparsevote cannot list its columns. Upgrade it there."
    ]
