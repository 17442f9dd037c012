"""A site's columns, and the order of features that all sites derive from them."""

import hashlib
import unicodedata
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple


def column_key(name: str) -> str:
    """The form in which names are compared: letter case and stray spaces do not count."""
    return " ".join(unicodedata.normalize("NFC", name).casefold().split())


class Feature(NamedTuple):
    """One column of the design matrix: a numeric column, or the indicator of one level."""

    column: str
    level: str | None = None

    @property
    def name(self) -> str:
        return self.column if self.level is None else f"{self.column}={self.level}"


@dataclass(frozen=True)
class Schema:
    """Column names as one site spells them, each group sorted by `column_key`, levels sorted."""

    numeric: tuple[str, ...] = ()
    categorical: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    empty: tuple[str, ...] = ()  # no value at this site, so the type is unknown
    unusable: tuple[str, ...] = ()  # identifiers and dates

    @cached_property
    def indicators(self) -> tuple[Feature, ...]:
        """The features that follow the numeric ones. Of two levels the first would be a twin."""
        return tuple(
            Feature(column, level)
            for column, levels in self.categorical.items()
            for level in (levels[1:] if len(levels) == 2 else levels)
        )

    @property
    def n_features(self) -> int:
        return len(self.numeric) + len(self.indicators)

    def feature(self, index: int) -> Feature:
        if index < len(self.numeric):
            return Feature(self.numeric[index])
        return self.indicators[index - len(self.numeric)]

    @cached_property
    def fingerprint(self) -> bytes:
        """Equal at two sites exactly when their feature indices mean the same."""
        digest = hashlib.sha256()

        def add(tag: bytes, text: str) -> None:
            encoded = text.encode()
            digest.update(tag + len(encoded).to_bytes(4, "big") + encoded)

        for tag, names in (b"n", self.numeric), (b"e", self.empty), (b"u", self.unusable):
            for name in names:
                add(tag, column_key(name))
        for name, levels in self.categorical.items():
            add(b"c", column_key(name))
            for level in levels:
                add(b"l", level)
        return digest.digest()[:16]
