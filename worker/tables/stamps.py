"""Noticing that files have changed, from what the file system records and without reading them."""

import time
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

from sparsevote.common.errors import InputError

# File times move in ticks, so two writes within one tick can leave the same stamp.
_TICK_SECONDS = 0.02
_COARSE_TICK_SECONDS = 2.0  # where a file system keeps whole seconds only


class DataChangedError(InputError):
    """A table's files no longer hold what a job began with."""

    def __init__(self, label: str) -> None:
        super().__init__(
            f"{label} changed while it was in use, and a job never mixes two versions of a "
            "site's data. Run the job again once the file is complete."
        )


class Stamp(NamedTuple):
    """What a write to a file alters. A file that cannot be found has only its path."""

    path: Path
    inode: int = 0
    size: int = 0
    modified_ns: int = 0
    changed_ns: int = 0  # moves even when a copy keeps the old time of modification


def stamps_of(paths: Iterable[Path]) -> list[Stamp]:
    return [_stamp(path) for path in paths]


def wait_until_aged(stamps: Iterable[Stamp], seconds: float = _TICK_SECONDS) -> None:
    """Wait until the last write is `seconds` old, and any further one must alter a stamp."""
    newest_ns = max((max(stamp.modified_ns, stamp.changed_ns) for stamp in stamps), default=0)
    if newest_ns % 10**9 == 0:
        seconds = max(seconds, _COARSE_TICK_SECONDS)
    age = max(time.time() - newest_ns / 1e9, 0)  # a file server's clock may be ahead
    time.sleep(max(seconds - age, 0))


def _stamp(path: Path) -> Stamp:
    try:
        status = path.stat()
    except OSError:
        return Stamp(path)
    return Stamp(path, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns)
