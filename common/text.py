"""Names come from other people's files. These keep them inert wherever they are shown."""

import unicodedata

from sparsevote.common.errors import InputError
from sparsevote.common.limits import MAX_NAME_LENGTH


def printable(text: str, keep: str = "") -> str:
    """Spell out control characters, which a terminal would obey."""
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char)[0] == "C" and char not in keep else char
        for char in text
    )


def spreadsheet_text(text: str) -> str:
    """An apostrophe stops a spreadsheet from running a cell as a formula."""
    return f"'{text}" if text.lstrip().startswith(("=", "+", "-", "@", "'")) else text


def from_spreadsheet_text(cell: str) -> str:
    return cell.removeprefix("'")


def check_site_name(name: str) -> None:
    if not name.strip() or len(name) > MAX_NAME_LENGTH:
        raise InputError(
            f'"{name[:40]}" cannot name a site. Use 1 to {MAX_NAME_LENGTH} characters.'
        )
