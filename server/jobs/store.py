"""Jobs, replies and the ledger, in SQLite. Every call blocks, and commits or changes nothing."""

import sqlite3
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import filelock
import msgspec

from sparsevote.common.errors import CenterError, InputError
from sparsevote.common.ledger import Entry
from sparsevote.common.settings import Settings
from sparsevote.server.jobs.store_faults import explain, is_lock

FORMAT = 1  # PRAGMA user_version. A change of the schema needs a migration in `_open`.

# Short, because a call that waits for a lock holds up every other call. Callers try again.
_LOCK_WAIT_MILLISECONDS = 100

_SCHEMA = f"""
BEGIN;
CREATE TABLE jobs (
    number INTEGER PRIMARY KEY AUTOINCREMENT, token TEXT UNIQUE, settings BLOB NOT NULL,
    wanted INTEGER NOT NULL, sites BLOB NOT NULL, state TEXT NOT NULL, detail TEXT NOT NULL,
    bad_input INTEGER NOT NULL, result BLOB
);
CREATE TABLE replies (
    job INTEGER NOT NULL, site TEXT NOT NULL, checksum INTEGER NOT NULL, reply BLOB, absence TEXT
);
CREATE TABLE ledger (
    job INTEGER NOT NULL, round INTEGER NOT NULL, site TEXT NOT NULL, direction TEXT NOT NULL,
    message TEXT NOT NULL, bytes INTEGER NOT NULL
);
CREATE INDEX replies_of_job ON replies (job);
CREATE INDEX ledger_of_job ON ledger (job);
PRAGMA user_version = {FORMAT};
COMMIT;
"""


class StoreError(CenterError):
    """The state folder cannot be read or written."""


class StoreLockedError(StoreError):
    """Another program holds the database's lock, so the same call may soon succeed."""


@dataclass(frozen=True)
class JobRecord:
    number: int
    settings: Settings
    wanted: int  # sites to wait for
    sites: tuple[str, ...] = ()  # fixed when the job starts
    state: str = "WAITING"  # a name of JobStatus.State
    detail: str = ""
    bad_input: bool = False
    token: str = ""  # chosen by the client that submitted the job

    @property
    def is_open(self) -> bool:
        return self.state in ("WAITING", "RUNNING")


class Event(NamedTuple):
    """A site's reply, or the reason for going on without one."""

    site: str
    checksum: int  # of the request that it settles; 0 for a stray reply
    reply: bytes | None = None
    absence: str | None = None


