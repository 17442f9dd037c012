from pathlib import Path

import pytest

from sparsevote import InputError
from sparsevote.cli.datasets import files_by_dataset


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("SPARSEVOTE_DATA", raising=False)
    for name in "a.csv", "b.csv", "dose=a.csv", "my visits: new.csv":
        Path(name).touch()


def test_a_path_that_exists_is_never_cut_at_its_equals_sign():
    assert files_by_dataset(["dose=a.csv"]) == {"": Path("dose=a.csv")}
    assert files_by_dataset(["labs=dose=a.csv", "visits=a.csv", "./dose=b.csv"]) == {
        "labs": Path("dose=a.csv"),
        "visits": Path("a.csv"),
        "": Path("dose=b.csv"),
    }


def test_the_variable_holds_one_value_a_line(monkeypatch):
    monkeypatch.setenv("SPARSEVOTE_DATA", "my visits: new.csv\nlabs=b.csv\n")
    assert files_by_dataset(None) == {"": Path("my visits: new.csv"), "labs": Path("b.csv")}
    assert files_by_dataset(["a.csv"]) == {"": Path("a.csv")}


@pytest.mark.parametrize(
    ("values", "message"),
    [
        ([], "--data is missing"),
        (["a.csv", "b.csv"], "Two tables have no name"),
        (["x=a.csv", "x=b.csv"], 'Two tables have the name "x"'),
        (["year=2024.csv"], "year=2024.csv: there is no such file, nor 2024.csv"),
    ],
)
def test_a_mistake_is_named(values, message):
    with pytest.raises(InputError, match=message):
        files_by_dataset(values)
