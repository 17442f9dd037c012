import numpy as np
from numpy.testing import assert_array_equal

from sparsevote.worker.numerics.sparse_rows import SparseRows

ROWS = SparseRows(np.array([2, 0, 1, 0]), np.array([2, 0, 1]), np.array([5.0, -1.0, 3.0]))
DENSE = np.array([[-1, 0, 5], [0, 0, 0], [0, 3, 0], [0, 0, 0]])


def test_each_operation_agrees_with_the_dense_matrix():
    order, factors, vector = np.array([2, 1, 0, 2]), np.arange(4.0), np.array([1.0, 2.0, 4.0])
    assert_array_equal(ROWS.dense(3), DENSE)
    assert_array_equal(ROWS.times(vector), DENSE @ vector)
    assert_array_equal(ROWS.take(order).dense(3), DENSE[order])
    assert_array_equal(ROWS.scaled(factors).dense(3), DENSE * factors[:, None])
    assert_array_equal(SparseRows.stacked([ROWS, ROWS]).dense(3), np.vstack([DENSE, DENSE]))


def test_an_added_entry_adds_to_one_in_the_same_column():
    columns = np.array([2, 1, 0, 2])
    assert_array_equal(ROWS.with_entries(columns, 1.0).dense(3), DENSE + np.eye(3)[columns])