class Store:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._mutex = threading.Lock()
        self._claim = filelock.FileLock(folder / "center.lock", thread_local=False)
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._claim.acquire(blocking=False)
            self._db = _open(folder / "center.sqlite")
        except filelock.Timeout:
            raise CenterError(
                f"Another center is using the state folder {folder}. "
                "Stop it, or give this one its own --state."
            ) from None
        except sqlite3.Error as error:
            self._claim.release()
            raise InputError(
                f"The state folder {folder} cannot be used ({error}). {explain(error)}"
            ) from None
        except OSError as error:
            raise InputError(
                f"The state folder {folder} cannot be used ({error}). "
                "Give --state a folder that is writable, and empty or made by a center."
            ) from None

    def close(self) -> None:
        with self._mutex:
            self._db.close()
        self._claim.release()

    def add(self, settings: Settings, wanted: int, token: str) -> JobRecord:
        with self._transaction() as db:
            cursor = db.execute(
                "INSERT INTO jobs VALUES (NULL, ?, ?, ?, '[]', 'WAITING', '', 0, NULL)",
                (token or None, msgspec.json.encode(settings), wanted),
            )
        return JobRecord(cursor.lastrowid or 0, settings, wanted, token=token)

    def save(
        self,
        record: JobRecord,
        events: Sequence[Event] = (),
        entries: Sequence[Entry] = (),
        result: bytes | None = None,
    ) -> None:
        """A job that has ended needs its replies no more, so they are erased."""
        job = record.number
        with self._transaction() as db:
            db.execute(
                "UPDATE jobs SET sites = ?, state = ?, detail = ?, bad_input = ?, result = ? "
                "WHERE number = ?",
                (
                    msgspec.json.encode(record.sites),
                    record.state,
                    record.detail,
                    record.bad_input,
                    result,
                    job,
                ),
            )
            db.executemany("INSERT INTO replies VALUES (?,?,?,?,?)", [(job, *e) for e in events])
            db.executemany("INSERT INTO ledger VALUES (?,?,?,?,?,?)", [(job, *e) for e in entries])
            if not record.is_open:
                db.execute("DELETE FROM replies WHERE job = ?", (job,))

    def keep_events(self, job: int, count: int) -> None:
        """Erase all but the job's first `count` events."""
        with self._transaction() as db:
            db.execute(
                "DELETE FROM replies WHERE rowid IN "
                "(SELECT rowid FROM replies WHERE job = ? ORDER BY rowid LIMIT -1 OFFSET ?)",
                (job, count),
            )

    def record(self, number: int) -> JobRecord | None:
        return next(iter(self._records("WHERE number = ?", number)), None)

    def submitted_with(self, token: str) -> JobRecord | None:
        return next(iter(self._records("WHERE token = ?", token)), None)

    def open_records(self) -> list[JobRecord]:
        return self._records("WHERE state IN ('WAITING', 'RUNNING')")

    def latest_records(self, count: int) -> list[JobRecord]:
        return self._records("ORDER BY number DESC LIMIT ?", count)

    def events(self, job: int) -> list[Event]:
        query = "SELECT site, checksum, reply, absence FROM replies WHERE job = ? ORDER BY rowid"
        with self._transaction() as db:
            return [Event(*row) for row in db.execute(query, (job,))]

    def ledger(self, job: int) -> list[Entry]:
        query = f"SELECT {', '.join(Entry._fields)} FROM ledger WHERE job = ? ORDER BY rowid"
        with self._transaction() as db:
            return [Entry(*row) for row in db.execute(query, (job,))]

    def result(self, job: int) -> bytes:
        with self._transaction() as db:
            return bytes(
                db.execute("SELECT result FROM jobs WHERE number = ?", (job,)).fetchone()[0]
            )

    def _records(self, clause: str, *values: object) -> list[JobRecord]:
        query = (
            "SELECT number, settings, wanted, sites, state, detail, bad_input, token "
            f"FROM jobs {clause}"
        )
        with self._transaction() as db:
            return [
                JobRecord(
                    number,
                    msgspec.json.decode(settings, type=Settings),
                    wanted,
                    tuple(msgspec.json.decode(sites)),
                    state,
                    detail,
                    bool(bad_input),
                    token or "",
                )
                for number, settings, wanted, sites, state, detail, bad_input, token in db.execute(
                    query, values
                )
            ]

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._mutex, self._db:
                yield self._db
        except (sqlite3.Error, msgspec.DecodeError) as error:
            kind = StoreLockedError if is_lock(error) else StoreError
            raise kind(
                f"The center cannot use its state folder {self._folder} ({error}). {explain(error)}"
            ) from None


def _open(path: Path) -> sqlite3.Connection:
    """The rollback journal, unlike WAL, lets a database on a full disk still be read."""
    db = sqlite3.connect(path, check_same_thread=False)
    db.execute("PRAGMA secure_delete = ON")  # or erased replies would linger in the file
    found = db.execute("PRAGMA user_version").fetchone()[0]
    if found == 0:
        db.executescript(_SCHEMA)
    elif found != FORMAT:
        db.close()
        raise InputError(
            f"{path} has format {found}, and this release reads format {FORMAT}. "
            "Upgrade sparsevote, or give another --state."
        )
    db.execute(f"PRAGMA busy_timeout = {_LOCK_WAIT_MILLISECONDS}")
    return db
