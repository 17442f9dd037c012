"""`sparsevote check FILE`: how a site would read it."""

from collections.abc import Sequence

from sparsevote.common.errors import InputError, listing
from sparsevote.common.settings import Missing
from sparsevote.common.text import printable
from sparsevote.worker.tables import Shard, Table, prepare

_LISTED = 12


def check_file(
    table: Table,
    target: str | None,
    drop: Sequence[str],
    categorical: Sequence[str],
    missing: Missing,
) -> None:
    _line("file", f"{table.label}: {table.form}")
    _line("size", f"{table.n_rows:,} rows, {len(table.names):,} columns")
    if target is None:
        _line("columns", listing(table.names, 5 * _LISTED))
        print("Add --target COL to see what a job would use, leave out and fill in.")
        return
    shard = prepare(table, target=target, drop=drop, categorical=categorical, missing=missing)
    if shard.notes.unknown:
        raise InputError(
            f"{table.label} has no column named {listing(shard.notes.unknown)}. "
            "Check the spelling in --drop and --categorical."
        )
    _describe(shard, drop)


def _describe(shard: Shard, drop: Sequence[str]) -> None:
    schema, notes = shard.schema, shard.notes
    span = f", from {shard.y.min():.6g} to {shard.y.max():.6g}" if shard.n_rows else ""
    _line("target", shard.target + span)
    _line("used", f"{shard.n_rows:,} rows, {schema.n_features:,} features")
    with_levels = [f"{name} ({len(levels)} levels)" for name, levels in schema.categorical.items()]
    for label, names in {
        "numeric": schema.numeric,
        "categorical": with_levels,
        "left out by --drop": drop,
        "left out, identifiers or dates": schema.unusable,
        "left out, no values": schema.empty,
    }.items():
        if names:
            _line(label, f"{len(names):,}: {listing(names, _LISTED)}")
    for label, count in {
        "rows dropped, no target": notes.rows_without_target,
        "rows dropped, missing cells": notes.rows_dropped,
        "missing cells filled with the mean": notes.cells_filled,
    }.items():
        if count:
            _line(label, f"{count:,}")
    for remark in notes.remarks:
        _line("warning", remark)


def _line(label: str, text: str) -> None:
    print(f"{label:<36}{printable(text)}")
