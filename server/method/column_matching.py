"""Round 0: the sites agree on their columns, by fingerprint where they can."""

from collections import defaultdict
from collections.abc import Iterable, Mapping

from sparsevote.common.errors import InputError, JobError, ProtocolError, listing
from sparsevote.common.limits import MAX_FEATURES, MAX_MESSAGE_BYTES, MAX_TEXT_LENGTH
from sparsevote.common.schema import FINGERPRINT_BYTES, column_key
from sparsevote.common.settings import Settings
from sparsevote.common.stubs import site_pb2 as pb
from sparsevote.server.method.participation import MIN_VOTING_ROWS
from sparsevote.server.method.roster import Roster, Steps, sites_named

# Leaving a column out can bring back rows that were dropped for it, and with them new levels.
_ATTEMPTS = 4
_PROFILE_BYTES = 2**16
_MAX_VERSION_BYTES = 32

_COUNTED_NOTES = {
    "rows_without_target": "Dropped {count:,} rows with no target, at {sites}.",
    "rows_dropped": "Dropped {count:,} rows with a missing cell, at {sites}.",
    "cells_filled": "Filled {count:,} missing cells with their site's mean, at {sites}. A "
    "column with many of them can lose part of its effect to a correlated one.",
    "hidden_levels": "{count:,} category levels rest on too few rows to be revealed, at {sites}.",
    "masked_columns": "{count:,} columns single out too few rows to be revealed and count as "
    "constant, at {sites}.",
}


def agree_on_columns(settings: Settings, roster: Roster) -> Steps[int]:
    """Returns the number of features."""
    for attempt in range(_ATTEMPTS):
        yield from _collect_profiles(roster)
        if attempt == 0:
            _check_named_columns(settings, roster)
            _leave_out_constant_targets(roster)
        groups: dict[tuple[bytes, int], list[str]] = defaultdict(list)
        for name in roster.active:
            profile = roster.members[name].profile
            groups[profile.fingerprint, profile.features].append(name)
        if len(groups) == 1:
            return _settle(roster)
        yield from _reconcile(settings, roster, list(groups.values()))
    raise JobError(
        "The sites could not agree on their columns. Check that all run one release of sparsevote."
    )


def _collect_profiles(roster: Roster) -> Steps[None]:
    request = pb.Request(profile_request=pb.ProfileRequest())
    profiles = yield from roster.ask(request, _read_profile, _PROFILE_BYTES)
    for name, profile in profiles.items():
        roster.members[name].profile = profile
        roster.members[name].view.version = profile.version
        if profile.rows == 0:
            roster.leave_out(name, "it has no usable row", refused=True)
    roster.require(roster.active)


def _read_profile(profile: pb.Profile) -> pb.Profile:
    if len(profile.fingerprint) != FINGERPRINT_BYTES:
        raise ProtocolError("its fingerprint has the wrong length")
    if len(profile.version) > _MAX_VERSION_BYTES:
        raise ProtocolError("the version of its data is too long")
    if profile.features > MAX_FEATURES:
        raise ProtocolError(f"it has more than {MAX_FEATURES:,} columns")
    return profile


def _check_named_columns(settings: Settings, roster: Roster) -> None:
    """A mistyped --drop would leave the column in the model."""
    unknown = [
        set(map(column_key, roster.members[name].profile.notes.unknown)) for name in roster.active
    ]
    for flag, names in ("--drop", settings.drop), ("--categorical", settings.categorical):
        for name in names:
            if all(column_key(name) in keys for keys in unknown):
                raise InputError(
                    f'{flag} names "{name}", but no site has such a column. Check its spelling: '
                    "`sparsevote check FILE` lists a file's columns."
                )


def _leave_out_constant_targets(roster: Roster) -> None:
    """Such a site would pull every coefficient towards zero."""
    constant = [n for n in roster.active if roster.members[n].profile.notes.constant_target]
    if len(constant) == len(roster.active):
        roster.warn("The target is constant within every site, so there is nothing to explain.")
        return
    for name in constant:
        if roster.rows(name) >= MIN_VOTING_ROWS:  # a handful of rows can be equal by chance
            roster.leave_out(name, "its target has the same value in every row", refused=True)
    roster.require(roster.active)


def _settle(roster: Roster) -> int:
    notes = {name: roster.members[name].profile.notes for name in roster.active}
    for field, text in _COUNTED_NOTES.items():
        counts = {name: count for name, note in notes.items() if (count := getattr(note, field))}
        if counts:
            roster.warn(text.format(count=sum(counts.values()), sites=sites_named(counts)))
    remarks = defaultdict(list)
    for name, note in notes.items():
        for remark in note.remarks[:8]:
            remarks[remark[:MAX_TEXT_LENGTH]].append(name)
    for remark, names in remarks.items():
        roster.warn(f"At {sites_named(names)}: {remark}")

    profile = roster.members[roster.active[0]].profile
    _warn_of_unused(roster, profile.notes.unusable, profile.notes.empty)
    if profile.features == 0:
        raise InputError(
            "No column is left to explain the target. Drop fewer columns; "
            "`sparsevote check FILE --target COL` shows how a file was read."
        )
    for member in roster.members.values():
        member.view.fingerprint = profile.fingerprint
    return profile.features


def _warn_of_unused(roster: Roster, unusable: str, empty: str) -> None:
    if unusable:
        roster.warn(
            f"Left out as identifiers or dates: {unusable[:MAX_TEXT_LENGTH]}. "
            "--categorical COL keeps one."
        )
    if empty:
        roster.warn(f"Left out for having no value at any site: {empty[:MAX_TEXT_LENGTH]}.")


