"""Seeded problems, and the debiased lasso written out plainly with scikit-learn."""

import numpy as np
from sklearn.linear_model import Lasso


def make_problem(n=60, d=90, rho=0.5, seed=0, noise=1.0):
    """Columns with correlation rho^|i−j|, and y from the first, middle and last."""
    random = np.random.default_rng(seed)
    columns = random.standard_normal((d, n))
    for j in range(1, d):
        columns[j] = rho * columns[j - 1] + np.sqrt(1 - rho**2) * columns[j]
    X = columns.T.copy()
    y = X[:, [0, d // 2, d - 1]] @ [1.5, -1.0, 1.0] + noise * random.standard_normal(n)
    return X, y - y.mean()


def make_markers(n=40, d=300, seed=0):
    """Linked 0/1 columns: many twins, and many exact dependencies among the rest."""
    random = np.random.default_rng(seed)
    X = (np.cumsum(random.random((n, d)) < 0.02, axis=1) + random.integers(2, size=(n, 1))) % 2.0
    y = 2 * X[:, d // 3] + random.standard_normal(n)
    return X, y - y.mean()


def tight_lasso(X, y, penalty):
    return Lasso(penalty, fit_intercept=False, tol=1e-13, max_iter=10**6).fit(X, y).coef_


def tight_scaled_lasso(X, y, level, least_sigma=0.0):
    sigma = np.sqrt(np.mean(y**2))
    for _ in range(500):
        coef, last = tight_lasso(X, y, level * sigma), sigma
        sigma = max(np.sqrt(np.mean((y - X @ coef) ** 2)), least_sigma)
        if abs(sigma - last) < 1e-11:
            return coef
    raise AssertionError("the reference did not converge")


def nodewise_residuals(X, solve):
    """(n, d), where `solve(others, column)` gives a lasso's coefficients."""
    residuals = np.empty_like(X)
    for j, column in enumerate(X.T):
        others = np.delete(X, j, axis=1)
        residuals[:, j] = column - others @ solve(others, column)
    return residuals


def debiased(X, y, coef, Z, inflation=1.0):
    """Coefficients, and standard errors for σ = 1."""
    overlap = np.sum(Z * X, axis=0)
    return coef + inflation * Z.T @ (y - X @ coef) / overlap, np.linalg.norm(Z, axis=0) / overlap
