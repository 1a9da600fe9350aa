"""The table of one tracer's four windows in three dimensions."""

import logging
import re
from typing import Any

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.files import naming
from covdisc_like.io.paths import PathLike
from covdisc_like.io.stored.window_extras import extra_columns, extra_header, with_extras
from covdisc_like.io.text.heading import simplified
from covdisc_like.io.text.table import Table, write_table
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.legendre import even_ells
from covdisc_like.window.field import VANISHED, FieldWindow
from covdisc_like.window.window import EffectiveVolumes, Window

log = logging.getLogger(__name__)

PREFIXES = {"field": "Qfield", "signal": "QW", "cross": "QX", "noise": "QS"}
_VOLUMES = ("V_W", "V_X", "V_S")
_CONVERGED_ELL = 10


def write_3d_window(path: PathLike, window: Window, *, overwrite: bool) -> None:
    header: dict[str, object] = {"content": "window", "W0": window.w0, "S0": window.s0}
    if window.measured_volumes is not None:
        header.update(zip(_VOLUMES, window.measured_volumes, strict=True))
    columns = {"s": window.s}
    for name, prefix in PREFIXES.items():
        for ell, row in zip(window.ells, getattr(window, name), strict=True):
            columns[f"{prefix}{ell}"] = row
    if window.version == 2:
        header |= extra_header(window)
        columns |= extra_columns(window)
    write_table(
        path,
        np.column_stack(list(columns.values())),
        names=list(columns),
        header=header,
        version=window.version,
        overwrite=overwrite,
    )


def has_covariance_windows(table: Table) -> bool:
    """Whether a table is a full window, as opposed to a published field window."""
    return any(re.fullmatch(r"q[xs]\d+", simplified(name)) for name in table.names)


def missing_columns(table: Table) -> InputError:
    """The error for a table that should have the covariance windows, and does not."""
    if table.text("W0") is not None and table.values.shape[1] > 12:
        return InputError(f"{table.path} lacks its line of column names: s, Qfield0, Qfield2, ...")
    return InputError(
        f"{table.path} has no columns QW0, QX0 and QS0, which the covariance needs. Measure them "
        "from randoms with `covdisc window`. If this is a published field window, you can "
        "convolve with it beside a covariance file, or ask for the one-shape approximation "
        "(approximate_window: true, or --approximate-window)."
    )


def window_from_table(table: Table) -> Window:
    path = table.path
    if not has_covariance_windows(table):
        raise missing_columns(table)
    table.check_finite()
    s = table.column("s")
    w0, s0 = table.number("W0"), table.number("S0")
    if s is None:
        raise InputError(f"{path} has no column s.")
    if w0 is None or s0 is None:
        raise InputError(f"{path} needs the header lines '# W0 = ...' and '# S0 = ...'.")
    table.check_rising(s, "s")
    matches = (re.fullmatch(r"q(?:field|w|x|s)(\d\d?)", simplified(name)) for name in table.names)
    ells = even_ells(max((int(match[1]) for match in matches if match), default=0))
    tables: dict[str, Any] = {
        name: _multipoles(table, prefix, ells) for name, prefix in PREFIXES.items()
    }
    with naming(path):
        window = Window(s=s, w0=w0, s0=s0, measured_volumes=_volumes(table), **tables)
    if not (window.field[0].max() > 0 and window.signal[0].max() > 0):
        raise InputError(f"{path}: Qfield0 and QW0 must be positive at small s.")
    if ells[-1] < _CONVERGED_ELL:
        log.warning(
            f"{path} stops at ell = {ells[-1]}. The covariance of P0, P2 and P4 needs the window "
            f"to ell = {_CONVERGED_ELL}: with fewer, some directions are wrong by 10% or more, "
            "and the matrix may not be positive definite."
        )
    warn_if_cut_short(table, FieldWindow(s, window.field))
    if table.number("covdisc_format") == 2:
        return with_extras(window, table)
    if table.text("own_W0") is not None:
        raise InputError(
            f"{path} is a version 2 window, but lacks the line '# covdisc_format = 2'."
        )
    return window


def warn_if_cut_short(table: Table, window: FieldWindow) -> None:
    if window.remainder > VANISHED:
        log.warning(
            f"{table.path} stops at s = {window.s[-1]:g} Mpc/h, where the window is still "
            f"{window.remainder:.1%} of its peak. It is taken as zero beyond, which distorts "
            "narrow bins and the lowest k. Measure it out to the survey's full size."
        )


def _multipoles(table: Table, prefix: str, ells: tuple[int, ...]) -> Array:
    columns = [table.column(f"{prefix}{ell}") for ell in ells]
    for ell, column in zip(ells, columns, strict=True):
        if column is None:
            raise InputError(
                f"{table.path} has no column {prefix}{ell}. Each of the four windows needs every "
                f"even multipole up to {ells[-1]}."
            )
    return np.array(columns)


def _volumes(table: Table) -> EffectiveVolumes | None:
    volumes = [table.number(name) for name in _VOLUMES]
    positive = [volume for volume in volumes if volume is not None and volume > 0]
    if len(positive) == len(_VOLUMES):
        return EffectiveVolumes(*positive)
    if any(volume is not None for volume in volumes):
        raise InputError("The header needs all of V_W, V_X and V_S, each positive, or none.")
    return None
