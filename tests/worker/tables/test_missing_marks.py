import numpy as np
import pandas as pd
import pytest

from sparsevote import Model
from sparsevote.common.errors import InputError, SparseVoteWarning
from sparsevote.worker.tables import (
    encode,
    prepare,
    read_table,
    table_from_arrays,
    table_from_frame,
    with_missing,
)
from tests.problems import fit, make_frames, values

CODED = "a,b,kind,y\n1,-999,p,1\n-999.0,4,unknown,2\n3,6,q,3\n5,8,q,-999\n"


def test_a_number_is_missing_in_every_column_however_it_is_spelled(read, prepared):
    columns = prepared(read(CODED), na=["-999", "unknown"])
    assert columns == {"a": [1, 2, 3], "b": [5, 4, 6], "kind=q": [0, 0.5, 1], "y": [1, 2, 3]}


def test_a_mark_for_one_column_leaves_the_others_and_the_table_alone(read, prepared):
    table = read(CODED)
    columns = prepared(table, na=["A=-999"])
    assert (columns["a"], columns["b"]) == ([1, 3, 3, 5], [-999, 4, 6, 8])
    assert prepared(table)["a"] == [1, -999, 3, 5]


def test_marks_given_to_the_reader_and_to_the_job_add_up(read, prepared):
    columns = prepared(read(CODED, na=("b=4", "y=-999")), na=["-999"])
    assert (columns["a"], columns["b"]) == ([1, 2, 3], [6, 6, 6])


@pytest.mark.parametrize("mark", ["<=2", "a=b=<=2"])
def test_a_mark_or_a_name_may_hold_an_equals_sign(read, prepared, mark):
    assert prepared(read("a=b,y\n4,1\n<=2,2\n6,3\n"), na=[mark])["a=b"] == [4, 5, 6]


def test_a_column_that_is_mostly_the_mark_becomes_numeric(read, prepared):
    assert prepared(read("a,y\nnd,1\nnd,2\nnd,3\n7,4\n"), na=["nd"])["a"] == [7] * 4


def test_a_mark_matches_a_decimal_comma_but_not_false(read, prepared):
    table = read("a;y\n99,9;true\n0;false\n2,5;false\n")
    assert prepared(table, na=["99.9", "0"]) == {"a": [2.5] * 3, "y": [1, 0, 0]}


def test_a_declared_category_stays_one(prepared):
    frame = pd.DataFrame({"a": pd.Categorical([1, 9, 2]), "y": [1, 2, 3]})
    assert prepared(table_from_frame(frame), na=["9"])["a=2"] == [0, 0.5, 1]


@pytest.mark.parametrize(("dtype", "code"), [("f4", 99.9), ("i2", -9), ("f8", np.inf)])
@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("column", ["", "x0="])
def test_marks_apply_to_an_array_on_disk(tmp_path, prepared, dtype, code, order, column):
    np.save(tmp_path / "a.npy", np.array([[1, 1], [code, 2], [3, 3]], dtype, order=order))
    table, na = read_table(tmp_path / "a.npy"), [f"{column}{code}"]
    assert prepared(table, na=na)["x0"] == [1, 2, 3]
    assert prepared(table, na=na, missing="drop") == {"x0": [1, 3], "y": [1, 3]}


def test_the_callers_arrays_are_not_written_to():
    X, y = np.array([[1.0], [-9], [3]]), np.array([1.0, 2, -9])
    shard = prepare(with_missing(table_from_arrays(X, y), ["-9"]), target="y")
    assert (shard.n_rows, shard.notes.cells_filled, X[1, 0], y[2]) == (2, 1, -9, -9)


def test_a_mistyped_column_is_refused(read):
    with pytest.raises(InputError, match=r'no column "kin"\. Did you mean "kind"'):
        read(CODED, na=("kin=unknown",))
    with pytest.raises(InputError, match='--na names "x3=-9", but no site has such a column'):
        fit(make_frames(), na=["x3=-9"])


def test_a_job_treats_the_mark_as_an_empty_cell_and_its_result_remembers_it(tmp_path):
    coded, emptied = make_frames(), make_frames()
    for name in coded:
        coded[name].loc[::15, "x03"], emptied[name].loc[::15, "x03"] = -999, np.nan
    model, expected = fit(coded, na=[-999]), fit(emptied)
    assert "x03" in values(model)
    assert values(model) == values(expected)
    assert (model.result.format, expected.result.format) == (2, 1)
    model.save(tmp_path / "result.json")
    with pytest.warns(SparseVoteWarning, match="Filled missing cells of x03"):
        found = Model.load(tmp_path / "result.json").predict(coded["a"])
    with pytest.warns(SparseVoteWarning):
        assert found.tolist() == expected.predict(emptied["a"]).tolist()


@pytest.mark.parametrize("mark", [".a", ".Z", "._", "[Not Available]", "#DIV/0!"])
def test_the_marks_of_other_programs_need_no_flag(read, prepared, mark):
    table = read(f"a,kind,y\n1,p,1\n{mark},{mark},2\n3,q,3\n")
    assert prepared(table) == {"a": [1, 2, 3], "kind=q": [0, 0.5, 1], "y": [1, 2, 3]}


def test_a_stored_model_that_knows_such_a_mark_as_a_level_still_finds_it(read):
    table, level = read("kind,y\np,1\n[Unknown],2\n,3\n"), "[Unknown]"
    X, warnings = encode(table, [("kind", level)], {"kind": [level, "p"]})
    np.testing.assert_array_equal(X[:, 0], [0, 1, np.nan])
    assert not warnings
