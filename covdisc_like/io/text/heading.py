"""What the text around a table's numbers says: `name = value` entries, and column names."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

from covdisc_like.io.text.cells import to_number

_FURTHER_ENTRY = re.compile(r"[\s,;]+(?=[A-Za-z_][\w()+]*\s*=)")
_FURTHER_LABEL = re.compile(r"(?<=\d)\s*[,;]\s+(?=[A-Za-z][\w ]*:)")
_UNITS = re.compile(
    r"\s*\[[^\[\]]*\](?:\^\S*?\d\}?|[²³])?|\s*\((?=[^()]*(?:mpc|deg))(?:[^()]|\([^()]*\))*\)(?:\^\d|[²³])?",
    re.I,
)
_NUMBERING = re.compile(r"(?<![^\s,;|])(?:\d+[:.)]|\(\d+\))\s*(?=[A-Za-z])")
_NUMBER_AFTER = re.compile(r"(?<=\S)\((\d+)\)")
_ARGUMENTS = re.compile(r"\([^()]*\)")
_LABEL = re.compile(r"^(?:[A-Za-z ]+[:=]|\d+ columns:|(?:the )?columns are\b)\s*", re.I)
# The number in front of a column's description: [1], (1), 1., 1:, 'column 1 =' or a leading 1.
_COLUMN_NUMBER = re.compile(
    r"(?<![^\s,;|#])(?:\[(\d+)\]|\((\d+)\)|col(?:umn)?\.? ?(\d+)\b|(\d+)[:.)](?!\d)"
    r"|^(\d+)(?=\s+[a-z]))\s*[:=-]?",
    re.I,
)
# Words that belong to one name, in a line whose names are separated by spaces.
_ONE_NAME = re.compile(
    r"\bbin (?:middle|cent(?:re|er))\b|\bnumber of \w+"
    r"|\b(?:sigma|error|err|std) +(?:(?:of|on|in) +(?:the )?\S+|xi\S*)",
    re.I,
)
# Prose can have as many words as the table has columns. These tell a line of names from it.
_FAMILIAR = re.compile(
    r"k(?:h|eff|avg|av|mean|mid|cen\w*|min|max|low?|hi|high)?|[sr]|(?:p|pk|q\w*?|xi)\d*k?|l|ell|mu"
    r"|n|n?modes|(?:sig|sigma|err)\w*|ra|dec|[xyz]|n[xz]|nbar|w|weight\w*|theta"
)


@lru_cache(maxsize=1024)  # every look-up in a table asks for all its names again
def simplified(name: str) -> str:
    """A name without case, punctuation or spaces: `P_0(k)` and `p0k` are the same."""
    return re.sub(r"[^a-z0-9]", "", name.lower().replace("ℓ", "ell").replace("σ", "sigma"))


def header_entries(lines: Iterable[str]) -> Iterator[tuple[str, str]]:
    """The `name = value` and `name: value` entries in lines of text."""
    for line in lines:
        if "=" in line:
            entries = _FURTHER_ENTRY.split(line) if line.count("=") > 1 else [line]
        else:
            entries = _FURTHER_LABEL.split(line)
        for entry in entries:
            name, mark, value = entry.partition("=" if "=" in entry else ":")
            name = name.strip("\"',; \t")
            if mark and name:
                yield name, value.strip("\"',; \t")


def column_names(lines: Sequence[str], width: int) -> tuple[str, ...]:
    """The names of `width` columns, from the likeliest of the lines above a table, or ()."""
    lines = [line.replace("\N{NO-BREAK SPACE}", " ") for line in lines]
    candidates = [names for line in reversed(lines) for names in _readings(line, width)]
    best = max(candidates, key=_familiarity, default=())
    return best if _familiarity(best) > 1 else _numbered_descriptions(lines, width) or best


def _numbered_descriptions(lines: Sequence[str], width: int) -> tuple[str, ...]:
    """The phrases after the numbers of all the columns, on one line or on several."""
    numbers, phrases = [], []
    for line in lines:
        marks = list(_COLUMN_NUMBER.finditer(line))
        for mark, end in zip(marks, [*(m.start() for m in marks[1:]), None], strict=False):
            numbers.append(int("".join(filter(None, mark.groups()))))
            phrases.append(_UNITS.sub("", line[mark.end() : end]).strip("#,;|\"' \t"))
    counts_them = width > 1 and numbers[-width:] in ([*range(width)], [*range(1, width + 1)])
    return tuple(phrases[-width:]) if counts_them and all(phrases[-width:]) else ()


def heading_words(line: str) -> list[str]:
    """The words of a line that could be names of columns: none, if it holds a number."""
    text = _joined_arguments(_LABEL.sub("", _without_decoration(line)))
    words = [word for word in re.findall(r"[^\s,;|]+", text) if simplified(word)]
    return [] if any(to_number(word) is not None for word in words) else words


def _without_decoration(line: str) -> str:
    """A line without its units, and without the numbers of its columns: 1:k, (1) k or k(1)."""
    text = _NUMBERING.sub("", _UNITS.sub("", line))
    numbers = [int(number) for number in _NUMBER_AFTER.findall(text)]
    # P(0) P(2) P(4) names multipoles; a numbering starts at the first column and counts them all.
    counts_up = len(numbers) > 1 and numbers == list(range(numbers[0], numbers[0] + len(numbers)))
    first_word = _LABEL.sub("", text).split()[:1]
    if counts_up and any(map(_NUMBER_AFTER.search, first_word)):
        return _NUMBER_AFTER.sub("", text)
    return text


def _joined_arguments(text: str) -> str:
    """P(k, mu) as one word."""
    return _ARGUMENTS.sub(lambda match: re.sub(r"[\s,]+", "_", match[0]), text)


def _readings(line: str, width: int) -> Iterator[tuple[str, ...]]:
    text = _without_decoration(line)
    for words in (_LABEL.sub("", text), text, _joined_arguments(_LABEL.sub("", text))):
        for separator in ("|", ";", ",", "\t", None):
            names = [name.strip("\"' \t") for name in words.strip("|;, \t").split(separator)]
            if (
                len(names) == width
                and not (any(mark in words for mark in "=:") and _familiarity(names) == 0)
                and all(simplified(name) and to_number(name) is None for name in names)
            ):
                yield tuple(names)
    unlabelled = _LABEL.sub("", text)
    words_joined = _ONE_NAME.sub(lambda match: match[0].replace(" ", "\0"), unlabelled).split()
    if len(words_joined) == width < len(unlabelled.split()):
        yield tuple(word.replace("\0", " ") for word in words_joined)


def _familiarity(names: Sequence[str]) -> int:
    return sum(_FAMILIAR.fullmatch(simplified(name)) is not None for name in names)