def _reconcile(settings: Settings, roster: Roster, groups: list[list[str]]) -> Steps[None]:
    """Fetch one list of columns for each group of like sites, and amend the sites' views."""
    numeric = {roster.members[name].profile.numeric_fingerprint for name in roster.active}
    request = pb.Request(columns_request=pb.ColumnsRequest(numeric=len(numeric) > 1))
    speakers = {group[0]: group for group in groups}
    lists = yield from roster.ask(request, lambda columns: columns, MAX_MESSAGE_BYTES, speakers)
    if len(lists) < len(speakers):
        return  # the next attempt asks another site of that group
    census = _Census({tuple(speakers[name]): columns for name, columns in lists.items()})
    left_out = census.settle(settings, roster)
    for name, columns in lists.items():
        amendment = census.amendment(columns, left_out)
        for site in speakers[name]:
            roster.members[site].view.MergeFrom(amendment)


class _Census:
    """Which sites have each column, and as what."""

    def __init__(self, lists: Mapping[tuple[str, ...], pb.Columns]) -> None:
        self.groups = list(lists)
        self.spelling: dict[str, str] = {}
        self.kinds: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        self.levels: dict[str, set[str]] = defaultdict(set)
        for group, columns in enumerate(lists.values()):
            for kind, names in _by_kind(columns).items():
                for name in names:
                    key = column_key(name)
                    self.spelling.setdefault(key, name)
                    self.kinds[kind][key].append(group)
            for category in columns.categorical:
                self.levels[column_key(category.column)].update(category.levels)

    def settle(self, settings: Settings, roster: Roster) -> set[str]:
        """Returns the keys of the columns to leave out."""
        unusable = set(self.kinds["unusable"]) - set(self.kinds["numeric"])
        lacking = {
            key: groups
            for key in sorted(self.spelling.keys() - unusable)
            if (groups := self._groups_without(key))
        }
        if lacking and settings.columns == "all":
            raise InputError(
                f"The sites' columns differ: {self._describe(lacking)}. Rename or --drop them, "
                "or take the columns that all sites have with --columns common."
            )
        if lacking:
            roster.warn(f"Left out columns that not all sites have: {self._describe(lacking)}.")
        self._check_types(lacking.keys())
        valued = {*self.kinds["numeric"], *self.kinds["categorical"]}
        empty = set(self.kinds["empty"]) - valued - unusable - lacking.keys()
        _warn_of_unused(roster, self._names(unusable), self._names(empty))
        used = valued - unusable - lacking.keys()
        gaps = {key: tuple(at) for key, at in sorted(self.kinds["empty"].items()) if key in used}
        if gaps:
            roster.warn(
                f"Some columns have no value at some sites: {self._describe(gaps)}. They count as "
                "constant there, so a correlated column may take part of their effect."
            )
        for key, levels in self.levels.items():
            if key not in unusable and len({level.casefold() for level in levels}) < len(levels):
                roster.warn(
                    f'Column "{self.spelling[key]}" has levels that differ only in letter case. '
                    "They count as different levels."
                )
        return unusable | empty | lacking.keys()

    def amendment(self, columns: pb.Columns, left_out: set[str]) -> pb.View:
        view = pb.View()
        own_levels = {category.column: category.levels for category in columns.categorical}
        for kind, names in _by_kind(columns).items():
            for name in names:
                key = column_key(name)
                if key in left_out:
                    view.drop.append(name)
                elif kind == "empty" and key in self.kinds["numeric"]:
                    view.add_numeric.append(name)
                elif key in self.levels:
                    added = self.levels[key].difference(own_levels.get(name, ()))
                    if added or kind == "empty":
                        view.add_levels.add(column=name, levels=sorted(added))
        return view

    def _check_types(self, ignored: Iterable[str]) -> None:
        for key in sorted(self.kinds["numeric"].keys() - set(ignored)):
            as_text = self.kinds["categorical"].get(key, []) + self.kinds["unusable"].get(key, [])
            if as_text:
                name = self.spelling[key]
                raise InputError(
                    f'Column "{name}" is numeric at {self._sites(self.kinds["numeric"][key])} and '
                    f"text at {self._sites(as_text)}. Write it one way, treat the numbers as "
                    f"levels with --categorical {name}, or leave it out with --drop {name}."
                )

    def _groups_without(self, key: str) -> tuple[int, ...]:
        having = {group for by_key in self.kinds.values() for group in by_key.get(key, ())}
        return tuple(group for group in range(len(self.groups)) if group not in having)

    def _describe(self, lacking: Mapping[str, tuple[int, ...]]) -> str:
        keys_by_groups = defaultdict(list)
        for key, groups in lacking.items():
            keys_by_groups[groups].append(key)
        parts = [
            f"{self._names(keys)} (absent at {self._sites(groups)})"
            for groups, keys in keys_by_groups.items()
        ]
        return listing(parts)

    def _names(self, keys: Iterable[str]) -> str:
        return listing((self.spelling[key] for key in sorted(keys)), 12)

    def _sites(self, groups: Iterable[int]) -> str:
        return sites_named(sorted(name for group in groups for name in self.groups[group]))


def _by_kind(columns: pb.Columns) -> dict[str, Iterable[str]]:
    return {
        "numeric": columns.numeric,
        "categorical": [category.column for category in columns.categorical],
        "empty": columns.empty,
        "unusable": columns.unusable,
    }
