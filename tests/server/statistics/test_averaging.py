import numpy as np
import pytest

from tests.problems import fit, make_frames, values, warned


def with_category(effects, seed):
    frames, random = make_frames(columns=35, seed=seed), np.random.default_rng(seed)
    for frame in frames.values():
        codes = random.integers(len(effects), size=len(frame))
        frame["ward"] = np.array(list("abcde"))[codes]
        frame["y"] += np.array(effects)[codes]
    return frames


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("effects", [(0, 0, 1.5), (0, 0, 0, 0, 1.5), (1.5, 0, 0, 0, -1.5)])
def test_the_effect_of_a_categorys_last_level_is_kept(effects, seed):
    found = values(fit(with_category(effects, seed), refit="average"))
    fitted = np.array([found.get(f"ward={level}", 0) for level in "abcde"[: len(effects)]])
    assert fitted - fitted[1] == pytest.approx(effects, abs=0.35)


def test_a_last_level_that_the_budget_cannot_save_is_named():
    model = fit(with_category((0, 0, 1.5), 0), refit="average", budget=500)
    assert "ward=c" not in values(model)
    assert warned(model, "ward=c", "--budget")
