import numpy as np
import pytest

from tests.problems import TRUTH, make_frames, stacked_least_squares, write_frames


@pytest.fixture(scope="session")
def frames():
    """Three sites, with a categorical column that matters and a column with missing cells."""
    random = np.random.default_rng(1)
    frames = make_frames(rows=(150, 180, 210))
    for frame in frames.values():
        frame["ward"] = random.choice(["general", "icu"], len(frame))
        frame["y"] += 2.0 * (frame["ward"] == "icu")
        frame.loc[::15, "x40"] = np.nan
    return frames


@pytest.fixture(scope="session")
def files(frames, tmp_path_factory):
    return write_frames(frames, tmp_path_factory.mktemp("sites"))


@pytest.fixture(scope="session")
def expected(frames):
    """The coefficients of least squares on the true columns of all rows."""
    coded = {
        site: frame.assign(**{"ward=icu": frame["ward"] == "icu"}) for site, frame in frames.items()
    }
    return stacked_least_squares(coded, [*TRUTH, "ward=icu"])[0]
