"""How a line of text splits into cells, and how a cell spells its number."""

import csv
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

COMMENT_MARKS = ("#", "%", "!", "//", "```")

_UNSIGNED = r"(?:(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?|nan|inf(?:inity)?)"
_REAL = re.compile(rf"[-+]?{_UNSIGNED}", re.ASCII)
_COMPLEX = re.compile(rf"\(?([-+]?{_UNSIGNED})(?:\+-|[-+]){_UNSIGNED}j\)?", re.ASCII)
# Fortran drops the letter from an exponent of three digits: 0.12-105.
_BARE_EXPONENT = re.compile(r"([-+]?\d*\.\d+)([-+]\d{3})", re.ASCII)
_SPELLINGS = str.maketrans({"d": "e", "\N{MINUS SIGN}": "-", "\N{EN DASH}": "-"})
_INVISIBLE = str.maketrans("", "", "\ufeff\u200b\x1a")
_SPREADSHEET_ERROR = re.compile(r"^(?:N/A|DIV/0!|VALUE!|NUM!|REF!)")
_LOOSE_SEPARATORS = re.compile(r"[\s,;|\"']+")


def to_number(cell: str, *, decimal_comma: bool = False, real_part: bool = False) -> float | None:
    """The number that a cell spells, or None. `real_part` accepts `a+bj`, and gives a."""
    text = cell.lower().translate(_SPELLINGS)
    if decimal_comma:
        if "." in text:  # beside decimal commas, a point may group thousands
            return None
        text = text.replace(",", ".")
    if _REAL.fullmatch(text):
        return float(text)
    if match := _BARE_EXPONENT.fullmatch(text):
        return float(f"{match[1]}e{match[2]}")
    if real_part and (match := _COMPLEX.fullmatch(text)):
        return float(match[1])
    return None


def split_comment(line: str) -> tuple[str, str]:
    """A line's content and its comment. A row of empty cells has neither."""
    line = line.translate(_INVISIBLE).strip()
    if _SPREADSHEET_ERROR.search(line.partition("#")[2][:7]) and numeric_share(line) > 0.3:
        return line, ""  # a row with #N/A or the like, which must not pass for a comment
    if line.lstrip('"').startswith(COMMENT_MARKS):
        return "", line.lstrip('"#%!/` \t').rstrip('",; \t')
    content, _, comment = line.partition("#")
    return (content.strip() if content.strip('",;| \t') else ""), comment.strip()


def numeric_share(content: str) -> float:
    """The share of a line's words that are numbers, whatever separates them."""
    words = [word for word in _LOOSE_SEPARATORS.split(content) if word]
    return sum(to_number(word, real_part=True) is not None for word in words) / max(len(words), 1)


@dataclass(frozen=True)
class Dialect:
    """A table's separator (None for white space) and its decimal mark."""

    separator: str | None = None
    decimal_comma: bool = False

    @classmethod
    def detect(cls, rows: Sequence[str]) -> Self:
        """The dialect of a table that starts with these rows of numbers."""
        first = rows[0]
        has_comma = any("," in row for row in rows)
        for separator in ";|":
            if separator in first:
                return cls(separator, has_comma)
        if "," in first:
            words = first.split()
            commas_within_words = len(words) > 1 and all(
                word.count(",") <= 1 and word.strip(",") == word for word in words
            )
            if not commas_within_words:
                cells = (cell for row in rows if '"' in row for cell in cls(",").split(row))
                return cls(",", any("," in cell for cell in cells))
        return cls(None, has_comma)

    def split(self, content: str) -> list[str]:
        """The cells of a row, without quotes and without empty cells at its end."""
        if self.separator is None:
            return [cell.strip("\"'") for cell in content.split()]
        if '"' in content and len(content) < csv.field_size_limit():
            cells = next(csv.reader([content], delimiter=self.separator, skipinitialspace=True))
        else:
            cells = content.strip("|").split(self.separator)
        cells = [cell.strip().strip("'") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        return cells
