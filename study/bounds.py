"""Theorems 1 and 2: the thresholds, and the SNR r, at which thresh-thresh finds the exact support.

ε is the allowance for the debiased lasso's bias. The paper gives it only up to an unknown
constant, and sets it to 0 in its own figure.
"""

import math

import msgspec
import numpy as np

PAPER_SITES, PAPER_FEATURES = 1133, 50_000


class Guarantee(msgspec.Struct, frozen=True, kw_only=True):
    """What a theorem promises, which holds only if no condition `fails`.

    A number is None where its formula has no value.
    """

    theorem: int
    alpha: float | None = None  # Theorem 2 trades bytes for SNR by τ² = 2α ln d
    tau: float | None = None
    vote_threshold: float | None = None
    snr: float | None = None
    fails: str | None = None


def theorem_1(sites: int, features: int, epsilon: float = 0.0) -> Guarantee:
    log_d = math.log(features)
    fewest, most = 120 * log_d, features * log_d / (2 * math.e**3)
    fails = None
    if sites < fewest:
        fails = f"M ≥ 120 ln d needs {math.ceil(fewest):,} sites"
    elif sites > most:
        fails = f"M ≤ d ln d / 2e³ allows {math.floor(most):,} sites"
    return Guarantee(
        theorem=1,
        tau=_tau(1, epsilon, log_d),
        vote_threshold=log_d,
        snr=_snr(1, epsilon, log_d, sites / (40 * log_d)),
        fails=fails,
    )


def theorem_2(
    sites: int, features: int, alpha: float, vote_threshold: float, epsilon: float = 0.0
) -> Guarantee:
    """The guarantee of Theorem 2. The number of sites M stands for the paper's d^β."""
    log_d = math.log(features)
    fails = None
    if sites <= 100 * log_d:
        fails = f"M > 100 ln d needs {math.floor(100 * log_d) + 1:,} sites"
    elif not 5 / log_d < alpha <= 1:
        fails = f"5 / ln d < α ≤ 1 needs α above {5 / log_d:.3g}"
    elif vote_threshold >= sites / 100:
        fails = f"V_T < M / 100 needs V_T below {sites / 100:.3g}"
    elif alpha <= (least := _least_alpha(sites, log_d, vote_threshold)):
        fails = f"V_T > 2e M d^(2/V_T − α) needs α above {least:.3g}"
    spare_votes = sites / (16 * (log_d + vote_threshold) + 8 * sites / features**alpha)
    return Guarantee(
        theorem=2,
        alpha=alpha,
        tau=_tau(alpha, epsilon, log_d),
        vote_threshold=vote_threshold,
        snr=_snr(alpha, epsilon, log_d, spare_votes),
        fails=fails,
    )


def best_of_theorem_2(sites: int, features: int, epsilon: float = 0.0) -> Guarantee:
    """The α and V_T that guarantee the lowest SNR. If none do, those that come nearest."""
    log_d = math.log(features)
    candidates = []
    for threshold in (sites / 100 * np.geomspace(0.999, 0.01, 200)).tolist():
        least = max(_least_alpha(sites, log_d, threshold), 5 / log_d)
        alpha = min(math.floor(1000 * least + 1) / 1000, 1)  # the next above, in three decimals
        candidates.append(theorem_2(sites, features, alpha, threshold, epsilon))
    valid = [candidate for candidate in candidates if candidate.fails is None]
    return min(valid, key=lambda candidate: candidate.snr or math.inf, default=candidates[0])


def both_theorems(sites: int, features: int) -> list[Guarantee]:
    """The paper's figure: Theorem 1, then Theorem 2 at V_T = ln d for α from 0.5 to 1."""
    alphas = [hundredths / 100 for hundredths in range(50, 101)]
    return [
        theorem_1(sites, features),
        *(theorem_2(sites, features, alpha, math.log(features)) for alpha in alphas),
    ]


def _tau(alpha: float, epsilon: float, log_d: float) -> float:
    return math.sqrt(2 * log_d) * (math.sqrt(alpha) + epsilon / 2)


def _snr(alpha: float, epsilon: float, log_d: float, spare_votes: float) -> float | None:
    """The SNR that a theorem needs.

    With their constant c written out, the two theorems differ only in `spare_votes`.
    """
    if spare_votes <= 1:
        return None
    gain = math.log(spare_votes / math.sqrt(math.log(spare_votes)))
    return max(math.sqrt(alpha) + epsilon - math.sqrt(gain / log_d), 0) ** 2


def _least_alpha(sites: int, log_d: float, vote_threshold: float) -> float:
    """Solves 2e M d^(−α) e^(2 ln d / V_T) = V_T for α."""
    return math.log(2 * math.e * sites / vote_threshold) / log_d + 2 / vote_threshold
