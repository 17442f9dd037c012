"""Says why SQLite failed, and what the center's operator can do about it."""

import sqlite3

_RESTORE = (
    "Stop the center and keep a copy of the folder. "
    "Then restore a backup, or start on a new --state."
)
_DAMAGED = f"center.sqlite is damaged, or was not made by a center. {_RESTORE}"
_LOCKED = (
    "Another program, such as a backup or a database browser, has locked center.sqlite. "
    "Close it or let it finish; the jobs that are stored are safe."
)
_NOT_WRITABLE = (
    "The folder or center.sqlite is read-only. "
    "Let the center's user write to both, then restart the center."
)

# By SQLite's result code. An extended code, where listed, wins over its primary code.
_EXPLANATIONS = {
    sqlite3.SQLITE_BUSY: _LOCKED,
    sqlite3.SQLITE_LOCKED: _LOCKED,
    sqlite3.SQLITE_FULL: (
        "The disk is full. Free some space there; the jobs that are stored are safe."
    ),
    sqlite3.SQLITE_IOERR_WRITE: (
        "A write was refused, by a quota, a limit on file size or a faulty disk. "
        "Free some space there, raise the limit or check the disk; "
        "the jobs that are stored are safe."
    ),
    sqlite3.SQLITE_IOERR: (
        "The disk or network share reported a fault. Check it, and see the system's log."
    ),
    sqlite3.SQLITE_READONLY: _NOT_WRITABLE,
    sqlite3.SQLITE_PERM: _NOT_WRITABLE,
    sqlite3.SQLITE_READONLY_DBMOVED: (
        "center.sqlite was moved, replaced or deleted while the center ran. "
        "Put it back, then restart the center."
    ),
    sqlite3.SQLITE_CANTOPEN: (
        "center.sqlite or its journal cannot be opened. Check that the folder exists, "
        "that the center's user may write to it, and that its disk has room for a new file."
    ),
    sqlite3.SQLITE_CORRUPT: _DAMAGED,
    sqlite3.SQLITE_NOTADB: _DAMAGED,
    # The queries are fixed, so a plain error means that the tables are not the center's.
    sqlite3.SQLITE_ERROR: _DAMAGED,
    sqlite3.SQLITE_TOOBIG: (
        "A value is larger than SQLite can hold. Cancel the job, and run it on fewer columns."
    ),
}
_UNKNOWN = "Restart the center. If the fault stays, restore the folder from a backup."


def explain(error: Exception) -> str:
    """The cause and the remedy. An error with no result code is a value that cannot be decoded."""
    code: int | None = getattr(error, "sqlite_errorcode", None)
    if code is None:
        return _DAMAGED
    return _EXPLANATIONS.get(code) or _EXPLANATIONS.get(code & 0xFF, _UNKNOWN)


def is_lock(error: Exception) -> bool:
    """A lock is the one fault that usually passes with nobody's help."""
    return explain(error) == _LOCKED
