"""A site's own record of every message, with the whole content of what left it."""

import json
import os
from datetime import UTC, datetime
from pathlib import Path
from urllib.parse import quote

from google.protobuf.json_format import MessageToDict
from google.protobuf.message import Message

from sparsevote.common.errors import InputError
from sparsevote.common.ledger import Entry

FORMAT = 1


class AuditLog:
    """JSON lines, appended. A message that cannot be recorded is not sent."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._append("")

    @staticmethod
    def default_path(site: str) -> Path:
        state = Path(os.environ.get("XDG_STATE_HOME") or Path.home() / ".local" / "state")
        return state / "sparsevote" / f"site-{quote(site, safe='')[:200]}.jsonl"

    def record(self, job: int, entry: Entry, message: Message) -> None:
        line = {
            "format": FORMAT,
            "time": datetime.now(UTC).isoformat(),
            "job": job,
            **entry._asdict(),
            "content": MessageToDict(message, preserving_proto_field_name=True),
        }
        self._append(json.dumps(line) + "\n")

    def _append(self, text: str) -> None:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            with open(
                self.path, "a", opener=lambda name, flags: os.open(name, flags, 0o600)
            ) as file:
                file.write(text)
        except OSError as error:
            raise InputError(
                f"The site's log {self.path} cannot be written ({error.strerror}), and nothing "
                "leaves a site unrecorded. Give --audit-log a writable file."
            ) from None
