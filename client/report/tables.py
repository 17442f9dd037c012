"""The one style of table that the terminal shows."""

from rich import box
from rich.table import Table


def plain_table(*headers: str, left: int = 1) -> Table:
    """A table with no frame. The first `left` columns hold text, and the rest numbers."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for position, header in enumerate(headers):
        table.add_column(header, justify="left" if position < left else "right", overflow="fold")
    return table
