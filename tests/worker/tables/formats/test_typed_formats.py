import zipfile
from datetime import date
from decimal import Decimal

import openpyxl
import pandas as pd
import pytest

from sparsevote.common.errors import InputError
from sparsevote.worker.tables import ReadOptions, prepare, read_table, table_from_frame

FRAME = pd.DataFrame(
    {
        "count": pd.array([1, None, 3], dtype="Int8"),
        "price": [Decimal("1.125"), Decimal("0.100"), Decimal("2.000")],
        "town": pd.Categorical(["Oslo", "Bern", "Oslo"], categories=["Oslo", "Rome", "Bern"]),
        "ok": pd.array([True, False, None], dtype="boolean"),
        "share": ["5%", "10%", "20%"],
        "day": pd.date_range("2024-01-01", periods=3),
        "void": [None] * 3,
        "y": [1.5, 2.5, 4.0],
    },
    index=[7, 3, 5],
)
EXPECTED = {
    "count": [1, 2, 3],
    "price": [1.125, 0.1, 2],
    "share": [0.05, 0.1, 0.2],
    "ok=true": [1, 0, 0.5],
    "town=oslo": [1, 0, 1],
    "y": [1.5, 2.5, 4],
}


@pytest.mark.parametrize("save", [None, "to_parquet", "to_excel", "to_csv"])
def test_a_frame_reads_the_same_however_it_is_saved(tmp_path, prepared, save):
    path = tmp_path / "site.xlsx"  # the content decides, not the extension
    if save:
        getattr(FRAME, save)(path)
    table = read_table(path) if save else table_from_frame(FRAME)
    assert prepared(table) == EXPECTED
    schema = prepare(table, target="y").schema
    assert (schema.unusable, schema.empty) == (("day",), ("void",))


def test_parquet_keeps_long_codes_and_leaves_out_lists_and_durations(read):
    codes = [2**60, 2**60 + 1]
    frame = pd.DataFrame({"code": codes, "tags": [[1], []], "wait": pd.to_timedelta([1, 2])})
    for table in (
        table_from_frame(frame[["code"]].assign(y=1)),
        read(frame.assign(y=1).to_parquet()),
    ):
        schema = prepare(table, target="y", categorical=["code"]).schema
        assert schema.categorical == {"code": tuple(map(str, codes))}
    assert schema.unusable == ("tags", "wait")


def test_a_cut_parquet_file_is_explained(read):
    with pytest.raises(InputError, match="cut short"):
        read(FRAME.to_parquet()[:-20])


def test_a_frame_with_repeated_names_is_refused():
    with pytest.raises(InputError, match="repeated"):
        table_from_frame(pd.DataFrame([[1, 2]], columns=["a", "a"]))


def workbook(path, **sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


def test_a_sheet_is_found_among_notes_and_keeps_its_row_numbers(tmp_path, prepared):
    rows = [[], [None, "Visits"], [None, "a", "b", "y"], [None, 1.125, 1, 1]]
    rows.append([None, "2", date(2024, 1, 2), 2])
    path = workbook(tmp_path / "site.xlsx", notes=[["Read me"]], data=rows)
    for decimal in None, ",":
        table = read_table(path, ReadOptions(decimal=decimal))
        assert prepared(table, drop=["b"]) == {"a": [1.125, 2], "y": [1, 2]}
    with pytest.raises(InputError, match='row 5, column "b"'):
        prepared(table)


def test_two_sheets_of_data_need_the_option(tmp_path, prepared):
    path = workbook(tmp_path / "site.xlsx", old=[["y"], [1]], new=[["y"], [2]])
    with pytest.raises(InputError, match=r"old, new\. Choose one with --sheet"):
        read_table(path)
    with pytest.raises(InputError, match='no sheet "newer"'):
        read_table(path, ReadOptions(sheet="newer"))
    assert prepared(read_table(path, ReadOptions(sheet="New"))) == {"y": [2]}


@pytest.mark.parametrize("error", ["#SPILL!", "#CALC!", "#GETTING_DATA", "#DIV/0!"])
@pytest.mark.parametrize("formula", ["", "<f>A1/B1</f>", '<f t="shared" si="0"/>'])
def test_any_error_cell_is_missing(tmp_path, prepared, error, formula):
    plain = workbook(tmp_path / "plain.xlsx", data=[["a", "y"], [1, 1], ["#REF!", 2], [3, 4]])
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(tmp_path / "site.xlsx", "w") as new:
        assert b"<v>#REF!" in old.read("xl/worksheets/sheet2.xml")
        for name in old.namelist():
            new.writestr(name, old.read(name).replace(b"<v>#REF!", f"{formula}<v>{error}".encode()))
    assert prepared(read_table(tmp_path / "site.xlsx")) == {"a": [1, 2, 3], "y": [1, 2, 4]}


def test_a_far_cell_is_refused_before_the_sheet_is_laid_out(tmp_path):
    book = openpyxl.Workbook()
    book.active["A1"] = book.active["XFD1048576"] = 1
    book.save(tmp_path / "site.xlsx")
    with pytest.raises(InputError, match="more than 1,000,000,000 cells"):
        read_table(tmp_path / "site.xlsx")


def test_a_workbook_cannot_understate_its_size(tmp_path):
    plain = workbook(tmp_path / "plain.xlsx", data=[["y"], [1]])
    with zipfile.ZipFile(plain) as old, zipfile.ZipFile(tmp_path / "site.xlsx", "w") as new:
        for name in old.namelist():
            new.writestr(name, old.read(name), zipfile.ZIP_DEFLATED)
        new.getinfo("xl/worksheets/sheet2.xml").file_size = 10
    with pytest.raises(InputError, match="damaged"):
        read_table(tmp_path / "site.xlsx")
