"""A center whose database is locked just before its first call of the store's method LOCK_AT.

The lock is a real one, and lasts until the file LOCK_UNTIL exists.
"""

import os
import sqlite3
import threading
from pathlib import Path

from sparsevote.cli.app import main
from sparsevote.server.jobs.store import Store

NAME = os.environ["LOCK_AT"]
original = getattr(Store, NAME)


def unlock_when_told(other):
    while not Path(os.environ["LOCK_UNTIL"]).exists():
        threading.Event().wait(0.02)
    other.close()


def lock_then_call(store, *arguments):
    setattr(Store, NAME, original)
    other = sqlite3.connect(store._folder / "center.sqlite", check_same_thread=False)
    other.execute("BEGIN EXCLUSIVE")
    threading.Thread(target=unlock_when_told, args=[other], daemon=True).start()
    return original(store, *arguments)


setattr(Store, NAME, lock_then_call)
main()
