"""What the first release cannot do is refused with the thing to upgrade."""

import pytest

from sparsevote import Client, InputError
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
