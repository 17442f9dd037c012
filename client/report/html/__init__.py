"""report.html: one file, with no script and nothing to fetch.

Marks are inline SVG placed by percentages and all words are HTML. So the charts follow the
screen's width, names in any script are set by the browser, and no plotting library is loaded.
"""

from collections.abc import Sequence
from functools import cache
from pathlib import Path

import jinja2
from markupsafe import Markup

from sparsevote.common.ledger import Entry
from sparsevote.common.result import Result
from sparsevote.common.settings import Settings
from sparsevote.common.text import JOINERS, printable
from sparsevote.report.html import charts, wording
from sparsevote.report.html.uploads import Uploads


def render_report(result: Result, ledger: Sequence[Entry]) -> str:
    defaults = Settings(target="").as_dict()
    return _page().render(
        result=result,
        used=[site for site in result.sites if site.left_out is None],
        left_out=_by_reason(result),
        forest=charts.forest(result.coefficients),
        skyline=charts.skyline(result),
        spreads=charts.spreads(result),
        uploads=Uploads.of(result, ledger),
        changed={name for name, value in result.settings.items() if value != defaults.get(name)},
    )


def _by_reason(result: Result) -> dict[str, list[str]]:
    names: dict[str, list[str]] = {}
    for site in result.sites:
        if site.left_out is not None:
            names.setdefault(site.left_out.rstrip("."), []).append(site.name)
    return names


@cache
def _page() -> jinja2.Template:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent),
        autoescape=True,
        finalize=_inert,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= wording.FILTERS
    return environment.get_template("page.html.jinja")


def _inert(value: object) -> object:
    """Escaping stops markup. This stops the control characters that would reorder a line."""
    if isinstance(value, str) and not isinstance(value, Markup) and not value.isprintable():
        return printable(value, keep=JOINERS)
    return value
