import os
import tempfile
import warnings
from pathlib import Path

import pytest
from filelock import FileLock

from sparsevote.common.network.authority import Authority
from tests.deployment import engine
from tests.deployment.images import IMAGE, base_image, vacated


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
    """The base image, and the image that the first `up` will build, by their variables."""
    if not (engine.succeeds("docker", "info") and engine.compose_command()):
        reason = "THE CONTAINERS WERE NOT TESTED: no Docker engine answers, or Compose is absent"
        warnings.warn(reason, stacklevel=1)
        pytest.skip(reason)
    with (
        FileLock(Path(tempfile.gettempdir(), "sparsevote-images.lock")),  # all runs share the tags
        base_image(tmp_path_factory.mktemp("base")) as base,
        vacated(IMAGE),
    ):
        yield {"BASE_IMAGE": base, "SPARSEVOTE_IMAGE": IMAGE}
