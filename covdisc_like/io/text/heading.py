"""What the text around a table's numbers says: `name = value` entries, and column names."""

import re
from collections.abc import Iterable, Iterator, Sequence

from covdisc_like.io.text.cells import to_number

_FURTHER_ENTRY = re.compile(r"[\s,;]+(?=[A-Za-z_][\w()+]*\s*=)")
_UNITS = re.compile(
    r"\s*\[[^\[\]]*\](?:\^\S*?\d\}?|[²³])?|\s*\((?=[^()]*(?:mpc|deg))(?:[^()]|\([^()]*\))*\)(?:\^\d|[²³])?",
    re.I,
)
_NUMBERING = re.compile(r"(?<![^\s,;|])(?:\d+[:.)]|\(\d+\))\s*(?=[A-Za-z])")
_LABEL = re.compile(r"^[A-Za-z ]+[:=]\s*")
# Prose can have as many words as the table has columns. These tell a line of names from it.
_FAMILIAR = re.compile(
    r"k(?:h|eff|avg|av|mean|mid|cen\w*|min|max|low?|hi|high)?|[sr]|(?:p|pk|q\w*?|xi)\d*k?|l|ell|mu"
    r"|n|n?modes|(?:sig|sigma|err)\w*|ra|dec|[xyz]|n[xz]|nbar|w|weight\w*|theta"
)


def simplified(name: str) -> str:
    """A name without case, punctuation or spaces: `P_0(k)` and `p0k` are the same."""
    return re.sub(r"[^a-z0-9]", "", name.lower().replace("ℓ", "ell").replace("σ", "sigma"))


def header_entries(lines: Iterable[str]) -> Iterator[tuple[str, str]]:
    """The `name = value` and `name: value` entries in lines of text."""
    for line in lines:
        for entry in _FURTHER_ENTRY.split(line) if line.count("=") > 1 else [line]:
            name, mark, value = entry.partition("=" if "=" in entry else ":")
            name = name.strip("\"',; \t")
            if mark and name:
                yield name, value.strip("\"',; \t")


def column_names(lines: Sequence[str], width: int) -> tuple[str, ...]:
    """The names of `width` columns, from the likeliest of the lines above a table, or ()."""
    candidates = [names for line in reversed(lines) for names in _readings(line, width)]
    return max(candidates, key=_familiarity, default=())


def count_familiar_names(line: str) -> int:
    """How many columns a line names, if it holds several familiar names and nothing else."""
    words = re.findall(r"[^\s,;|]+", _UNITS.sub("", _LABEL.sub("", line)))
    return len(words) if 1 < len(words) == _familiarity(words) else 0


def _readings(line: str, width: int) -> Iterator[tuple[str, ...]]:
    text = _NUMBERING.sub("", _UNITS.sub("", line))
    for words in (_LABEL.sub("", text), text):
        for separator in ("|", ";", ",", "\t", None):
            names = [name.strip("\"' \t") for name in words.strip("|;, \t").split(separator)]
            if (
                len(names) == width
                and not (any(mark in words for mark in "=:") and _familiarity(names) == 0)
                and all(simplified(name) and to_number(name) is None for name in names)
            ):
                yield tuple(names)


def _familiarity(names: Sequence[str]) -> int:
    return sum(_FAMILIAR.fullmatch(simplified(name)) is not None for name in names)
