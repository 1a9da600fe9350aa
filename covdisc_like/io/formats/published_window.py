"""Published field windows: tables of s, Q0, Q2, ..."""

import logging
import re

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.files import naming
from covdisc_like.io.stored.window_3d import warn_if_cut_short
from covdisc_like.io.text.heading import simplified
from covdisc_like.io.text.table import Table
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.legendre import even_ells
from covdisc_like.window.field import FieldWindow

log = logging.getLogger(__name__)

_MULTIPOLE = re.compile(r"(?:q|qfield|w|rr|window)(\d{1,3})(?:s|r|sq)?")
# Q0(s → 0) / W0 is at most 1, and veto masks take it no lower than this.
_PLAUSIBLE_PEAK = (0.7, 1.1)
_SMALLEST_SURVEY = 20.0  # Mpc/h
# Below this separation in Mpc/h, a bin may hold too few pairs to tell the window.
_FEW_PAIRS = 5.0
_SEPARATIONS = ("s", "r", "s_eff", "s_avg", "s_mid")


def holds_window(table: Table) -> bool:
    """Whether a table is of a field window, by its names, or by the fall of a bare monopole."""
    numbered = _numbered_columns(table)
    monopole = numbered.get("0", numbered.get("00"))
    if monopole is None:
        return _starts_with_monopole(table)
    # Wedges of ξ may be named w0, w1, ... too, but they are small and end at a few hundred Mpc/h.
    words = set(map(simplified, table.names))
    if not words & {"w0", "w00", "w0s", "w0r", "rr0"}:
        return True
    is_wide = table.values[-1, 0] > 300 or np.median(monopole) > 0.5
    return bool(is_wide) and not any(word.startswith(("xi", "k")) for word in words)


def published_window(table: Table, normalisation: float | None) -> FieldWindow:
    """The table divided by its header's W0, or by `normalisation`; see `read_any_window`."""
    table.check_finite()
    s = table.column(*_SEPARATIONS)
    if s is None and _starts_with_monopole(table):
        raise InputError(
            f"{table.path} seems to hold a window's multipoles, but the column of s is missing. "
            "Put the separations in Mpc/h first, as in '# s Q0 Q2 Q4'."
        )
    s = table.values[:, 0] if s is None else s
    table.check_rising(s, "s")
    with naming(table.path):
        if s[-1] < _SMALLEST_SURVEY:
            raise InputError(f"Its first column ends at {s[-1]:g}, but a window needs s in Mpc/h.")
        field = _multipoles(table)
        _check_not_counts(s, field[0])
        if table.number("W0") is None and (start := _first_sound_row(s, field[0])):
            log.warning(
                f"{table.path}: its rows below s = {s[start]:g} Mpc/h hold too few pairs, and are "
                "left out. The window is taken as constant there."
            )
            s, field = s[start:], field[:, start:]
        window = FieldWindow(s, field, _normalisation(table, field[0].max(), normalisation))
        if normalisation is not None:
            window = FieldWindow(s, field * (normalisation / window.w0), normalisation)
    if window.ells[-1] < 8:
        log.warning(
            f"{table.path} stops at ell = {window.ells[-1]}. Convolving P0, P2 and P4 takes the "
            "window to ell = 8; the missing terms mostly affect P4."
        )
    warn_if_cut_short(table, window)
    return window


def _numbered_columns(table: Table) -> dict[str, Array]:
    """The columns that are named as a window's, by the digits in their names."""
    matches = [_MULTIPOLE.fullmatch(simplified(name)) for name in table.names]
    return {m[1]: column for m, column in zip(matches, table.values.T, strict=False) if m}


def _starts_with_monopole(table: Table) -> bool:
    """Whether the first column is Q0: by its name, or since it falls from about 1."""
    if table.names and _MULTIPOLE.fullmatch(simplified(table.names[0])):
        return True
    if table.values.shape[1] >= len(table.values):  # a matrix, not a few multipoles
        return False
    first, (low, high) = table.values[:, 0], _PLAUSIBLE_PEAK
    falls = len(first) > 20 and np.mean(first[1:] <= first[:-1]) > 0.7 and first[-1] < low
    return bool(falls and low < first.max() < high and np.abs(table.values).max() < 2 * high)


def _by_multipole(numbered: dict[str, Array]) -> dict[int, Array]:
    """W20 or W02 may be ℓ = 2 at order n = 0 of the wide-angle expansion. Only n = 0 is kept."""
    if "00" in numbered and all(len(digits) > 1 for digits in numbered):
        ell_first = {int(d[:-1]): column for d, column in numbered.items() if d[-1] == "0"}
        ell_last = {int(d[1:]): column for d, column in numbered.items() if d[0] == "0"}
        # Without an order, the names would be 00, 02, ..., 08, 10, and so on.
        if len(numbered) >= 2 * len(ell_last) or any(int(d) % 2 for d in numbered if d[0] != "0"):
            return max(ell_last, ell_first, key=max)
    return {int(digits): column for digits, column in numbered.items()}


def _check_not_counts(s: Array, monopole: Array) -> None:
    peak = monopole.argmax()
    inner = monopole[s < s[peak] / 5]
    if s[peak] > _SMALLEST_SURVEY and inner.size and inner.max() < monopole[peak] / 3:
        raise InputError(
            f"Its monopole rises to a peak at s = {s[peak]:g}, as counts of pairs do, but a window "
            "starts at its peak. Divide each row by the volume of its shell, multiply by "
            "2 ell + 1 if the counts lack that factor, and state the normalisation as '# W0 = ...'."
        )


def _first_sound_row(s: Array, monopole: Array) -> int:
    """0, unless the smallest bins jump above the window. Then, the row after the last wild one."""
    level, start = monopole[s >= _FEW_PAIRS].max(), monopole[s < _FEW_PAIRS]
    is_high = start > _PLAUSIBLE_PEAK[1] * level
    is_wild = is_high | (start < level / 2)
    # A mask's small holes make a window fall steeply too, but never rise.
    jumps = (np.diff(monopole[: len(start) + 1]) > level / 10).any() or (start > 2 * level).any()
    return int(np.flatnonzero(is_wild)[-1]) + 1 if is_high.any() and jumps else 0


def _multipoles(table: Table) -> Array:
    held = _by_multipole(_numbered_columns(table))
    if not held:
        if not 2 <= table.values.shape[1] <= 7:
            raise InputError("Name its columns in a line above them, such as '# s Q0 Q2 Q4'.")
        ells = even_ells(2 * table.values.shape[1] - 4)
        log.info(f"{table.path}: took its columns for s and Q_ell with ell = {list(ells)}.")
        return table.values.T[1:]
    for ell in sorted(set(even_ells(max(held))) - set(held)):
        raise InputError(f"It has no Q{ell}. A window needs every even multipole up to its last.")
    return np.array([held[ell] for ell in even_ells(max(held))])


def _normalisation(table: Table, peak: float, given: float | None) -> float:
    low, high = _PLAUSIBLE_PEAK
    stated = table.number("W0")
    if stated is not None:
        return given or stated
    if low < peak < high:
        if abs(peak - 1) < 1e-3:
            log.warning(
                f"{table.path} is scaled to 1 at s = 0. That is right only if the data were "
                "normalised to match; otherwise the amplitude is biased by several per cent."
            )
        return 1.0
    if given is not None and low < peak / given < high:
        return given
    raise InputError(
        f"Its monopole peaks at {peak:.3g}, not near 1"
        + (f" or near the data's normalisation of {given:.3g}" if given else "")
        + ". Add the header line '# W0 = ...' with the number that it must be divided by."
    )
