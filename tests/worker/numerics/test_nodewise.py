import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sparsevote.worker.numerics import Design, debias, nodewise
from tests.worker.numerics.reference import make_problem


@pytest.fixture
def solved(monkeypatch):
    """The number of columns in each call of the exact solver."""
    counts, solve = [], nodewise._solve_exactly

    def counting(unit, rule, columns, crew, share, places):
        counts.append(len(columns))
        return solve(unit, rule, columns, crew, share, places)

    monkeypatch.setattr(nodewise, "_solve_exactly", counting)
    return counts


def test_jobs_that_share_a_design_share_the_work(solved):
    X, y = make_problem(d=600)
    design, targets = Design(X), [y, y[::-1], -y, y**2]

    with ThreadPoolExecutor(4) as pool:
        fits = list(pool.map(lambda target: debias(design, target), targets))

    assert solved == [600]
    for fit, target in zip(fits, targets, strict=True):
        assert_array_equal(fit.z, debias(Design(X), target).z)


def test_the_cache_forgets_the_penalty_used_longest_ago(solved):
    X, y = make_problem()
    design = Design(X)
    for penalty in (0.3, 0.4, 0.5, 0.3, 0.6, 0.3):
        debias(design, y, nodewise_penalty=penalty)
    assert len(solved) == 4
    debias(design, y, nodewise_penalty=0.4)
    assert len(solved) == 5


def test_a_penalty_above_every_correlation_needs_no_solving(solved):
    X, y = make_problem()
    design = Design(X)

    fit = debias(design, y, penalty="paper", nodewise_penalty="paper", sigma=1.0)

    assert not solved
    assert_allclose(fit.z, design.correlate(y) / np.sqrt(60))


def test_no_square_array_is_made(monkeypatch):
    monkeypatch.setenv("SPARSEVOTE_THREADS", "1")
    X, y = make_problem(30, 6000)
    debias(Design(X[:, :9]), y)  # loading the kernels is not part of it
    tracemalloc.start()
    try:
        debias(Design(X), y)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 6000**2 / 2  # bytes
