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

_MULTIPOLE = re.compile(r"(?:q|qfield|w|rr|window)(\d\d?)(?:s|r|sq)?")
# Q0(s → 0) / W0 is at most 1, and veto masks take it no lower than this.
_PLAUSIBLE_PEAK = (0.7, 1.1)
_SMALLEST_SURVEY = 20.0  # Mpc/h


def published_window(table: Table, normalisation: float | None) -> FieldWindow:
    """The table divided by its header's W0, or by `normalisation`; see `read_any_window`."""
    table.check_finite()
    s = table.column("s", "r", "s_eff", "s_avg", "s_mid")
    s = table.values[:, 0] if s is None else s
    table.check_rising(s, "s")
    with naming(table.path):
        if s[-1] < _SMALLEST_SURVEY:
            raise InputError(f"Its first column ends at {s[-1]:g}, but a window needs s in Mpc/h.")
        field = _multipoles(table)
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


def _multipoles(table: Table) -> Array:
    matches = [_MULTIPOLE.fullmatch(simplified(name)) for name in table.names]
    held = {int(m[1]): column for m, column in zip(matches, table.values.T, strict=False) if m}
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
