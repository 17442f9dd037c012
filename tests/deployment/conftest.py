import os
import warnings

import pytest

from sparsevote.authority import Authority
from tests.deployment import engine


class Keeper:
    """An authority, and a folder for each bundle that it issues."""

    def __init__(self, folder):
        self.folder = folder
        self.authority = Authority.create(folder / "authority", days=30)

    def bundle(self, role, name, days=30, hosts=()):
        self.authority.issue(role, name, self.folder / name, days, hosts)
        return self.folder / name

    def center(self, *hosts, days=30):
        return self.bundle("center", "center", days, hosts or ["127.0.0.1"])


@pytest.fixture
def keeper(tmp_path):
    return Keeper(tmp_path / "ours")


@pytest.fixture
def stranger(tmp_path):
    return Keeper(tmp_path / "theirs")


@pytest.fixture
def no_proxy_set(monkeypatch):
    for name in [name for name in os.environ if name.lower().endswith("_proxy")]:
        monkeypatch.delenv(name)


@pytest.fixture(scope="session")
def images(tmp_path_factory):
    """The variables that name the base image, and the image that the first `up` will build."""
    if not (engine.succeeds("docker", "info") and engine.compose_command()):
        reason = "THE CONTAINERS WERE NOT TESTED: no Docker engine answers, or Compose is absent"
        warnings.warn(reason, stacklevel=1)
        pytest.skip(reason)
    name = f"sparsevote-test-{os.urandom(4).hex()}"
    env = {"SPARSEVOTE_IMAGE": name}
    try:
        if "BASE_IMAGE" not in os.environ and engine.can_bootstrap():
            env["BASE_IMAGE"] = f"{name}-base"
            engine.bootstrap_base(env["BASE_IMAGE"], tmp_path_factory.mktemp("base") / "root")
        yield env
    finally:
        engine.succeeds("docker", "rmi", *env.values())
