"""The one reader and writer of text tables."""

import gzip
import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from itertools import islice
from math import prod
from pathlib import Path
from types import MappingProxyType
from typing import NamedTuple, TextIO

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.errors import InputError
from covdisc_like.io.atomic import atomic_write, check_suffix
from covdisc_like.io.files import open_text
from covdisc_like.io.paths import PathLike, resolve_path
from covdisc_like.io.text.cells import Dialect, split_comment, to_number
from covdisc_like.io.text.heading import header_entries, simplified
from covdisc_like.io.text.rows import GROUPED_THOUSANDS, RowLayout, is_row
from covdisc_like.numerics.arrays import Array

# The newest version that can be read, by the header's `content`. Any other content is at 1.
_NEWEST_VERSIONS = {"window": 2, "connected": 2, "connected remainder": 2}
_VERSION_KEY = "covdisc_format"
# Between two lines '### header ###', everything is text, with or without a comment mark.
_FENCE = "header ###"
# A title that was copied from a terminal may have these around it.
_COLOUR_CODES = re.compile(r"\x1b\[[\d;]*m")
_COUNTS = re.compile(r"[1-9]\d{0,11}(?:[ \t]+[1-9]\d{0,11})?", re.ASCII)


@dataclass(frozen=True, eq=False)
class Table:
    """Numbers of shape (row, column), with the file's line number of each row.

    `names` is empty for bare columns. `header` holds the `name = value` lines as written; the
    methods look names up without regard to case or punctuation. `comments` is all the text that
    is not a row, by line number.
    """

    path: Path
    values: Array
    names: tuple[str, ...]
    header: dict[str, str]
    line_numbers: np.ndarray
    comments: dict[int, str]

    def error(self, row: int, cause: str) -> InputError:
        """An error that names the line of this row."""
        return InputError(f"{self.path}, line {self.line_numbers[row]}: {cause}")

    def column(self, *names: str) -> Array | None:
        """The column with the first of these names that the table has."""
        held = [simplified(name) for name in self.names]
        for name in names:
            if held.count(simplified(name)) > 1:
                raise InputError(f"{self.path} has two columns named {name}.")
            if simplified(name) in held:
                return self.values[:, held.index(simplified(name))]
        return None

    def text(self, *names: str) -> str | None:
        """The header's value for the first of these names that it has."""
        held = {simplified(name): value for name, value in self.header.items()}
        return next((held[key] for key in map(simplified, names) if key in held), None)

    def number(self, *names: str) -> float | None:
        """The header's number for one of these names. Units may follow it."""
        text = self.text(*names)
        if text is None or text.lower() == "none":
            return None
        word = next(iter(text.split()), "").rstrip(",;")
        if GROUPED_THOUSANDS.fullmatch(word):
            raise InputError(
                f"{self.path}: the comma in {names[0]} = {word} may mark decimals or thousands. "
                "Write it with a decimal point."
            )
        value = to_number(word, decimal_comma="," in word, real_part=True)
        if value is None or np.isnan(value):
            raise InputError(f"{self.path}: the header's {names[0]} is '{text}', not a number.")
        return value

    def numbers(self, *names: str) -> Array | None:
        """The header's list of numbers for one of these names."""
        text = self.text(*names)
        if text is None:
            return None
        content = text.strip("[]() ")
        dialect = Dialect.detect([content])
        values = [
            to_number(cell, decimal_comma=dialect.decimal_comma) for cell in dialect.split(content)
        ]
        if not values or None in values:
            raise InputError(
                f"{self.path}: the header's {names[0]} is '{text[:60]}', not a list of numbers."
            )
        return np.array(values)

    def check_finite(self) -> None:
        """Refuse NaN and infinity."""
        if not np.isfinite(self.values).all():
            row, column = np.argwhere(~np.isfinite(self.values))[0]
            name = self.names[column] if self.names else f"column {column + 1}"
            raise self.error(row, f"{name} is {self.values[row, column]}.")

    def check_rising(self, grid: Array, name: str) -> None:
        """Refuse a column that is negative or does not increase."""
        if grid[0] < 0:
            raise self.error(0, f"{name} = {grid[0]:g} is negative.")
        for row in np.flatnonzero(grid[1:] <= grid[:-1])[:1] + 1:
            if grid[row] in grid[:row]:
                raise self.error(row, f"{name} = {grid[row]:g} appears twice.")
            raise self.error(
                row, f"{name} must increase, but {grid[row]:g} follows {grid[row - 1]:g}."
            )


def read_table(path: PathLike, *, real_part: bool = False) -> Table:
    """Read a table of numbers. `real_part` accepts complex cells, and keeps their real part."""
    (table,) = read_table_chunks(path, rows=None, real_part=real_part)
    return table


