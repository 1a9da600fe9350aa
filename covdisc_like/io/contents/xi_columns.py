"""What each column of a correlation function table holds, by its name.

The roles are those of `columns.py`: a separation is a "k", and ξ_2 is a "P2".
"""

import re
from collections.abc import Sequence
from itertools import chain

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.contents.columns import WAVENUMBERS, role_of
from covdisc_like.io.contents.phrases import with_short_names
from covdisc_like.io.text.heading import column_names, simplified
from covdisc_like.io.text.table import Table
from covdisc_like.numerics.arrays import Array

HOW_TO_NAME_XI = (
    "Name the columns in a line above them, such as '# s xi0 sigma0 xi2 sigma2', or with "
    "`data_columns`. For wedges, give `mu_edges`."
)
_WEDGE = r"(?:xi|corr)?(?:\d*w(?:edge)?\d+|mu\d+|perp\w*|par\w*|los|trans\w*)[sr]?"
_PATTERNS = {
    "k": r"(?:[sr]|sep|separation|scale)(?:eff|avg|av|mean)?(?:hmpc|mpch)?",
    "centre": r"[sr](?:mid|cen\w*|ctr|c|bin)",
    "lower": r"[sr](?:min|lo|low|lower|left)",
    "upper": r"[sr](?:max|hi|high|up|upper|right)",
    "value": rf"(?:xi|corr)(?:l|ell)?[sr]?(?:mu)?|{_WEDGE}",
    "ignored": r"(?:[de]|im)xi\w*|n?pairs|dd|dr|rr",
}
_MULTIPOLE = re.compile(r"(?:re)?(?:xi|corr)(?:l|ell)?(\d\d?)[sr]?")
_TIMES_S = re.compile(r"[sr]\d?xi\w*")
_OF_XI = re.compile(r"\bxi|ξ|correlation|separation", re.I)
# Separations have a median above the first of these, and end between the other two.
_LEAST_MEDIAN, _LAST_SEPARATION = 3.0, (20.0, 1000.0)
# Sánchez et al. (2017) write the i-th of N wedges of equal width as xi_Nw,i.
_EQUAL_WEDGE = re.compile(r"xi(\d+)w(\d+)")


def xi_role_of(name: str) -> str:
    word = _word(name)
    if match := _MULTIPOLE.fullmatch(word):
        return f"P{int(match[1])}"
    for role, pattern in _PATTERNS.items():
        if re.fullmatch(pattern, word):
            return role
    shared = role_of(word.removeprefix("xi"))
    is_spelled_out = shared.startswith("P") and not re.search(r"\d", word)  # as in "monopole"
    return shared if is_spelled_out or shared in ("ell", "mu", "ignored") else "unknown"


def xi_names(table: Table) -> Sequence[str]:
    """The names of a table's columns if a separation is among them, or else ()."""
    width = table.values.shape[1]
    lines = list(reversed(table.comments.values()))
    readings = (column_names([line], width) for line in lines)
    for written in chain([table.names], readings, map(str.split, lines)):
        names = with_short_names(written, xi_role_of, "s")
        if len(names) == width and are_xi_names(names):
            # 'bin centre' and 'monopole' suit a power spectrum too.
            is_plain = are_xi_names(written) or _OF_XI.search(" ".join(written))
            if is_plain or are_separations(table.values[:, 0]):
                return names
    return ()


def are_separations(column: Array) -> bool:
    """Whether a column's values are those of separations in Mpc/h, and not of wavenumbers."""
    known = column[np.isfinite(column)]
    if not known.size or known.min() < 0:
        return False
    low, high = _LAST_SEPARATION
    return bool(low < known.max() < high and np.median(known) > _LEAST_MEDIAN)


def are_xi_names(names: Sequence[str]) -> bool:
    """Whether they name a separation and ξ. The s of a window table is not enough."""
    roles = [xi_role_of(name) for name in names]
    has_xi = any(role == "value" or role.startswith("P") for role in roles)
    has_xi |= any(_TIMES_S.fullmatch(_word(name)) for name in names)
    return has_xi and bool(set(roles) & set(WAVENUMBERS))


def xi_roles(names: Sequence[str], *, wedges: bool, ells_are_given: bool) -> list[str]:
    """The roles of named columns. `wedges` says that their edges in μ are known."""
    words, roles = [_word(name) for name in names], [xi_role_of(name) for name in names]
    if roles.count("k") == 2 and "centre" not in roles:  # as in 's s_eff'
        plain = [index for index, word in enumerate(words) if word in ("s", "r")]
        roles[plain[0] if plain else roles.index("k")] = "centre"
    ells = [int(role[1:]) for role in roles if role.startswith("P")]
    if not ells and "value" not in roles and any(map(_TIMES_S.fullmatch, words)):
        raise InputError("Its columns hold xi times a power of s. Divide that out.")
    # xi1, xi2 and xi3 are more often wedges than odd multipoles.
    is_numbered = any(ell % 2 for ell in ells)
    if wedges:
        if ells and not is_numbered:
            raise InputError("`mu_edges` was given, but its columns are named as multipoles.")
        along = [index for index, word in enumerate(words) if re.match(r"(xi)?(par|los)", word)]
        across = [index for index, word in enumerate(words) if re.match(r"(xi)?(perp|trans)", word)]
        if along and across and along[0] < across[0]:
            raise InputError("Its wedges must run from mu = 0 to 1, so the transverse one first.")
        return ["value" if role.startswith("P") else role for role in roles]
    if (is_numbered and not ells_are_given) or any(re.fullmatch(_WEDGE, word) for word in words):
        raise InputError(
            f"Its columns {', '.join(names)} seem to be wedges, but it does not state their "
            "edges. Give `mu_edges`; or, if they are multipoles, `data_ells`."
        )
    return roles


def equal_wedges(names: Sequence[str]) -> int | None:
    """N, if the values are named xi_Nw,1 to xi_Nw,N in turn."""
    found = [match.groups() for name in names if (match := _EQUAL_WEDGE.fullmatch(_word(name)))]
    expected = [(str(len(found)), str(index + 1)) for index in range(len(found))]
    return len(found) if found and found == expected else None


def _word(name: str) -> str:
    return simplified(name.replace("ξ", "xi").replace("⊥", "perp").replace("∥", "par"))
