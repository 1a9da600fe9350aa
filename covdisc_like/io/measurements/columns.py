"""What each column of a power spectrum table holds, from its name or else from its values."""

import re
from collections.abc import Sequence
from itertools import permutations

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.text.heading import simplified
from covdisc_like.numerics.arrays import Array

# A role is a key of this table, "P0", "P2", ... for a named multipole, or "unknown".
_PATTERNS = {
    "k": r"k(?:h|hmpc|eff\w*|avg|av|ave|mean|obs|vals?)?|meank|wavenumber",
    "centre": r"k(?:mid|cen\w*|ctr|c|bin)",
    "lower": r"k(?:min|lo|low|lower|left)",
    "upper": r"k(?:max|hi|high|up|upper|right)",
    "modes": r"n|nk|nmod|(?:n|num|numberof)?modes?",
    "ell": r"l|ell|pole|multipole",
    "mu": r"mu(?:mid|cen\w*)?",
    "shot_noise": r"p?shot(?:noise)?|sn|pnoise",
    "value": r"(?:p|pk|power)(?:l|ell)?k?(?:mu)?|value",
    "ignored": r"\w*(?:sig|err|std|var|imag)\w*|[de]p\w*|mu(?:avg|eff|mean)|index|skip|",
}
_MULTIPOLE = re.compile(r"(?:p|pk|power|pole|pl|pell|ell|l)(\d\d?)(?:k|re|real|mean|data)?")
_WORDS = {"mono": 0, "dipole": 1, "quad": 2, "octo": 3, "octu": 3, "hexa": 4}
_OTHER_STATISTICS = re.compile(r"[sr](?:mid|avg|min)?|theta\w*|xi\w*|corr\w*|k\d?pk?\d?k?|delta\w*")
WAVENUMBERS = ("k", "centre", "lower", "upper")
HOW_TO_NAME = "Name the columns in a line above them, such as '# k P0 sigma0 P2 sigma2'."


def role_of(name: str) -> str:
    word = simplified(name)
    if match := _MULTIPOLE.fullmatch(word):
        return f"P{int(match[1])}"
    for role, pattern in _PATTERNS.items():
        if re.fullmatch(pattern, word):
            return role
    return next((f"P{ell}" for start, ell in _WORDS.items() if word.startswith(start)), "unknown")


def named_roles(names: Sequence[str], *, wedges: bool) -> list[str] | None:
    """The roles of named columns, or None if the names are only the words of a title."""
    roles = [role_of(name) for name in names]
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


def bare_roles(columns: Array) -> list[str]:
    """The roles of bare columns, of shape (column, row): wavenumbers, then values, then modes."""
    if len(columns) > 2 and _counts_rows(columns[0]):
        return ["ignored", *bare_roles(columns[1:])]
    if len(columns) > 2 and _labels_multipoles(columns[0]):
        return ["ell", *bare_roles(columns[1:])]
    roles = _wavenumber_roles(columns)
    rest = columns[len(roles) :]
    is_modes = [len(rest) > 1 and _counts_modes(column, columns[0]) for column in rest]
    return roles + ["modes" if flag and sum(is_modes) == 1 else "value" for flag in is_modes]


def looks_like_errors(k: Array, column: Array, previous: Array, monopole: Array) -> bool:
    """Whether a bare column behaves as error bars do, and no multipole does."""
    usable = (k > 0) & np.isfinite(k + column + previous + monopole)
    k, column, previous, monopole = (a[usable] for a in (k, column, previous, monopole))
    if len(k) < 6 or column.min() <= 0:
        return False
    # Errors fall against P0 as 1/k or faster on large scales, where P2/P0 and P4/P0 are flat.
    low = np.flatnonzero((k <= max(0.1, k[3])) & (monopole > 0))[: max(len(k) // 2, 4)]
    if len(low) >= 4 and np.ptp(k[low]) > 0:
        x, y = np.log(k[low]), np.log(column[low]) - np.log(monopole[low])
        x, y = x - x.mean(), y - y.mean()
        if x @ y < -0.5 * (x @ x) and x @ y < -0.93 * np.sqrt((x @ x) * (y @ y)):
            return True
    # Errors are smooth, and as large as the scatter of the column that they belong to.
    scatter, own_scatter = (
        np.median(abs(np.diff(a, 4)) / column[2:-2]) for a in (previous, column)
    )
    in_sigmas = scatter / (0.6745 * np.sqrt(70))  # the median fourth difference of unit noise
    return bool(len(k) >= 12 and 0.3 < in_sigmas < 3 and own_scatter < 0.25 * scatter)


def _counts_rows(column: Array) -> bool:
    return len(column) > 2 and column[0] in (0, 1) and bool((np.diff(column) == 1).all())


def _labels_multipoles(column: Array) -> bool:
    return bool(np.isin(column, range(17)).all()) and len(set(column)) <= len(column) / 2


def _counts_modes(column: Array, k: Array) -> bool:
    if len(k) < 3 or not ((column >= 0) & (column == column.round())).all():
        return False
    # Powers can be rounded to whole numbers too, but they do not grow as k² or faster.
    usable = (column > 0) & (k > 0) & np.isfinite(k + column)
    x, y = np.log(k[usable]), np.log(column[usable])
    return len(x) > 2 and bool((x - x.mean()) @ y > 1.5 * (x - x.mean()) @ x > 0)


def _wavenumber_roles(columns: Array) -> list[str]:
    """Roles for the leading columns that stay within about a bin of the first."""
    first = columns[0]
    gaps = np.abs(np.diff(first))
    gaps = np.maximum(np.append(gaps, gaps[-1:]), np.append(gaps[:1], gaps))
    count = 1
    while count < min(4, len(columns) - 1) and len(first) > 1:
        if np.mean(np.abs(columns[count] - first) <= 2 * gaps) < 0.7:
            break
        count += 1
    roles = ["k"] * count
    for lower, upper in permutations(range(count), 2):
        widths = columns[upper] - columns[lower]
        touching = np.abs(columns[lower][1:] - columns[upper][:-1]) < 0.01 * widths[1:]
        if (widths > 0).all() and touching.mean() > 0.5:
            roles[lower], roles[upper] = "lower", "upper"
            break
    others = [index for index, role in enumerate(roles) if role == "k"]
    if len(others) > 2:
        raise InputError(f"Its first {count} columns all look like wavenumbers. {HOW_TO_NAME}")
    if len(others) == 2:
        # Centres are spaced more evenly than effective wavenumbers.
        roles[min(others, key=lambda index: _unevenness(columns[index]))] = "centre"
    return roles


def _unevenness(k: Array) -> float:
    return float(np.nan_to_num(np.median(np.abs(np.diff(k, 2))), nan=np.inf)) if len(k) > 2 else 0
