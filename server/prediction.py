"""`--goal predict`: a lasso on the pooled moments, its penalty chosen by leaving out sites."""

import warnings

import numpy as np

from sparsevote.common.arrays import Floats
from sparsevote.server.fusion import Fused
from sparsevote.server.pooling import Pool

_FOLDS = 8
_PENALTIES = np.geomspace(1, 0.005, 30)  # as shares of the smallest that gives an empty model


def fit_lasso(pool: Pool) -> Fused:
    penalties = np.abs(pool.gram[-1, :-1]).max(initial=0) * _PENALTIES
    values = np.zeros(len(pool.shortlist))
    if penalties[0] > 0:
        path = _lasso_path(pool.gram, penalties)
        values = path[:, _best_penalty(pool, penalties, path)]
    chosen = np.flatnonzero(values)
    return pool.fuse(chosen, values[chosen], None)


def _best_penalty(pool: Pool, penalties: Floats, path: Floats) -> int:
    names = sorted(pool.replies, key=lambda name: -pool.replies[name].rows)
    if len(names) == 1:
        size = np.count_nonzero(path, axis=0)
        loss = pool.freedom * np.log(_rss(pool.gram, path) + pool.tolerance)
        return int(np.argmin(loss + size * np.log(max(pool.freedom, 2))))
    loss = np.zeros(len(penalties))
    for fold in range(min(_FOLDS, len(names))):
        held_out = names[fold::_FOLDS]
        test = pool.gram_of(held_out)
        share = 1 - pool.freedom_of(held_out) / pool.freedom
        if share > 0:
            loss += _rss(test, _lasso_path(pool.gram - test, penalties * np.sqrt(share)))
    return int(loss.argmin())


def _rss(gram: Floats, path: Floats) -> Floats:
    weights = np.vstack([path, -np.ones(path.shape[1])])
    rss: Floats = (weights * (gram @ weights)).sum(axis=0)
    return np.maximum(rss, 0)


def _lasso_path(gram: Floats, penalties: Floats) -> Floats:
    """Minimise RSS / 2 + penalty · ‖β‖₁ for each penalty. Returns (s, len(penalties))."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lasso_path

    eigenvalues, vectors = np.linalg.eigh(gram)
    rows = (vectors * np.sqrt(np.maximum(eigenvalues, 0))).T  # any rows with these moments do
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)
        path: Floats = lasso_path(
            rows[:, :-1], rows[:, -1], alphas=penalties / len(rows), precompute=True
        )[1]
    return path
