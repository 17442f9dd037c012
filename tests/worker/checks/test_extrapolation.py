import warnings

import pytest

from sparsevote import SparseVoteWarning
from tests.problems import fit
from tests.worker.checks.tables import clinic


@pytest.fixture(scope="module")
def model():
    return fit({name: clinic(seed=seed) for seed, name in enumerate("abc")})


def test_new_rows_of_the_same_kind_get_no_warning(model):
    with warnings.catch_warnings(action="error"):
        assert len(model.predict(clinic(5000, seed=9))) == 5000


def test_a_code_for_missing_is_named_with_its_count_of_rows(model):
    rows = clinic(40, seed=9)
    rows.loc[:2, "glucose"] = -999
    with pytest.warns(SparseVoteWarning, match=r"glucose in 3 of 40 rows \(as far as -999"):
        model.predict(rows)


@pytest.mark.parametrize("factor", [18, 1 / 18])
def test_other_units_are_noticed_in_either_direction(model, factor):
    rows = clinic(40, seed=9)
    with pytest.warns(SparseVoteWarning, match="glucose in 40 of 40 rows"):
        model.predict(rows.assign(glucose=rows["glucose"] * factor))
