"""How far the sites agree on a coefficient, by Cochran's Q."""

import numpy as np

from sparsevote.common.arrays import Floats

_LEVEL = 0.001  # over all coefficients together
_STRONG = 0.5  # I², and how far one site must lie from the mean as a share of it


def heterogeneity(values: Floats, std_errors: Floats, n_tests: int) -> tuple[float | None, bool]:
    """I² of the sites' estimates, and whether the disagreement is both sure and strong."""
    from scipy.special import chdtrc

    known = np.isfinite(std_errors) & (std_errors > 0)
    freedom = int(known.sum()) - 1
    if freedom < 1:
        return None, False
    values, std_errors = values[known], std_errors[known]
    mean = np.average(values, weights=(std_errors.min() / std_errors) ** 2)
    # The estimates travel with six digits, so a perfect fit must not count their rounding.
    q = float((((values - mean) / np.maximum(std_errors, 1e-5 * abs(mean))) ** 2).sum())
    share = 1 - freedom / max(q, freedom)
    # With many rows, or a few outliers, Q is sure of differences too small to matter.
    far = np.max(np.abs(values - mean) - 2 * std_errors) > _STRONG * abs(mean)
    return share, bool(far and share > _STRONG and chdtrc(freedom, q) < _LEVEL / n_tests)
