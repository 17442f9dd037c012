"""A job's progress on stderr: live in a terminal, a few plain lines otherwise."""

import sys
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.spinner import Spinner
from rich.table import Table
from rich.text import Text

from sparsevote.cli.terminal import note
from sparsevote.common.text import printable
from sparsevote.status import JobStatus, SiteStatus

_LISTED_SITES = 16
_CHANGE_SECONDS = 2
_REMINDER_SECONDS = 30
# The states that need attention come first.
_STYLES = {
    "late": "yellow",
    "disconnected": "red",
    "left out": "red",
    "computing": "cyan",
    "ready": "green",
}


@contextmanager
def showing_progress(opening: str) -> Iterator[Callable[[JobStatus], None]]:
    """Show `opening`, and yield the function that shows each status after it."""
    if sys.stderr.isatty():
        spinner = Spinner("dots", Text(opening))
        with Live(spinner, console=Console(stderr=True), transient=True) as live:
            yield lambda status: live.update(_board(status, spinner))
    else:
        note(opening)
        yield _plain_lines()


def _plain_lines() -> Callable[[JobStatus], None]:
    """Print a line for each stage of the job. Within a stage, print one only after a pause."""
    stage, line, printed_at = None, "", 0.0

    def report(status: JobStatus) -> None:
        nonlocal stage, line, printed_at
        late = sum(site.state == "late" for site in status.sites)
        text = status.detail + (f" {late} late." if late else "")
        pause = _REMINDER_SECONDS if text == line else _CHANGE_SECONDS
        due = (status.state, status.round) != stage or time.monotonic() - printed_at > pause
        if due and status.state in ("waiting", "running"):
            stage, line, printed_at = (status.state, status.round), text, time.monotonic()
            note(text)

    return report


def _board(status: JobStatus, spinner: Spinner) -> RenderableType:
    """A bar for each site. Of many sites, those that need attention are listed."""
    spinner.update(text=Text(printable(status.detail), no_wrap=True, overflow="ellipsis"))
    sites = list(status.sites)
    grid = Table.grid(padding=(0, 2))
    if len(sites) > _LISTED_SITES:
        sites.sort(key=lambda site: (list(_STYLES).index(site.state), -site.percent))
    for site in sites[:_LISTED_SITES]:
        percent = 100 if site.state == "ready" and status.state == "running" else site.percent
        grid.add_row(
            Text(f"  {printable(site.name)}"),
            ProgressBar(completed=percent, width=24),
            _state_of(site),
        )
    rest = Counter(site.state for site in sites[_LISTED_SITES:])
    counts = ", ".join(f"{count:,} {state}" for state, count in rest.items())
    if not rest:
        return Group(spinner, grid)
    return Group(spinner, grid, Text(f"  and {counts}", "dim"))


def _state_of(site: SiteStatus) -> Text:
    if site.awaits_approval:
        return Text("awaiting approval", "yellow")
    return Text(site.state, _STYLES[site.state])
