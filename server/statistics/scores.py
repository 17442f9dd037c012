"""From the sites' sums to a model's scores and their intervals."""

import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from sparsevote.common.arrays import Floats

Z = 1.959964  # standard errors each way, for a 95% interval

Interval = tuple[float, float]


class Estimate(NamedTuple):
    value: float
    variance: float


def overall_ratio(sums: Mapping[str, Floats]) -> Estimate | None:
    """The ratio in the answer to `scores`, with its variance by the delta method."""
    numerator, denominator = float(sums["numerator"][0]), float(sums["denominator"][0])
    if denominator <= 0:
        return None
    ratio = numerator / denominator
    variance = float(sums["covariances"] @ [1, -2 * ratio, ratio**2]) / denominator**2
    return Estimate(ratio, max(variance, 0))


def design_effect(sums: Mapping[str, Floats]) -> float:
    """How much the repeated rows of subjects widen a variance."""
    by_row = float(sums["by_row"][0])
    return max(float(sums["by_subject"][0]) / by_row, 1) if by_row > 0 else 1


def r_squared_interval(unexplained: Estimate) -> Interval | None:
    """The interval is symmetric in the log of the unexplained share, so it stays below 1."""
    share, variance = unexplained
    if share <= 0 or variance <= 0:
        return None
    factor = math.exp(min(Z * math.sqrt(variance) / share, 100))
    return 1 - share * factor, 1 - share / factor


def share_interval(estimate: Estimate) -> Interval | None:
    """For an AUC or a concordance. It is symmetric in the log odds, so it stays within 0 and 1."""
    share, variance = estimate
    if not 0 < share < 1 or variance <= 0:
        return None
    factor = math.exp(min(Z * math.sqrt(variance) / (share * (1 - share)), 100))
    odds = share / (1 - share)
    return odds / (odds + factor), odds / (odds + 1 / factor)


def binned_auc(cases: Floats, others: Floats) -> Estimate | None:
    """The AUC of counts in ascending bins, and DeLong's variance. A shared bin is a tie."""
    n_cases, n_others = cases.sum(), others.sum()
    if n_cases == 0 or n_others == 0:
        return None
    others_below = (np.cumsum(others) - others / 2) / n_others
    cases_above = 1 - (np.cumsum(cases) - cases / 2) / n_cases
    auc = cases @ others_below / n_cases
    variance = cases @ (others_below - auc) ** 2 / (n_cases * max(n_cases - 1, 1))
    variance += others @ (cases_above - auc) ** 2 / (n_others * max(n_others - 1, 1))
    return Estimate(float(auc), float(variance))


def roc_curve(cases: Floats, others: Floats) -> list[tuple[float, float]]:
    """The false and true positive rates, as the threshold falls through ascending bins."""
    if cases.sum() == 0 or others.sum() == 0:
        return []
    false, true = (np.cumsum(each[::-1]) / each.sum() for each in (others, cases))
    points = zip(false.round(6).tolist(), true.round(6).tolist(), strict=True)
    return list(dict.fromkeys([(0.0, 0.0), *points]))
