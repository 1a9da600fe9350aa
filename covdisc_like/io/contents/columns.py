"""What each column of a power spectrum table holds, by its name."""

import logging
import re
from collections.abc import Sequence

from covdisc_like.errors import InputError
from covdisc_like.io.contents.phrases import with_short_names
from covdisc_like.io.text.heading import simplified
from covdisc_like.io.text.table import Table

log = logging.getLogger(__name__)

# A role is a key of this table, "P0", "P2", ... for a named multipole, or "unknown".
_PATTERNS = {
    "k": r"k(?:h|hmpc|eff\w*|avg|av|ave|mean|obs|vals?)?|meank|wavenumber",
    "centre": r"k(?:mid|cen\w*|ctr|c|bin)",
    "lower": r"k(?:min|lo|low|lower|left)",
    "upper": r"k(?:max|hi|high|up|upper|right)",
    "modes": r"n|nk|nmod|nummod|(?:n|num|numberof)?modes?",
    "ell": r"l|ell|pole|multipole",
    "mu": r"mu(?:mid|cen\w*)?",
    "shot_noise": r"p?shot(?:noise)?|sn|pnoise",
    "value": r"(?:p|pk|power)(?:l|ell)?k?(?:mu)?|value|(?:pk?|power)?k?(?:data|obs|meas\w*)",
    "ignored": r"\w*(?:sig|err|std|var|imag|uncert)\w*|(?:[de]p|unc|sd|rms)\w*"
    r"|mu(?:avg|eff|mean)|index|skip|",
}
_MULTIPOLE = re.compile(r"(?:p|pk|power|pole|pl|pell|ell|l)(\d\d?)(?:k|re|real|mean|data|obs)?")
_WORDS = {"mono": 0, "dipole": 1, "quad": 2, "octo": 3, "octu": 3, "hexa": 4}
_OTHER_STATISTICS = re.compile(r"[sr](?:mid|avg|min)?|theta\w*|xi\w*|corr\w*|k\d?pk?\d?k?|delta\w*")
WAVENUMBERS = ("k", "centre", "lower", "upper")
HOW_TO_NAME = "Name the columns in a line above them, such as '# k P0 sigma0 P2 sigma2'."


def role_of(name: str) -> str:
    word = simplified(name)
    # The digits of P_2(7) or P_1_2 are not one number.
    if (match := _MULTIPOLE.fullmatch(word)) and match[1] in name:
        return f"P{int(match[1])}"
    for role, pattern in _PATTERNS.items():
        if re.fullmatch(pattern, word):
            return role
    return next((f"P{ell}" for start, ell in _WORDS.items() if word.startswith(start)), "unknown")


def named_roles(names: Sequence[str], *, wedges: bool) -> list[str] | None:
    """The roles of named columns, or None if the names are only the words of a title."""
    roles = [role_of(name) for name in with_short_names(names, role_of, "k")]
    has_values = any(role == "value" or role.startswith("P") for role in roles)
    if not has_values and any(_OTHER_STATISTICS.fullmatch(simplified(name)) for name in names):
        raise InputError(f"Its columns are {', '.join(names)}, not k and the power P(k).")
    if not set(roles) & set(WAVENUMBERS):
        if not (roles[:1] == ["unknown"] and any(role.startswith("P") for role in roles)):
            return None
        roles[0] = "k"
    if wedges:
        if "P0" in roles and "P1" not in roles:
            raise InputError("mu_edges was given, but its columns are named as multipoles.")
        return ["value" if role == "unknown" or role[0] == "P" else role for role in roles]
    if not has_values:
        return ["value" if role == "unknown" else role for role in roles]
    return roles


def fewer_roles(table: Table, roles: Sequence[str]) -> Sequence[str]:
    """The roles that are left where a format's header stands above fewer columns than it names.

    Writers leave out the odd or the highest multipoles, each with the error after it, or else the
    last columns. The column of mode counts must bear the choice out. If none fits, all come back.
    """
    width = table.values.shape[1]
    ells: list[int | None] = []  # the multipole that each column belongs to
    for role in roles:
        own = int(role[1:]) if role.startswith("P") else None
        ells.append(ells[-1] if role == "ignored" and ells else own)
    choices = [
        [
            role
            for role, ell in zip(roles, ells, strict=True)
            if ell in (None, *range(0, top + 1, 2))
        ]
        for top in (4, 2, 0)
    ]
    if not any(ell and ell % 2 for ell in ells[:width]):
        choices.append(list(roles[:width]))
    for choice in (choice for choice in choices if len(choice) == width):
        modes = table.values[:, [role == "modes" for role in choice]]
        if (modes == modes.round()).all() and (modes[-1] >= modes[0]).all():
            log.warning(
                f"{table.path} has {width} of the {len(roles)} columns that its header names. They "
                f"are read as {', '.join(choice)}. If that is wrong, give `data_columns` (--names)."
            )
            return choice
    return roles
