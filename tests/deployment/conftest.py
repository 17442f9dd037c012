import os

import pytest

from sparsevote.authority import Authority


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
