"""Each fault of the database is real, and is told with its own cause and remedy."""

import sqlite3
from contextlib import closing

import pytest

from sparsevote import InputError
from sparsevote.common.settings import make_settings
from sparsevote.server.jobs.store import Store, StoreError, StoreLockedError, Submission

SETTINGS = make_settings({"target": "y"})


@pytest.fixture
def store(tmp_path):
    with closing(Store(tmp_path)) as opened:
        opened.add(Submission(SETTINGS, 1, "first"))
        yield opened


@pytest.fixture
def other(store, tmp_path):
    with closing(sqlite3.connect(tmp_path / "center.sqlite", isolation_level=None)) as connection:
        yield connection


def refusal(store):
    with pytest.raises(StoreError) as caught:
        store.add(Submission(SETTINGS, 1, "x" * 100_000))
    return str(caught.value)


@pytest.mark.parametrize("holding", ["BEGIN EXCLUSIVE", "BEGIN; SELECT * FROM jobs"])
def test_a_write_that_meets_a_lock_changes_nothing_and_can_be_repeated(store, other, holding):
    for statement in holding.split(";"):
        other.execute(statement).fetchall()
    with pytest.raises(StoreLockedError, match="Another program"):
        store.add(Submission(SETTINGS, 1, "second"))
    other.rollback()
    assert store.add(Submission(SETTINGS, 1, "second")) == store.latest_records(5)[0]
    assert len(store.latest_records(5)) == 2


def test_only_a_full_disk_is_blamed_on_space(store):
    store._db.execute("PRAGMA max_page_count = 1")
    assert "The disk is full. Free some space" in refusal(store)


def test_a_read_only_database(store):
    store._db.execute("PRAGMA query_only = ON")  # file modes would not stop root
    assert "is read-only" in refusal(store)
    assert "space" not in refusal(store)


def test_a_database_that_was_moved(store, tmp_path):
    (tmp_path / "center.sqlite").rename(tmp_path / "elsewhere")
    assert "was moved" in refusal(store)


@pytest.mark.parametrize("intact_bytes", [0, 100])
def test_a_damaged_database_is_never_called_safe(store, tmp_path, intact_bytes):
    path = tmp_path / "center.sqlite"
    store.close()
    data = path.read_bytes()
    path.write_bytes(data[:intact_bytes].ljust(len(data), b"x"))
    with (
        pytest.raises((InputError, StoreError), match=r"is damaged.*restore a backup") as caught,
        closing(Store(tmp_path)) as reopened,
    ):
        reopened.open_records()
    assert "safe" not in str(caught.value)


@pytest.mark.parametrize("change", ["UPDATE jobs SET settings = '{'", "DROP TABLE jobs"])
def test_contents_that_another_program_changed(store, other, change):
    other.execute(change)
    with pytest.raises(StoreError, match="is damaged"):
        store.record(1)
