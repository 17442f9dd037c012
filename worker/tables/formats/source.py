"""The bytes of a table, whether they are a file of their own or packed inside one."""

import io
from collections.abc import Callable
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO

from sparsevote.worker.tables import limits

_BLOCK_BYTES = 2**20

Opener = Callable[[], AbstractContextManager[IO[bytes]]]


@dataclass(frozen=True)
class Source:
    label: str
    open: Opener  # starts from the first byte each time
    packings: tuple[str, ...] = ()  # outermost first, such as ("gzip", "tar")
    can_seek: bool = True

    @classmethod
    def of_file(cls, path: Path, label: str | None = None) -> "Source":
        return cls(label or path.name, lambda: path.open("rb"))

    def start(self, n_bytes: int) -> bytes:
        with self.open() as file:
            return file.read(n_bytes)

    def seekable(self) -> "Source":
        """The same bytes, for a reader that jumps about in them.

        Packed bytes are unpacked into memory, so that no copy of a site's rows is left on a disk.
        """
        if self.can_seek:
            return self
        unpacked = io.BytesIO()
        with self.open() as file:
            while block := file.read(_BLOCK_BYTES):
                limits.check_unpacked_in_memory(self.label, unpacked.tell() + len(block))
                unpacked.write(block)
        content = unpacked.getvalue()
        return replace(self, open=lambda: io.BytesIO(content), can_seek=True)
