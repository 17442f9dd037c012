"""Jobs, replies and the ledger, in SQLite. Every call blocks, and commits or changes nothing."""

import secrets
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
from sparsevote.server.method.introduction import JOB_ID_BYTES

FORMAT = 2  # PRAGMA user_version. A change of the schema needs a migration in `_MIGRATIONS`.

# Short, because a call that waits for a lock holds up every other call. Callers try again.
_LOCK_WAIT_MILLISECONDS = 100

_FORMAT_1 = """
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
"""
_FORMAT_2 = f"""
ALTER TABLE jobs ADD COLUMN analyst TEXT NOT NULL DEFAULT '';
ALTER TABLE jobs ADD COLUMN kind TEXT NOT NULL DEFAULT 'fit';
ALTER TABLE jobs ADD COLUMN order_json BLOB NOT NULL DEFAULT x'';
ALTER TABLE jobs ADD COLUMN id BLOB NOT NULL DEFAULT x'';
UPDATE jobs SET id = randomblob({JOB_ID_BYTES});
"""
_MIGRATIONS = (_FORMAT_1, _FORMAT_2)  # each makes its format from the one before


class StoreError(CenterError):
    """The state folder cannot be read or written."""


class StoreLockedError(StoreError):
    """Another program holds the database's lock, so the same call may soon succeed."""


@dataclass(frozen=True)
class Submission:
    """What an analyst asks for."""

    settings: Settings
    wanted: int  # sites to wait for
    token: str = ""  # chosen by the client, so that a repeated submission is the same job
    analyst: str = ""  # the name in their certificate
    kind: str = "fit"
    order: bytes = b""  # JSON: what that kind needs besides the settings


@dataclass(frozen=True, kw_only=True)
class JobRecord(Submission):
    number: int
    id: bytes  # random. Sites know a job by it, since another state folder has the same numbers.
    sites: tuple[str, ...] = ()  # fixed when the job starts
    state: str = "WAITING"  # a name of JobStatus.State
    detail: str = ""
    bad_input: bool = False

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
    def __init__(self, folder: Path, durable: bool = True) -> None:
        """A store that no later center will open need not be `durable`, and wait for the disk."""
        self._folder = folder
        self._mutex = threading.Lock()
        self._claim = filelock.FileLock(folder / "center.lock", thread_local=False)
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._claim.acquire(blocking=False)
            self._db = _open(folder / "center.sqlite", durable)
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

    def add(self, job: Submission) -> JobRecord:
        job_id, settings = secrets.token_bytes(JOB_ID_BYTES), msgspec.json.encode(job.settings)
        with self._transaction() as db:
            cursor = db.execute(
                "INSERT INTO jobs VALUES (NULL, ?, ?, ?, '[]', 'WAITING', '', 0, NULL, ?, ?, ?, ?)",
                (job.token or None, settings, job.wanted, job.analyst, job.kind, job.order, job_id),
            )
        return JobRecord(**vars(job), number=cursor.lastrowid or 0, id=job_id)

    def save(
        self,
        record: JobRecord,
        events: Sequence[Event] = (),
        entries: Sequence[Entry] = (),
        result: bytes | None = None,
    ) -> None:
        """Store a job's state with what is new. The replies of a job that has ended are erased."""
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
            "SELECT number, id, settings, wanted, token, analyst, kind, order_json, sites, state, "
            f"detail, bad_input FROM jobs {clause}"
        )
        with self._transaction() as db:
            return [_record_of(row) for row in db.execute(query, values)]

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


def _record_of(row: sqlite3.Row) -> JobRecord:
    return JobRecord(
        number=row["number"],
        id=row["id"],
        settings=msgspec.json.decode(row["settings"], type=Settings),
        wanted=row["wanted"],
        token=row["token"] or "",
        analyst=row["analyst"],
        kind=row["kind"],
        order=row["order_json"],
        sites=tuple(msgspec.json.decode(row["sites"])),
        state=row["state"],
        detail=row["detail"],
        bad_input=bool(row["bad_input"]),
    )


def _open(path: Path, durable: bool) -> sqlite3.Connection:
    """Open the database, and bring it to today's format.

    It keeps the rollback journal, which unlike WAL lets it be read on a full disk.
    """
    db = sqlite3.connect(path, check_same_thread=False)
    db.row_factory = sqlite3.Row
    db.execute("PRAGMA secure_delete = ON")  # or erased replies would linger in the file
    if not durable:
        db.executescript("PRAGMA synchronous = OFF; PRAGMA journal_mode = MEMORY;")
    found = db.execute("PRAGMA user_version").fetchone()[0]
    if 0 <= found < FORMAT:
        steps = "".join(_MIGRATIONS[found:])
        db.executescript(f"BEGIN; {steps} PRAGMA user_version = {FORMAT}; COMMIT;")
    elif found != FORMAT:
        db.close()
        raise InputError(
            f"{path} has format {found}, and this release reads format {FORMAT}. "
            "Upgrade sparsevote, or give another --state."
        )
    db.execute(f"PRAGMA busy_timeout = {_LOCK_WAIT_MILLISECONDS}")
    return db
