"""A model as text: the chosen columns, the bytes, and the warnings."""

import io
from collections.abc import Iterable, Iterator

from rich import box
from rich.console import Console, Group, RenderableType
from rich.table import Table
from rich.text import Text

from sparsevote.common.ledger import Entry
from sparsevote.common.result import Result
from sparsevote.common.text import printable
from sparsevote.report.traffic import Traffic, round_label

_LISTED = 30


def summarize(result: Result, ledger: Iterable[Entry]) -> Group:
    return Group(*_parts(result, Traffic.of(result, ledger)))


def summary_text(result: Result, ledger: Iterable[Entry]) -> str:
    text = io.StringIO()
    Console(file=text, width=100, force_jupyter=False, color_system=None).print(
        summarize(result, ledger)
    )
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def plain_table(*headers: str, left: int = 1) -> Table:
    """The first `left` columns hold text, and the rest numbers."""
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for position, header in enumerate(headers):
        table.add_column(header, justify="left" if position < left else "right", overflow="fold")
    return table


def _parts(result: Result, traffic: Traffic) -> Iterator[RenderableType]:
    used = [site for site in result.sites if site.left_out is None]
    yield Text(
        f"{printable(result.target)}: {len(result.coefficients):,} of {result.features:,} columns "
        f"chosen, from {sum(site.rows for site in used):,} rows at {len(used):,} "
        f"site{'s' * (len(used) != 1)}\n",
        "bold",
    )
    yield _coefficients(result)
    if result.coefficients:
        yield Text(result.intervals, "dim")
    yield ""
    yield _bytes(result, traffic)
    if result.warnings:
        yield ""
    for warning in result.warnings:
        yield Text.assemble(("warning: ", "yellow"), printable(warning))


def _coefficients(result: Result) -> Table:
    has_errors = any(coefficient.interval for coefficient in result.coefficients)
    table = plain_table("column", "value", *["std error", "95% interval"] * has_errors, "votes")
    for coefficient in result.coefficients[:_LISTED]:
        cells = [f"{coefficient.value:.4g}"]
        if coefficient.interval:
            low, high = coefficient.interval
            cells += [f"{coefficient.std_error:.2g}", f"{low:.4g} to {high:.4g}"]
        name = Text(printable(coefficient.name))
        if twins := coefficient.near_twins:
            name.append(f" (+{len(twins)} near twin{'s' * (len(twins) > 1)})", "dim")
        table.add_row(name, *cells, str(coefficient.votes))
    if len(result.coefficients) > _LISTED:
        table.add_row(f"and {len(result.coefficients) - _LISTED:,} more")
    table.add_row("(intercept)", f"{result.intercept:.4g}")
    return table


def _bytes(result: Result, traffic: Traffic) -> Table:
    table = plain_table("bytes a site", "up", "down", "")
    for number, up in traffic.up.items():
        table.add_row(round_label(number, result), f"{up:,.0f}", f"{traffic.down[number]:,.0f}")
    table.add_row("total", f"{traffic.total_up:,.0f}", f"{traffic.total_down:,.0f}", style="bold")
    for label, size in ("one dense float32 vector", traffic.dense), ("raw data", traffic.raw):
        table.add_row(label, f"{size:,.0f}", "", f"sent {traffic.compared_with(size)}")
    return table
