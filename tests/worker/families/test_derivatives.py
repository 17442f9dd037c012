"""Each family's expansion is the slope and the curvature of its own log-likelihood."""

import numpy as np
import pytest

from sparsevote.worker.families import family_named

ROWS, COLUMNS = 60, 3


def problem(name, own_intercept=True):
    random = np.random.default_rng(0)
    X = random.standard_normal((ROWS, COLUMNS)) * [1, 30, 0.01] + [0, 100, 5]
    is_case = random.integers(2, size=ROWS)
    tied_times = random.integers(6, size=ROWS)
    outcome = np.column_stack([tied_times, is_case] if name == "cox" else [is_case])
    return family_named(name)(outcome.astype(float), own_intercept), X


@pytest.mark.parametrize("name", ["logistic", "cox"])
def test_the_expansion_matches_finite_differences(name):
    family, X = problem(name)
    values, steps = np.array([0.5, -0.01, 20]), np.diag(1e-3 / X.std(axis=0))

    def at(shift):
        return family.evaluate(X @ (values + shift)).log_likelihood

    rows = family.expand(X, np.zeros(COLUMNS, bool), X @ values, intercept=True).in_units()
    products = steps @ (rows.T @ rows)[:-1]
    slopes = [(at(a) - at(-a)) / 2 for a in steps]
    curvatures = [
        [(at(a - b) + at(b - a) - at(a + b) - at(-a - b)) / 4 for a in steps] for b in steps
    ]
    assert products[:, -1] == pytest.approx(slopes, rel=1e-4)
    assert products[:, :-1] @ steps == pytest.approx(np.array(curvatures), rel=1e-3)


@pytest.mark.parametrize("name", ["logistic", "cox"])
@pytest.mark.parametrize("size", [1e3, 1e9])
def test_an_absurd_model_has_a_finite_and_poor_likelihood(name, size):
    family, X = problem(name)
    absurd = family.evaluate(size * X[:, 0])
    assert -np.inf < absurd.log_likelihood < -size
    assert np.isfinite([*absurd.residuals, *absurd.weights]).all()


def test_times_enter_only_by_their_order():
    family, X = problem("cox")
    had_event = family.evaluate(np.zeros(ROWS))
    had_event = (had_event.residuals + had_event.weights).round()
    stretched = family_named("cox")(np.column_stack([np.exp(family.y) + 7, had_event]), True)
    first, second = (
        each.expand(X, np.zeros(COLUMNS, bool), X[:, 0], intercept=True).pack(7)
        for each in (family, stretched)
    )
    assert first == second
