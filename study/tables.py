"""A study's results as text."""

from collections.abc import Iterator, Sequence

from rich.console import Group, RenderableType
from rich.table import Table
from rich.text import Text

from sparsevote.report.text import plain_table
from sparsevote.study.curves import Axis, Mean, axes, curve, error_slope, sweeps
from sparsevote.study.experiments import Study
from sparsevote.study.trials import Row

_SYMBOLS: dict[Axis, str] = {"snr": "r", "rows": "n", "sites": "M"}
_MEASURES = {
    "f_measure": ("F-measure", ".2f"),
    "l2_error": ("error", ".3f"),
    "indices_sent": ("indices a site", ",.1f"),
    "bytes_up": ("bytes up a site", ",.0f"),
}


def summarize_study(study: Study, rows: Sequence[Row]) -> Group:
    return Group(*_parts(study, rows))


def _parts(study: Study, rows: Sequence[Row]) -> Iterator[RenderableType]:
    yield Text(
        f"{study.name}: n = {study.rows:,}, d = {study.features:,}, K = {study.sparsity:,}, "
        f"M = {study.sites:,}, θ_min = {study.theta_min:.4f}",
        "bold",
    )
    for axis in axes(study):
        by_scheme = sweeps(study, rows, axis)
        for measure in list(_MEASURES)[: None if study.name == "snr" else 2]:
            yield from ("", _means(by_scheme, axis, measure))
        if axis != "snr":
            yield from ("", _slopes(by_scheme, axis))
    refusals: dict[str, list[Row]] = {}
    for row in rows:
        if row.refusal:
            refusals.setdefault(row.scheme, []).append(row)
    for scheme, refused in refusals.items():
        count = f"{len(refused):,} of its jobs"
        yield Text.assemble(
            ("\nwarning: ", "yellow"),
            f"{scheme} was refused in {count}, which count as empty models. {refused[0].refusal}",
        )


def _means(by_scheme: dict[str, list[Row]], axis: Axis, measure: str) -> Table:
    title, form = _MEASURES[measure]
    curves = {scheme: curve(rows, axis, measure) for scheme, rows in by_scheme.items()}
    settings = next(iter(curves.values())).x
    table = plain_table(f"{title}, by {_SYMBOLS[axis]}", *(f"{x:g}" for x in settings))
    for scheme, line in curves.items():
        table.add_row(scheme, *(format(mean, form) for mean in line.mean))
    return table


def _slopes(by_scheme: dict[str, list[Row]], axis: Axis) -> Table:
    """How fast the errors decay, as slopes on logarithmic axes.

    A missed column costs far more than the noise does, so it hides the rate of decay.
    """
    table = plain_table(f"slope of log error on log {_SYMBOLS[axis]}", "exact support", "all jobs")
    for scheme, rows in by_scheme.items():
        exact = [row for row in rows if row.f_measure == 1]
        table.add_row(scheme, _slope(error_slope(exact, axis)), _slope(error_slope(rows, axis)))
    return table


def _slope(slope: Mean | None) -> str:
    if slope is None:
        return "too few"
    return f"{slope.value:.2f}" + (f" ± {slope.margin:.2f}" if slope.margin else "")
