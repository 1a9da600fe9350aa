"""Columns that are described in words, such as 'separation at mid-bin' or 'toy P(k)'."""

import re
from collections.abc import Callable, Sequence

MULTIPOLE_WORDS = {"mono": 0, "di": 1, "quadru": 2, "oct[ou]": 3, "hexadeca": 4}

_NOT_DATA = re.compile(r"fiducial|model|theor|fit\b|predict|mock|linear|smooth|window|times|\*")
# The first pattern that is found in a phrase gives its short name, in which {x} is k or s, and
# {y} is P or xi.
_SHORT_NAMES = {
    r"\b(?:number|no|num) of (?:\w+ )?modes|\bmode count": "modes",
    r"\bpairs\b|\b(?:sd|rms|dev\w*|scatter)\b|uncertain": "skip",
    **{rf"\b{start}pole": f"{{y}}{ell}" for start, ell in MULTIPOLE_WORDS.items()},
    r"\b(?:p|xi)_?(\d)\b|\b(?:l|ell) ?= ?(\d)\b": "{y}{digit}",
    r"^(?:p_?)?shot.?noise$": "shot_noise",
    r"\bp ?\(k\)|\bpower\b|\bxi\b|\bcorrelation\b": "{y}",
    r"\b(?:low\w*|min\w*|left)\b.*\b(?:edge|bound|limit)": "{x}_min",
    r"\b(?:up\w*|max\w*|right)\b.*\b(?:edge|bound|limit)": "{x}_max",
    r"^(?=.*\b(?:{scale}|bin)\b).*\b(?:mid\w*|cent[er]\w*)\b": "{x}_mid",
    r"\b(?:{scale})\b": "{x}",
}
_SCALES = {"k": r"k|wave.?numbers?", "s": r"[sr]|separations?|scales?|distance"}


def with_short_names(names: Sequence[str], role_of: Callable[[str], str], x: str) -> list[str]:
    """The names, with a short one for each phrase whose role no other column has by its name.

    `x` is "k" or "s", and `role_of` gives the role of a name for that quantity.
    """
    taken = set(map(role_of, names)) - {"ignored"}
    if any(role.startswith("P") for role in taken):
        taken.add("value")
    short = [_short_name(name, x) if role_of(name) == "unknown" else name for name in names]
    return [name if role_of(new) in taken else new for name, new in zip(names, short, strict=True)]


def _short_name(phrase: str, x: str) -> str:
    text = phrase.lower().replace("ξ", "xi").replace("ℓ", "ell")
    if " " not in text or _NOT_DATA.search(text):
        return phrase
    for pattern, name in _SHORT_NAMES.items():
        if match := re.search(pattern.replace("{scale}", _SCALES[x]), text):
            digit = "".join(filter(None, match.groups()))
            return name.format(x=x, y="P" if x == "k" else "xi", digit=digit)
    return phrase
