import numpy as np
from numpy.testing import assert_array_equal

from sparsevote.worker.numerics import Design
from sparsevote.worker.numerics.ordering import related_together
from tests.worker.numerics.reference import make_markers, make_problem


def test_shuffled_markers_come_back_near_their_neighbours():
    unit = Design(make_markers(n=200, d=2500)[0]).unit
    shuffled = np.random.default_rng(0).permutation(2500)

    markers = shuffled[related_together(unit, shuffled)]

    assert_array_equal(np.sort(markers), np.arange(2500))
    assert np.median(np.abs(np.diff(markers))) < 50  # shuffled, it is about 700


def test_an_order_that_is_already_good_is_kept():
    unit = Design(make_problem(n=100, d=2500)[0]).unit
    assert_array_equal(related_together(unit, np.arange(2500)), np.arange(2500))
