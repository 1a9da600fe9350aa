"""What a spectrum's header says of the estimator: its shot noise and its normalisation."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.contents.raw_spectrum import RawSpectrum
from covdisc_like.io.text.cells import to_number
from covdisc_like.io.text.table import Table

log = logging.getLogger(__name__)

SHOT_NOISE_NAMES = ("shot_noise", "Pshot", "P_shot_noise", "SN")
NORMALISATION_NAMES = ("normalisation", "normalization", "wnorm", "norm", "W0", "I22")
_ANSWERS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}
_NOT_SUBTRACTED = re.compile(r"shot.?noise\W+(?:\w+ )?not (?:been )?(?:subtracted|removed)", re.I)
# Prose that suggests, but does not settle, that the shot noise is still in the values.
_PERHAPS_INCLUDED = re.compile(
    r"(?<!not )(?:includ\w+|with|plus|\+|(?:not|without|before) (?:subtract|remov)\w+)"
    r"\W*(?:the )?shot.?noise(?!\W+(?:sub|rem|corr))"
    r"|shot.?noise\W+(?:is |still )*included|(?:no|without|before) shot.?noise\W+(?:sub|rem|corr)"
    r"|(?:subtract|remov)\w*\W?shot.?noise\W+(?:false|no)\b",
    re.I,
)
# A mention, then in the same clause a number that is not part of a name, a unit or a numbering.
_THEN_A_NUMBER = (
    r"[^,;]*?(?<![\w\[({^/.*+-])([-+]?(?:\d+\.?\d*|\.\d+)(?:[ed][-+]?\d+)?)(?![\d.]*[:)/])"
)
_SHOT_NOISE_REMARK = re.compile(
    r"(?:shot(?!.?noise.subtracted\W+[01]\b)(?<!snapshot)|\bSN\b|p_?noise)" + _THEN_A_NUMBER, re.I
)
_CONVENTION = re.compile(r"(?:shot.?noise|normalisation).?from\s*[=:]\s*\S+", re.I)
_NORMALISATION_REMARK = re.compile(r"(?:norm(?!al\b)|\bI_?22\b)" + _THEN_A_NUMBER, re.I)


def stated_number(table: Table, names: Sequence[str]) -> float | None:
    """The first of these entries that has digits; 'shot noise: subtracted' is only a remark."""
    numeric = [name for name in names if re.search(r"\d", table.text(name) or "")]
    return table.number(numeric[0]) if numeric else None


def stated_convention(table: Table, name: str) -> str | float | None:
    """The header's shot_noise_from or normalisation_from, as `EstimatorConventions` takes it."""
    text = table.text(name)
    if text is None or text.lower() == "none":
        return None
    from covdisc_like.connected.conventions import EstimatorConventions

    source: str | float = getattr(EstimatorConventions(**{name: text.lower()}), name)
    return source


def holds_shot_noise(table: Table) -> bool:
    """Whether the header says that the shot noise has not been subtracted."""
    answer = table.text("shot_noise_subtracted")
    if answer is None:
        return any(map(_NOT_SUBTRACTED.search, table.comments.values()))
    if answer.lower() not in _ANSWERS:
        raise InputError(f"shot_noise_subtracted must be true or false, but is '{answer}'.")
    return not _ANSWERS[answer.lower()]


def warn_of_unread_numbers(raw: RawSpectrum) -> None:
    """Warn of each header line with a shot noise or a normalisation that was not taken."""
    topics = (
        ("shot noise", _SHOT_NOISE_REMARK, raw.shot_noise, "shot_noise"),
        ("normalisation", _NORMALISATION_REMARK, raw.normalisation, "normalisation"),
    )
    for number, remark in raw.remarks.items():
        line = _CONVENTION.sub("", remark)
        for topic, pattern, taken, entry in topics:
            # A decimal comma would end the clause.
            words = pattern.findall(re.sub(r"(?<=\d),(?=\d)", ".", line))
            if not all(_agrees(word, taken) for word in words):
                log.warning(
                    f"{raw.path}, line {number} seems to give the {topic}, but was not used: "
                    f"'{line[:80]}'. Taken: {'none' if taken is None else f'{taken:g}'}. To state "
                    f"it, write '# {entry} = NUMBER'."
                )


def warn_if_shot_noise_may_remain(raw: RawSpectrum) -> None:
    """Warn of a header line that suggests so, unless the file settles the question."""
    lines = raw.remarks.values()
    if raw.holds_shot_noise or any("shot_noise_subtracted" in line for line in lines):
        return
    for number, line in raw.remarks.items():
        if _PERHAPS_INCLUDED.search(line):
            log.warning(
                f"{raw.path}, line {number} suggests that the values still hold the shot noise: "
                f"'{line[:80]}'. They are taken to be without it. To settle this, write "
                "'# shot_noise_subtracted = true' or 'false'."
            )


def _agrees(word: str, taken: float | None) -> bool:
    number = to_number(word)
    if number is None or taken is None:
        return number == 0
    return bool(np.isclose(number, taken, rtol=1e-4, atol=0))
