"""Masked integers add up to the sum of their numbers, or the fault is reported."""

import numpy as np
import pytest

from sparsevote.common.errors import InputError, ProtocolError
from sparsevote.common.wire import sums
from sparsevote.common.wire.sums import Block

LAYOUT = {
    "shares": Block(5, sums.share(13)),
    "counts": Block(2, sums.COUNT),
    "none": Block(0, sums.STATISTIC),
    "quantities": Block(3, sums.QUANTITY),
}


def answer(**given):
    return {name: np.array(given.get(name, [0.0] * size)) for name, (size, _) in LAYOUT.items()}


@pytest.mark.parametrize("n_sites", [4, 256])
def test_no_number_spills_into_its_neighbour(n_sites):
    each = answer(
        shares=np.array([-1, 1, 0, -1, 1]) / n_sites,
        counts=[2**32, 0],
        quantities=[-1e30, 1e-28, -1e-28],
    )
    total = sums.from_integer(n_sites * sums.to_integer(each, LAYOUT, n_sites), LAYOUT)
    for name, values in each.items():
        assert total[name] == pytest.approx(n_sites * values, rel=1e-14, abs=0)


@pytest.mark.parametrize("value", [2.0**46, -(2.0**46), np.inf, np.nan])
def test_a_number_whose_sum_might_overflow_is_refused(value):
    with pytest.raises(InputError, match="too large"):
        sums.to_integer(answer(counts=[value, 0]), LAYOUT, n_sites=3)


def test_a_mask_that_is_left_in_the_sum_is_noticed():
    random = np.random.default_rng(0)
    for _ in range(200):
        mask = int.from_bytes(random.bytes(sums.masked_length(LAYOUT)), "little")
        with pytest.raises(ProtocolError, match="did not cancel"):
            sums.from_integer(sums.to_integer(answer(), LAYOUT, 3) + mask, LAYOUT)
