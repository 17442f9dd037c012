"""The reading flags, typed on each command that has them."""

import numpy as np
import pytest

from sparsevote import Model, SparseVoteWarning
from tests.cluster import sparsevote
from tests.problems import fit, make_frames, values, write_frames


def test_the_flags_of_a_worker_and_of_a_job_give_the_model_of_clean_files(cluster, tmp_path):
    clean = make_frames(rows=(150, 180))
    for frame in clean.values():
        frame.loc[::20, "x03"] = frame.loc[5::20, "x17"] = np.nan
    a, b = (frame.fillna({"x03": -999}) for frame in clean.values())
    a.T.to_csv(tmp_path / "a.csv", na_rep="lost")
    (tmp_path / "b.csv").write_text("a,title\n" + b.to_csv(index=False))
    cluster.center()
    cluster.worker(tmp_path / "a.csv", "--transpose", "--na", "x17=lost")
    cluster.worker(tmp_path / "b.csv", "--header-row", 2)
    assert cluster.fit(2, "--na", -999).wait() == 0
    model = Model.load(tmp_path / "out")
    assert values(model) == pytest.approx(values(fit(clean)), rel=1e-3)

    run = sparsevote("predict", tmp_path / "out", tmp_path / "a.csv", "--transpose", "--na", "lost")
    with pytest.warns(SparseVoteWarning, match="Filled"):
        expected = model.predict(clean["a"])
    assert list(map(float, run.stdout.split()[1:])) == pytest.approx(expected)


def test_the_first_release_refuses_na_rather_than_ignore_it(released, cluster, tmp_path):
    frames = make_frames()
    file = write_frames(frames, tmp_path)["a"]
    fit(frames, na=[-999]).save(tmp_path / "result.json")
    predict = cluster.start("predict", tmp_path / "result.json", file, command=released.command)
    assert predict.expect("has format 2").wait() == 2
    cluster.center()
    cluster.worker(file, command=released.command)
    assert cluster.fit(1, "--na", -999).expect("--na").wait() != 0
