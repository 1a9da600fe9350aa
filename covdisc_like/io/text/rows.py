"""From lines of text to rows of numbers.

Clean rows go straight to NumPy's parser. Anything that it refuses is read again cell by cell,
which either understands the spelling or names the line and the cause.
"""

import logging
import re
import warnings
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.text.cells import Dialect, numeric_share, split_comment, to_number
from covdisc_like.io.text.heading import column_names
from covdisc_like.numerics.arrays import Array

log = logging.getLogger(__name__)

_SAMPLE_ROWS = 100
GROUPED_THOUSANDS = re.compile(r"-?[1-9]\d{0,2},\d{3}")


def is_row(content: str) -> bool:
    """Whether a line above any known row is itself a row of numbers."""
    return not re.search("[=:]", content) and numeric_share(content) > 0.5


@dataclass(frozen=True, eq=False)
class RowLayout:
    """What the first rows of a file, from `first_line` on, say about all its rows.

    Of `width` cells, those in `columns` are read. The others are a margin, row labels or text.
    """

    path: Path
    first_line: int
    dialect: Dialect
    width: int
    columns: tuple[int, ...]
    names: tuple[str, ...]
    real_part: bool

    @classmethod
    def detect(
        cls,
        path: Path,
        lines: list[str],
        first_line: int,
        *,
        heading: list[str],
        titles: dict[int, str],
        real_part: bool,
    ) -> Self:
        """`heading` is the text above `lines`; `titles` are those of its lines without a #."""
        contents = list(filter(None, (split_comment(line)[0] for line in lines[:_SAMPLE_ROWS])))
        dialect = Dialect.detect(contents)
        first = dialect.split(contents[0])
        margin = int(len(first) > 1 and _has_margin(dialect, contents, titles))
        columns = tuple(range(margin, len(first)))
        names = column_names(heading, len(columns))
        if not names and dialect.separator and contents[0].endswith(dialect.separator):
            names = _names_of_filled(path, heading, contents[0], dialect.separator, len(columns))
        layout = cls(path, first_line, dialect, len(first), columns, names, real_part)
        layout._check_titles(titles)
        layout._check_commas(contents)
        return layout._without_text(contents)

    def parse(self, lines: list[str], start: int) -> tuple[Array, np.ndarray, dict[int, str]]:
        """The rows among `lines`, their line numbers, and the comments between them."""
        values = self._parse_clean(lines)
        if values is not None and len(values) == len(lines):
            return values, np.arange(start, start + len(lines)), {}
        contents, comments = {}, {}
        for number, line in enumerate(lines, start):
            content, comment = (line, "") if _is_plain(line) else split_comment(line)
            if content:
                contents[number] = content
            elif comment:
                comments[number] = comment
        if values is None or len(values) != len(contents):
            # Fortran's exponents, spelled as NumPy needs them.
            values = self._parse_clean([row.lower().replace("d", "e") for row in contents.values()])
        if values is None or len(values) != len(contents):
            rows = [self._row(content, number) for number, content in contents.items()]
            values = np.array(rows).reshape(len(rows), len(self.columns))
        return values, np.array(list(contents)), comments

    def _check_titles(self, titles: dict[int, str]) -> None:
        """Refuse a damaged first row, which would otherwise be skipped as a title."""
        for number, content in titles.items():
            cells = self.dialect.split(content)
            numeric = sum(self._number(cell) is not None for cell in cells)
            like_a_row = 2 * numeric >= self.width or re.match(r"[-+.\"]*\d", content)
            if len(cells) == self.width and like_a_row and not re.search("[=:]", content):
                self._row(content, number)

    def _check_commas(self, contents: list[str]) -> None:
        if self.dialect == Dialect(None, decimal_comma=True):
            cells = [cell for row in contents for cell in self.dialect.split(row) if "," in cell]
            if all(map(GROUPED_THOUSANDS.fullmatch, cells)):
                raise InputError(
                    f"{self.path}, line {self.first_line}: '{cells[0]}' is ambiguous, since its "
                    "comma may mark decimals or thousands. Write it with a decimal point."
                )

    def _without_text(self, contents: list[str]) -> Self:
        """Leave out named columns that hold words in every row, such as a region's name."""
        first = self.dialect.split(contents[0])
        suspects = [c for c in self.columns if self.names and self._is_word(first[c])]
        rows = [self.dialect.split(content) for content in contents] if suspects else []
        if len(rows) < 2 or any(len(row) != self.width for row in rows):
            return self
        named = dict(zip(self.columns, self.names, strict=True))
        for column in suspects:
            if all(self._is_word(row[column]) for row in rows) and len(named) > 1:
                log.warning(f"{self.path}: ignored the column {named.pop(column)}, which is text.")
        return replace(self, columns=tuple(named), names=tuple(named.values()))

    def _is_word(self, cell: str) -> bool:
        return cell[:1].isalpha() and self._number(cell) is None

    def _parse_clean(self, lines: list[str]) -> Array | None:
        if self.dialect.decimal_comma:
            if any("." in line for line in lines):
                return None
            lines = [line.replace(",", ".") for line in lines]
        try:
            with warnings.catch_warnings(action="ignore"):  # about a chunk of blank lines
                values = np.loadtxt(lines, delimiter=self.dialect.separator, comments=None, ndmin=2)
        except ValueError:
            return None
        if values.shape[1] != self.width:
            return None
        return values if len(self.columns) == self.width else values[:, self.columns]

    def _number(self, cell: str) -> float | None:
        return to_number(cell, decimal_comma=self.dialect.decimal_comma, real_part=self.real_part)

    def _row(self, content: str, number: int) -> list[float]:
        cells = self.dialect.split(content.strip())
        where = f"{self.path}, line {number}"
        row = []
        for column in (column for column in self.columns if column < len(cells)):
            value = self._number(cells[column])
            if value is None:
                advice = "" if numeric_share(content) else " Start a line of text with #."
                raise InputError(f"{where}: {self._fault(cells[column], column + 1)}{advice}")
            row.append(value)
        if len(cells) != self.width:
            raise InputError(
                f"{where}: {len(cells)} columns, but line {self.first_line} has {self.width}. "
                "Is a value missing or split by a space, or is the file cut short?"
            )
        return row

    def _fault(self, cell: str, column: int) -> str:
        if not cell:
            return f"column {column} is empty."
        subject = f"'{cell[:40]}' in column {column}"
        if re.search(r"\d,\d", cell) or (self.dialect.decimal_comma and "." in cell):
            return (
                f"{subject} is ambiguous: the table's numbers hold commas as well as points or "
                "spaces. Use one decimal mark, and no thousands separator."
            )
        if to_number(cell, real_part=True) is not None:
            return f"{subject} is complex, where a real number is needed."
        return f"{subject} is not a number."


def _names_of_filled(
    path: Path, heading: list[str], row: str, separator: str, filled: int
) -> tuple[str, ...]:
    """The names of the first `filled` columns, if the empty cells that end a row have names too."""
    for empty in range(1, len(row) - len(row.rstrip(separator)) + 1):
        if names := column_names(heading, filled + empty):
            log.warning(f"{path}: ignored the empty column {', '.join(names[filled:])}.")
            return names[:filled]
    return ()


def _has_margin(dialect: Dialect, contents: list[str], titles: dict[int, str]) -> bool:
    """Whether the first column is empty, or holds the row numbers that pandas leaves unnamed."""
    first = dialect.split(contents[0])
    if not first[0]:
        return not any(any(dialect.split(content)[:1]) for content in contents)
    names = dialect.split(titles[max(titles)]) if titles else []
    return len(names) == len(first) and not names[0] and first[0].isdigit()


def _is_plain(line: str) -> bool:
    return line[:1].isdigit() and line.isascii() and "#" not in line and "\x1a" not in line
