import numpy as np
import pytest

from sparsevote.worker.numerics import Design, thin, thinning
from tests.worker.numerics.reference import make_problem


@pytest.mark.parametrize("count", [0, 1, 30, 5000])
@pytest.mark.parametrize("limit", [0.5, 0.9])
def test_equals_the_plain_walk(count, limit):
    X, _ = make_problem(50, 700, rho=0.9)
    X *= np.resize([1, -1e6], 700)
    order = np.random.default_rng(0).permutation(700)
    correlation, kept = np.abs(np.corrcoef(X.T)), []
    for index in order:
        if np.all(correlation[index, kept] <= limit):
            kept.append(index)

    assert thin(Design(X, scale=False), order, count, limit).tolist() == kept[:count]


def test_a_limit_of_one_keeps_twins():
    design = Design(np.repeat(make_problem(50, 20)[0], 2, axis=1))
    assert len(thin(design, np.arange(40), 40, 1.0)) == 40
    assert thin(design, np.arange(40), 40, 0.99).tolist() == list(range(0, 40, 2))


def test_the_walk_is_bounded(monkeypatch):
    monkeypatch.setattr(thinning, "_LEAST_WALK", 50)
    design = Design(np.repeat(make_problem(50, 2, rho=0)[0], 60, axis=1))
    assert thin(design, np.arange(120), 2, 0.9).tolist() == [0]
