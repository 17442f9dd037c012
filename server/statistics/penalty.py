"""A lasso on the pooled moments, with its penalty set by the winner's curse.

The shortlist was chosen on the very rows that are fitted, so its columns look better than they are.
That excess is called their luck here. Cross-validation cannot see it, since every site helped to
choose: leaving out sites would fit a full model to pure noise. But the size of the luck can be
worked out, and a lasso predicts best when it shrinks each column by just that.
"""

import math
import warnings
from dataclasses import replace

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.server.statistics.noise import KnownNoise
from sparsevote.server.statistics.quadratic import Quadratic

_PENALTIES = np.geomspace(1, 1e-4, 81)  # as shares of the smallest that gives an empty model
_MOST_EXCESS = 4


def penalty_for_luck(
    quadratic: Quadratic, among: Ints, candidates: float, design_effect: float = 1.0
) -> float:
    """The smallest penalty that shrinks the chosen columns by at least their luck.

    `candidates` is how many unrelated columns the shortlist was, in effect, chosen from.
    `design_effect` is how many times the quadratic understates the variances.
    """
    largest = float(np.abs(quadratic.gram[-1, :-1]).max(initial=0))
    if largest == 0:
        return 1.0
    if isinstance(quadratic.noise, KnownNoise):
        # On a fixed grid, so that the rounding of an expansion cannot move the penalty.
        unit, step = quadratic.noise.penalty_unit, _PENALTIES[0] / _PENALTIES[1]
        largest = unit * step ** math.ceil(math.log(largest / unit, step))
    penalties = largest * _PENALTIES
    path = _lasso_path(quadratic, among, penalties)
    safe = [
        float(penalty)
        for penalty, values in zip(penalties, path.T, strict=True)
        if _outweighs_luck(quadratic, penalty, values, candidates, design_effect)
    ]
    return min(safe, default=largest)


def lasso(quadratic: Quadratic, among: Ints, penalties: Floats) -> Floats:
    """Minimise RSS / 2 + Σ penalty · |value|, with a penalty for each column `among` these."""
    if len(among) == 0:
        return np.zeros(0)
    # The solver takes one penalty, so a column with a larger one is made smaller instead.
    least = penalties.min()
    stretch = np.ones(len(quadratic.gram))
    stretch[among] = least / penalties
    stretched = replace(quadratic, gram=quadratic.gram * np.outer(stretch, stretch))
    path = _lasso_path(stretched, among, np.append(_PENALTIES[least < _PENALTIES], least))
    return np.asarray(path[among, -1] * stretch[among])


def _outweighs_luck(
    quadratic: Quadratic, penalty: float, values: Floats, candidates: float, design_effect: float
) -> bool:
    """Whether the penalty, in standard errors, is at least the luck in a typical chosen column.

    The k largest of the candidates' |z| would average m if all were noise. If they are τ times
    that, a share 1/τ² of each is luck (Tweedie's formula), which is m²/|z|.
    """
    from scipy.special import ndtri

    chosen = np.flatnonzero(values)
    if not 0 < len(chosen) <= quadratic.noise.freedom / 2:
        return False
    share = min(len(chosen) / candidates, 1)
    noise_z = np.sqrt(2 / np.pi) * np.exp(-(ndtri(share / 2) ** 2) / 2) / share
    std_error = np.sqrt(
        design_effect * quadratic.noise.variance(quadratic.unexplained(chosen, values[chosen]))
    )
    debiased = penalty + (1 - len(chosen) / quadratic.noise.freedom) * np.abs(values[chosen])
    # Capped, so that a few huge effects do not vouch for all the rest.
    typical_z = np.minimum(debiased / std_error, _MOST_EXCESS * noise_z).mean()
    return bool(penalty / std_error >= noise_z**2 / typical_z)


def _lasso_path(quadratic: Quadratic, among: Ints, penalties: Floats) -> Floats:
    """Minimise RSS / 2 + penalty · ‖β‖₁ for each penalty. Returns (s, len(penalties))."""
    from sklearn.exceptions import ConvergenceWarning
    from sklearn.linear_model import lasso_path

    path = np.zeros((len(quadratic.gram) - 1, len(penalties)))
    if len(among) and quadratic.gram[-1, -1]:
        with_y = np.append(among, -1)
        eigenvalues, vectors = np.linalg.eigh(quadratic.gram[np.ix_(with_y, with_y)])
        rows = (vectors * np.sqrt(np.maximum(eigenvalues, 0))).T  # any rows with these moments do
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            path[among] = lasso_path(
                rows[:, :-1], rows[:, -1], alphas=penalties / len(rows), precompute=True, tol=1e-7
            )[1]
    return np.where(np.abs(path) > 1e-12, path, 0)
