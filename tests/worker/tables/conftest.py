import numpy as np
import pytest

from sparsevote.worker.tables import ReadOptions, prepare, read_table


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read it."""

    def save_and_read(content, name="site.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(path, ReadOptions(**options))

    return save_and_read


@pytest.fixture
def prepared():
    """The target and every feature of a table, as lists by lower-case name."""

    def columns(table, target="y", **settings):
        shard = prepare(table, target=target, **settings)
        indices = np.arange(shard.schema.n_features)
        block = shard.features(shard.schema).block(indices)
        features = {shard.schema.feature(j).name.lower(): block[:, j].tolist() for j in indices}
        return {**features, target: shard.y.tolist()}

    return columns
