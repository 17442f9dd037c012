"""A file as it was read, before any job has chosen its target and columns."""

import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from sparsevote.common.arrays import Floats, Ints
from sparsevote.common.errors import CellError, InputError
from sparsevote.worker.tables import cells
from sparsevote.worker.tables.matrix import Matrix
from sparsevote.worker.tables.names import Names
from sparsevote.worker.tables.text_column import NO_VALUE, Codes, Kind, TextColumn

_QUOTED_LENGTH = 60


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Parts of a table share its storage and differ only in `rows`.

    A column is known by its position in `matrix`. Arrays of one entry a row (`lines`, a text
    column's codes) cover all the stored rows.
    """

    label: str
    form: str
    names: Names
    matrix: Matrix
    rows: Ints
    texts: Mapping[int, TextColumn] = field(default_factory=dict)  # all but plain numbers
    lines: Ints | None = None  # None where the format has no lines
    line_word: str = "row"
    blank_rows: Ints | None = None  # nothing but separators: only `encode` counts them as rows
    remarks: tuple[str, ...] = ()
    header_doubt: str | None = None  # the likely reason when a column is not found

    @property
    def n_rows(self) -> int:
        return len(self.rows)

    def split_by(self, column: str) -> dict[str, "Table"]:
        """One table for each site that the column names, without that column."""
        table = self.without_blank_rows()
        position = self.position(column, "--site-column")
        codes, sites = table.levels(position, as_written=True)
        if (codes == NO_VALUE).any():
            row = table.rows[np.argmax(codes == NO_VALUE)]
            raise InputError(
                f"{self.place(row, position)}: the row names no site (an empty cell, or a mark "
                "for a missing value such as NA). Fill in the site, or remove the row."
            )
        names = self.names.where(self.names.positions != position)
        return {
            site: replace(table, names=names, rows=table.rows[codes == code])
            for code, site in enumerate(sites)
        }

    def deal(self, n: int) -> list["Table"]:
        """Deal the rows out to n tables in turn, like cards."""
        table = self.without_blank_rows()
        return [replace(table, rows=table.rows[first::n]) for first in range(n)]

    def without_blank_rows(self) -> "Table":
        if self.blank_rows is None:
            return self
        return replace(self, rows=np.setdiff1d(self.rows, self.blank_rows), blank_rows=None)

    def position(self, name: str, flag: str, suggestions: Names | None = None) -> int:
        rank = self.names.find(name)
        if rank is None:
            raise self.no_such_column(name, flag, suggestions)
        return int(self.names.positions[rank])

    def no_such_column(self, name: str, flag: str, suggestions: Names | None = None) -> InputError:
        nearest = (self.names if suggestions is None else suggestions).nearest(name)
        advice = f"Give {flag} the name of one of its columns."
        if self.header_doubt:
            advice = self.header_doubt
        elif nearest:
            advice = f'Did you mean "{nearest}"?'
        return InputError(f'{self.label} has no column "{name}". {advice}')

    def numbers(self, position: int, way_out: str = "") -> Floats:
        """A column that has to be numeric, with NaN for its missing cells."""
        self.check_readable(position, way_out)
        values = self.matrix.take(self.rows, np.array([position]))[:, 0]
        if np.isinf(values).any():
            raise self.infinity_error(self.rows[np.argmax(np.isinf(values))], position, way_out)
        return values

    def levels(self, position: int, as_written: bool = False) -> tuple[Codes, list[str]]:
        """Any column as a category: a code for each row, and the sorted levels in these rows."""
        if text := self.texts.get(position):
            if text.unread:
                self.check_readable(position)
            used, codes = np.unique(text.codes[self.rows], return_inverse=True)
            spelled = [None if code == NO_VALUE else text.words[code] for code in used.tolist()]
            if not as_written:
                spelled = [word and cells.spell_level(word, text.mark) for word in spelled]
        else:
            values, codes = np.unique(self.numbers(position), return_inverse=True)
            spelled = [None if np.isnan(v) else cells.spell_code(v) for v in values.tolist()]
        levels = sorted(set(filter(None, spelled)))
        code_of = {level: code for code, level in enumerate(levels)}
        recoded = [code_of[level] if level else NO_VALUE for level in spelled]
        return np.array(recoded, dtype=np.int32)[codes], levels

    def kind(self, position: int) -> Kind:
        return self.texts[position].kind if position in self.texts else Kind.NUMERIC

    def check_readable(self, position: int, way_out: str = "") -> None:
        """Raise the fault that was recorded for a column, now that it is needed as numbers."""
        text = self.texts.get(position)
        if text is None or text.fault is None:
            return
        row, word, problem, remedy = text.fault
        quoted = word if len(word) <= _QUOTED_LENGTH else word[:_QUOTED_LENGTH] + "..."
        place, rest = self.place(row, position), f"{problem}. {remedy}{way_out}."
        raise CellError(f'{place}: "{quoted}" {rest}', f"{place}: the cell {rest}")

    def infinity_error(self, row: int, position: int, way_out: str) -> InputError:
        return InputError(
            f"{self.place(row, position)}: the value is infinite. "
            f"Correct the cell or empty it{way_out}."
        )

    def place(self, row: int, position: int) -> str:
        line = row + 1 if self.lines is None else self.lines[row]
        return f'{self.label} {self.line_word} {line}, column "{self.names.at(position)}"'

    def argument(self, position: int) -> str:
        """A column's name as it is typed after a flag."""
        return shlex.quote(self.names.at(position))
