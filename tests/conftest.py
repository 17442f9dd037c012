import os
from pathlib import Path

import pytest
from hypothesis import settings

from tests.cluster import Cluster

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of public data sets that docs/accuracy.md lists."""
    beside_checkout = Path(__file__).resolve().parents[2] / "shared" / "data"
    folder = Path(os.environ.get("SPARSEVOTE_TEST_DATA", beside_checkout))
    if not folder.is_dir():
        pytest.skip("the public data sets are absent: set SPARSEVOTE_TEST_DATA to their folder")
    return folder


@pytest.fixture
def cluster(tmp_path):
    with Cluster(tmp_path) as started:
        yield started