def read_table_chunks(
    path: PathLike, *, rows: int | None, real_part: bool = False
) -> Iterator[Table]:
    """Read a long table about `rows` lines at a time; each chunk has the names and the header."""
    source = resolve_path(path, what="The table")
    with open_text(source) as file:
        heading, titles, start, lines, counts = _read_heading(file, source)
        lines += islice(file, rows and rows - 1)
        layout = RowLayout.detect(
            source, lines, start, heading=[*heading.values()], titles=titles, real_part=real_part
        )
        total = 0
        while lines:
            values, line_numbers, comments = layout.parse(lines, start)
            comments = heading | comments
            header = dict(header_entries(comments.values()))
            table = Table(source, values, layout.names, header, line_numbers, comments)
            _check_version(table)
            start, total = start + len(lines), total + len(values)
            lines = list(islice(file, rows))
            if counts and not lines:
                counts.check(source, total, layout.width)
            if len(values):
                yield table


def write_table(
    path: PathLike,
    values: ArrayLike,
    *,
    names: Sequence[str] = (),
    header: Mapping[str, object] = MappingProxyType({}),
    version: int = 1,
    overwrite: bool = False,
) -> None:
    """Write rows that `numpy.loadtxt` and `read_table` read back exactly; gzip for a .gz name.

    The values of `header` are text, numbers or lists of numbers; None is left out. `version` is
    that of the stored format, which the header's `content` names.
    """
    check_suffix(path, "table")
    rows = np.asarray(values, dtype=float)
    if rows.ndim != 2 or len(names) not in (0, rows.shape[1]):
        raise InputError(f"Cannot write shape {rows.shape} as a table with {len(names)} names.")
    entries = {_VERSION_KEY: version, **header}
    heading = [f"{name} = {_spell(value)}" for name, value in entries.items() if value is not None]
    heading += [" ".join(names)] if names else []
    with (
        atomic_write(path, overwrite=overwrite) as raw,
        gzip.GzipFile("", "wb", fileobj=raw, mtime=0)
        if Path(path).suffix.lower() == ".gz"
        else nullcontext(raw) as file,
    ):
        file.write("".join(f"# {line}\n" for line in heading).encode("ascii", "backslashreplace"))
        for row in rows:
            file.write((" ".join(map(repr, row.tolist())) + "\n").encode())


def _spell(value: object) -> str:
    if isinstance(value, str | Path):
        return " ".join(str(value).split())
    return " ".join(map(str, np.ravel(np.asarray(value)).tolist()))


def _check_version(table: Table) -> None:
    version = table.number(_VERSION_KEY)
    newest = _NEWEST_VERSIONS.get((table.text("content") or "").lower(), 1)
    if version is not None and version > newest:
        raise InputError(
            f"{table.path} has format version {version:g}, but this covdisc-like reads up to "
            f"version {newest}. Upgrade covdisc-like."
        )


class _Counts(NamedTuple):
    """A line above the rows that gives their number: N, or N and the number of blocks."""

    line: int
    sizes: list[int]

    def check(self, path: Path, rows: int, width: int) -> None:
        if rows < 2 or rows not in (self.sizes[0], prod(self.sizes)):
            raise InputError(
                f"{path}, line {self.line}: {len(self.sizes)} columns, but the rows below have "
                f"{width}. It does not count them either, since there are {rows}. Is a value "
                "missing, or is the file cut short?"
            )


def _read_heading(
    file: TextIO, path: Path
) -> tuple[dict[int, str], dict[int, str], int, list[str], _Counts | None]:
    """The text above the first row; those lines of it that are not comments; that row's number;
    the lines that were read from it on; and the line that counts the rows, if there is one.
    """
    heading: dict[int, str] = {}
    titles: dict[int, str] = {}
    fenced = False
    counts: _Counts | None = None
    held: list[str] = []
    for number, line in enumerate(file, start=1):
        content, comment = split_comment(_COLOUR_CODES.sub("", line))
        fenced ^= comment.lower() == _FENCE
        if fenced:
            content, comment = "", content or comment
        held += [line] if counts else []
        if content and is_row(content):
            if counts is None and _COUNTS.fullmatch(content):  # the next row will tell
                counts, held = _Counts(number, [*map(int, re.findall(r"\d+", content))]), [line]
                continue
            width = len(Dialect.detect([content]).split(content))
            if counts and width == len(counts.sizes):
                break
            return heading, titles, number, [line], counts
        if content:
            titles[number] = content
        if content or comment:
            heading[number] = content or comment
    if counts:  # it was a row like any other
        heading, titles = (
            {number: text for number, text in lines.items() if number < counts.line}
            for lines in (heading, titles)
        )
        return heading, titles, counts.line, held, None
    if fenced:
        raise InputError(f"{path} has no second '### header ###' line to end its header.")
    if titles:
        number, content = titles.popitem()
        raise InputError(f"{path} has no rows of numbers: line {number} is '{content[:60]}'.")
    raise InputError(f"{path} has no rows of numbers.")
