"""A validation as text: the scores over all sites, and the main one at each."""

from collections.abc import Iterator

from rich.console import RenderableType
from rich.table import Table
from rich.text import Text

from sparsevote.common.families import FAMILIES
from sparsevote.common.result import Validation
from sparsevote.common.text import printable
from sparsevote.report.scores import all_scores, main_score, scored_rows
from sparsevote.report.tables import plain_table

_LISTED_SITES = 12


def validation_parts(validation: Validation, family: str) -> Iterator[RenderableType]:
    """What to print, in order. The validation's warnings are left to the caller."""
    if validation.rows == 0:
        yield Text("No row could be scored.", "bold")
        return
    yield Text(f"Scored on {scored_rows(validation, family)}\n", "bold")
    table = plain_table("score", "value", "95% interval")
    for score in all_scores(validation):
        table.add_row(score.name, score.value, score.interval)
    yield table
    if len(validation.sites) > 1:
        yield ""
        yield _by_site(validation, FAMILIES[family].cases)


def _by_site(validation: Validation, cases: str | None) -> Table:
    overall = main_score(validation)
    counts = ["rows", cases] if cases else ["rows"]
    table = plain_table("scored at", *counts, overall.name if overall else "", "95% interval")
    for site in validation.sites[:_LISTED_SITES]:
        cells = [f"{site.rows:,}"]
        if cases:
            cells.append("" if site.cases is None else f"{site.cases:,}")
        if site.left_out is not None:
            cells = ["–"] * len(cells)
        score = main_score(site)
        cells += ["–"] if score is None else [score.value, score.interval]
        table.add_row(Text(printable(site.name)), *cells)
    if len(validation.sites) > _LISTED_SITES:
        table.add_row(f"and {len(validation.sites) - _LISTED_SITES:,} more")
    return table
