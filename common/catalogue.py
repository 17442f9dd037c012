"""Which tables and columns the sites have: the outcome of `sparsevote columns`."""

from typing import Literal

import msgspec

from sparsevote.common.errors import InputError

FORMAT = 1

ColumnType = Literal["number", "text", "empty", "unusable", "faulty"]


class Query(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    pattern: str = ""


class SiteTable(msgspec.Struct, frozen=True, kw_only=True):
    site: str
    dataset: str | None  # None for a table with no name
    rows: int
    columns: int  # that the site offers, whether they match the pattern or not
    types: dict[ColumnType, int]  # how many of the matching columns have each


class ColumnAtSite(msgspec.Struct, frozen=True, kw_only=True):
    type: ColumnType
    percent_complete: int | None  # to the nearest 10; None at a site that serves only secure jobs
    levels: list[str] | None  # of a text column: those that the site may name


class Column(msgspec.Struct, frozen=True, kw_only=True):
    name: str
    dataset: str | None  # None if every site has one table, and for tables with no name
    sites: dict[str, ColumnAtSite]


class Catalogue(msgspec.Struct, frozen=True, kw_only=True):
    format: int = FORMAT
    pattern: str | None
    tables: list[SiteTable]
    n_columns: int  # that match the pattern. `columns` may hold fewer.
    columns: list[Column]  # by name; if some must be left out, those that differ are kept
    problems: list[str]  # what would spoil a job
    warnings: list[str]  # the sites and tables that are missing, and why

    def to_json(self) -> bytes:
        return msgspec.json.encode(self)


def parse_catalogue(data: bytes) -> Catalogue:
    try:
        if msgspec.json.decode(data, type=dict).get("format") == FORMAT:
            return msgspec.json.decode(data, type=Catalogue)
    except msgspec.DecodeError:
        pass
    raise InputError("The center's list of columns is in an unknown format. Upgrade sparsevote.")
