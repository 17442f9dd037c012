"""JSON that is safe to print."""

import json
import re


def inert_json(data: bytes) -> bytes:
    """The same JSON, with every control character in its strings written as an escape.

    JSON requires that only below U+0020. A terminal also obeys others, such as U+009B and U+202E.
    """

    def escaped(found: re.Match[str]) -> str:
        return found[0] if found[0].isprintable() else json.dumps(found[0])[1:-1]

    return re.sub(r"[^\x00-\x7e]", escaped, data.decode()).encode()
