import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsevote.worker.numerics import Design, debias, nodewise
from sparsevote.worker.numerics.shortening import shortened
from sparsevote.worker.numerics.threads import Crew
from tests.worker.numerics.reference import make_problem


@pytest.fixture
def tall():
    """More rows than one block, with a rare, a constant and a dependent column."""
    X, y = make_problem(n=5000, d=30, rho=0.9)
    X[:, 3] = np.arange(5000) < 2
    X[:, 4] = 7
    X[:, 5] = X[:, 6] - X[:, 20]
    return X, y


@pytest.mark.parametrize("least_penalty", [0.01, 1e-9])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_the_correlations_are_kept(tall, least_penalty, dtype):
    unit = Design(tall[0]).unit.astype(dtype)
    exact = unit.astype(np.float64)

    short = shortened(unit, least_penalty, Crew())

    assert short.shape == (30, 30)
    assert_allclose(short @ short.T / 30, exact @ exact.T / 5000, atol=1e-13)


@pytest.mark.parametrize("penalty", ["scaled", 1e-3, 1e-7])
def test_the_fit_is_that_of_the_whole_columns(tall, monkeypatch, penalty):
    X, y = tall
    fit = debias(Design(X), y, nodewise_penalty=penalty)
    monkeypatch.setattr(nodewise, "shortened", lambda unit, *_: unit)

    whole = debias(Design(X), y, nodewise_penalty=penalty)

    assert_allclose(fit.std_error, whole.std_error, rtol=1e-6)
    assert_allclose(fit.z, whole.z, rtol=1e-6, atol=1e-6)
