"""Copies of the target, identifiers, dates and misspelt levels."""

import numpy as np
import pandas as pd
import pytest

from sparsevote.worker.checks.spelling import is_misspelling
from tests.worker.checks.tables import clinic, found

COPY = [("copy_of_target", "leak", None)]


@pytest.mark.parametrize("genes", [8, 500])
@pytest.mark.parametrize(
    "derive", [lambda y: (5 - 18 * y).round(), np.exp, lambda y: y.where(y.index % 5 > 0)]
)
def test_a_column_derived_from_the_target_is_found(derive, genes):
    frame = clinic(genes=genes)
    assert found(frame.assign(leak=derive(frame["y"]))) == COPY


def test_a_strong_predictor_is_no_copy():
    frame = clinic()
    assert found(frame.assign(y=frame["g0"] + 0.4 * frame["g1"])) == []


def test_copies_of_a_yes_no_outcome_and_of_an_event_are_found():
    frame = clinic(genes=100)
    is_case = frame["y"] > 8.5
    cases = frame.assign(y=is_case.astype(int))
    assert found(cases, "logistic") == []
    assert found(cases) == [("two_valued_target", "y", None)]
    assert found(cases.assign(leak=frame["y"]), "logistic") == COPY
    assert found(cases.assign(leak=np.where(is_case, "ill", "well")), "logistic") == COPY
    died = frame["g0"] + frame["g1"] > 0
    assert found(frame.assign(died=died, leak=2 - died), "cox", event="died") == COPY


DAYS = pd.Timestamp("2021-01-01") + pd.to_timedelta(np.arange(150) * 37 % 900, "D")


@pytest.mark.parametrize(
    ("check", "name", "values"),
    [
        ("identifier", "line", np.arange(150)),
        ("identifier", "case", 5000 + np.arange(150) * 37 % 151),
        ("identifier", "record", np.cumsum(np.arange(1, 151))),
        ("identifier", "sample_id", np.arange(150) * 104_729 % 1_000_003),
        ("date", "admitted", DAYS.strftime("%Y%m%d").astype(int)),
        ("date", "visitDate", (DAYS - pd.Timestamp("1899-12-30")).days),
        ("date", "timestamp", DAYS.astype("datetime64[s]").astype(int)),
        (None, "income", np.arange(150) * 104_729 % 1_000_003),
        (None, "lipid", np.arange(150) * 104_729 % 1_000_003),
        (None, "year", DAYS.year),
    ],
)
def test_identifiers_and_dates_are_told_from_measurements(check, name, values):
    frame = clinic().assign(**{name: values})
    assert found(frame) == ([(check, name, None)] if check else [])
    assert found(frame, drop=[name]) == []


@pytest.mark.parametrize("least", [1, 3])
def test_a_level_misspelt_in_one_row_is_found_even_if_it_is_hidden(least):
    frame = clinic()
    frame.loc[9, "sex"] = "Femal"
    assert found(frame, min_level_rows=least) == [("misspelt_level", "sex", '"Femal" for "Female"')]


def test_slips_are_told_from_codes():
    slips = ["Mael/Male", "Yse/Yes", "MAL/MALE", "never smokd/never smoked", "Asain/Asian"]
    codes = ["stage III/stage IIII", "type A/type B", "T3/T2", "POCS/PACS", "PosA/PosN", "F/M"]
    codes += ["atypical/typical", "Female/Male", "AGTC/AGTT", "Wd Shng/Wd Sdng"]
    assert [pair for pair in slips + codes if is_misspelling(*pair.split("/"))] == slips
