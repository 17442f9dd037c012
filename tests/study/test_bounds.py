"""The theorems, against their statements in the paper copied out term by term."""

import math

import numpy as np
import pytest

from sparsevote.study.bounds import best_of_theorem_2, both_theorems, theorem_1, theorem_2

D = 50_000
LN = math.log(D)


@pytest.mark.parametrize(("M", "eps"), [(1299, 0), (5000, 0.2)])
def test_theorem_1_as_printed(M, eps):
    c = 40 * math.sqrt(math.log(M / (40 * LN)))
    found = theorem_1(M, D, eps)
    assert found.fails is None
    assert found.snr == pytest.approx((1 + eps - math.sqrt(math.log(M / (c * LN)) / LN)) ** 2)
    assert found.tau == pytest.approx(math.sqrt(2 * LN) * (1 + eps / 2))
    assert found.vote_threshold == pytest.approx(LN)


@pytest.mark.parametrize(("M", "a", "V", "eps"), [(1133, 0.8, LN, 0), (5000, 0.7, 45, 0.1)])
def test_theorem_2_as_printed(M, a, V, eps):
    b = math.log(M) / LN
    c = 8 * math.sqrt(math.log(D ** (a + b) / (16 * (LN + V) * D**a + 8 * D**b)))
    inner = D ** (a + b) / (2 * (LN + V) * D**a + D**b) / c
    found = theorem_2(M, D, a, V, eps)
    assert found.fails is None
    assert found.snr == pytest.approx((math.sqrt(a) + eps - math.sqrt(math.log(inner) / LN)) ** 2)
    assert found.tau == pytest.approx(math.sqrt(2 * LN) * (math.sqrt(a) + eps / 2))


@pytest.mark.parametrize(
    ("guarantee", "condition"),
    [
        (theorem_1(1298, D), "M ≥ 120 ln d needs 1,299 sites"),
        (theorem_1(1000, 1000), "allows 171 sites"),
        (theorem_2(1081, D, 1, 10), "M > 100 ln d needs 1,082 sites"),
        (theorem_2(5000, D, 0.4, 45), "5 / ln d < α"),
        (theorem_2(1133, D, 0.9, 11.33), "V_T < M / 100"),
        (theorem_2(1133, D, 0.77, LN), "V_T > 2e M"),
        (best_of_theorem_2(4, D), "M > 100 ln d"),
        (best_of_theorem_2(5000, 100), "5 / ln d < α"),
    ],
)
def test_the_failing_condition_is_named(guarantee, condition):
    assert condition in guarantee.fails


def test_theorem_2_holds_exactly_where_its_vote_threshold_is_high_enough():
    for found in both_theorems(1133, D)[1:]:
        least = 2 * math.e * 1133 * D**-found.alpha * math.exp(2 * LN / LN)
        assert (found.fails is None) == (least < LN)


@pytest.mark.parametrize("M", [1133, 5000])
def test_no_other_thresholds_guarantee_much_less(M):
    best = best_of_theorem_2(M, D)
    others = [
        theorem_2(M, D, alpha, threshold)
        for alpha in np.linspace(0.5, 1, 101)
        for threshold in np.linspace(1, M / 100, 60)
    ]
    assert best.fails is None
    assert best.snr <= min(other.snr for other in others if not other.fails) + 0.001
