"""The Compose tests borrow image tags, and must leave a developer's images as they were."""

import os
import sys

import pytest

from tests.cluster import until
from tests.deployment.engine import CHECKOUT, docker, succeeds
from tests.deployment.images import exists

pytestmark = pytest.mark.compose

EMPTY_TAR = "\0" * 1024
BORROWER = """
import signal, sys
checkout, tag = sys.argv[1:]
sys.path.insert(0, checkout)
from tests.deployment.engine import docker
from tests.deployment.images import exists, vacated

with vacated(tag):
    assert not exists(tag)
    docker("import", "--message", "the fake", "-", tag, input="\\0" * 1024)
    print("borrowed", flush=True)
    signal.pause()
"""


@pytest.fixture
def tag():
    if not succeeds("docker", "info"):
        pytest.skip("no Docker engine answers")
    name = f"sparsevote-test-{os.urandom(4).hex()}"
    yield name
    succeeds("docker", "rmi", name)


def borrow_and_die(cluster, tag):
    cluster.start(CHECKOUT, tag, command=[sys.executable, "-c", BORROWER]).expect("borrowed").kill()


def test_a_killed_run_leaves_no_fake_under_a_tag(cluster, tag):
    borrow_and_die(cluster, tag)
    until(lambda: not exists(tag), "the fake to go")


def test_a_killed_run_gives_a_tag_back_to_its_image(cluster, tag):
    own = docker("import", "-", tag, input=EMPTY_TAR).strip()
    borrow_and_die(cluster, tag)
    tags = ["inspect", "--format", "{{.RepoTags}}", own]
    until(lambda: docker(*tags).strip() == f"[{tag}:latest]", "the tag to return")
