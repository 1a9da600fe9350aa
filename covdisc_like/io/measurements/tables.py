"""Spectra in text: plain tables, pypower's `save_txt`, and Beutler's ps1D."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.covariances import header_bins, header_ells
from covdisc_like.io.measurements.columns import (
    HOW_TO_NAME,
    WAVENUMBERS,
    bare_roles,
    looks_like_errors,
    named_roles,
)
from covdisc_like.io.measurements.raw import RawSpectrum
from covdisc_like.io.text.heading import header_entries, simplified
from covdisc_like.io.text.table import Table
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.legendre import even_ells

log = logging.getLogger(__name__)

_BEUTLER_SHOT_NOISE = "SN(data+ran)"
_BEUTLER_ROLES = ["centre", "k", *(r for ell in range(5) for r in (f"P{ell}", "ignored")), "modes"]
_SHOT_NOISE = ("shot_noise", "Pshot", "P_shot_noise", _BEUTLER_SHOT_NOISE, "SN")
_NORMALISATION = ("normalisation", "normalization", "wnorm", "norm", "W0", "I22")
_NOT_SUBTRACTED = re.compile(r"shot.?noise\W+(?:\w+ )?not (?:been )?(?:subtracted|removed)", re.I)
_SAME_K = "If the multipoles are stacked, each block needs the same k values."
_ANSWERS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def spectrum_from_table(
    table: Table,
    *,
    ells: Sequence[int] | None = None,
    mu_edges: Array | None = None,
    names: Sequence[str] | None = None,
) -> RawSpectrum:
    """Lay a table's rows out by component. `ells` and `mu_edges` describe unlabelled values."""
    if mu_edges is None:
        mu_edges = table.numbers("mu_edges")
    layout = "beutler" if table.text(_BEUTLER_SHOT_NOISE) is not None else "table"
    if {"nmodes", "kmid", "kavg"} <= set(map(simplified, table.names)):
        layout = "pypower"
    roles = _roles(table, names, layout, wedges=mu_edges is not None)
    columns = dict(zip(roles, table.values.T, strict=True))
    k = _wavenumbers(columns)
    for row in np.flatnonzero(np.isinf(k))[:1]:
        raise table.error(row, f"k is {k[row]}.")
    blocks, labels = _blocks(table, columns, columns.get("centre", k))
    rows = blocks[0]

    held = tuple(int(role[1:]) for role in roles if role.startswith("P"))
    wanted = [role.startswith("P") if held else role == "value" for role in roles]
    values = table.values.T[wanted]
    if len(blocks) > 1:
        values = _stacked_values(table, values, k, blocks, named=bool(held))
    if "mu" in columns:
        mu_edges = _edges_of_wedges(labels) if mu_edges is None else mu_edges
    elif "ell" in columns:
        held = tuple(map(int, labels))
    elif not held and mu_edges is None:
        held = _unlabelled_ells(table, k[rows], values, ells, stacked=len(blocks) > 1)
    if mu_edges is not None and len(mu_edges) != len(values) + 1:
        raise InputError(
            f"mu_edges describes {len(mu_edges) - 1} wedges, but it has {len(values)}."
        )

    sources = np.broadcast_to(blocks, values.shape)
    return RawSpectrum(
        path=table.path,
        format="stacked table" if layout == "table" and len(blocks) > 1 else layout,
        k=_mean_k(k, columns.get("modes"), blocks) if mu_edges is not None else k[rows],
        values=values,
        ells=held if mu_edges is None else (),
        mu_edges=mu_edges,
        edges=_stated_edges(table, columns, rows),
        centres=columns["centre"][rows] if "centre" in columns else None,
        modes=columns["modes"][sources] if "modes" in columns else None,
        shot_noise=_shot_noise(table, columns, rows),
        normalisation=_stated(table, _NORMALISATION),
        holds_shot_noise=not _is_subtracted(table),
        line_numbers=table.line_numbers[sources],
    )


def _roles(table: Table, names: Sequence[str] | None, layout: str, *, wedges: bool) -> list[str]:
    width = table.values.shape[1]
    if names is not None and len(names) != width:
        raise InputError(f"It has {width} columns, but {len(names)} names were given.")
    if layout == "beutler" and names is None:
        if width != len(_BEUTLER_ROLES):
            raise InputError(
                f"A ps1D file has {len(_BEUTLER_ROLES)} columns, but this has {width}."
            )
        return _BEUTLER_ROLES
    roles = named_roles(names or table.names, wedges=wedges)
    if roles is None and names is not None:
        raise InputError(f"The names {', '.join(names)} include no column k.")
    if roles is None:
        table.warn_of_stray_names()
        roles = bare_roles(table.values.T)
    elif "unknown" in roles:
        unknown = [n for n, r in zip(names or table.names, roles, strict=True) if r == "unknown"]
        log.warning(f"{table.path}: ignored the columns {', '.join(unknown)}.")
    if "k" in roles and roles.count("k") == 2 and "centre" not in roles:
        plain = [simplified(name) for name in names or table.names]
        roles[plain.index("k") if "k" in plain else roles.index("k")] = "centre"
    for role in sorted(set(roles) - {"value", "ignored", "unknown"}):
        if roles.count(role) > 1:
            raise InputError(f"{roles.count(role)} of its columns are read as {role}.")
    if not any(role == "value" or role.startswith("P") for role in roles):
        raise InputError("It needs a column of k and at least one of the power.")
    return roles


def _wavenumbers(columns: dict[str, Array]) -> Array:
    if ("lower" in columns) != ("upper" in columns):
        raise InputError("It needs both k_min and k_max, or neither.")
    role = next(role for role in WAVENUMBERS if role in columns)
    return (columns["lower"] + columns["upper"]) / 2 if role == "lower" else columns[role]


def _blocks(table: Table, columns: dict[str, Array], k: Array) -> tuple[np.ndarray, Array]:
    """The rows of each stacked multipole or wedge, with shape (block, row), and their labels."""
    label = columns.get("ell", columns.get("mu"))
    if label is not None:
        whole = label == label.round() if "ell" in columns else np.abs(label) <= 1
        for row in np.flatnonzero(~whole | ~np.isfinite(label))[:1]:
            raise table.error(row, f"{label[row]:g} is not the label of a multipole or a wedge.")
        labels, counts = np.unique(label, return_counts=True)
        if counts.min() != counts.max():
            raise InputError("Each multipole or wedge needs the same number of rows.")
        blocks = np.argsort(label, kind="stable").reshape(len(labels), -1)
    else:
        known = np.flatnonzero(k > 0)
        restarts = known[1:][np.diff(k[known]) <= 0]
        labels = np.arange(len(restarts) + 1.0)
        if len(k) % len(labels) or (restarts.size and len(k) < 2 * len(labels)):
            raise _not_stacked(table, k, restarts[0])
        blocks = np.arange(len(k)).reshape(len(labels), -1)
    # The wedges of one bin hold different modes, so their mean k differ.
    tolerance = 0.5 if "mu" in columns and "centre" not in columns else 1e-3
    for row in blocks[np.abs(k[blocks] - k[blocks[0]]) > tolerance * np.abs(k[blocks])][:1]:
        if label is None and restarts[0] % blocks.shape[1] > known[0]:
            raise _not_stacked(table, k, restarts[0])
        raise table.error(row, f"k = {k[row]:g} differs from the first block's. {_SAME_K}")
    return blocks, labels


def _not_stacked(table: Table, k: Array, row: int) -> InputError:
    fault = "appears twice" if k[row] in k[:row] else f"follows {k[row - 1]:g}, but k must increase"
    return table.error(row, f"k = {k[row]:g} {fault}. {_SAME_K}")


def _stacked_values(
    table: Table, values: Array, k: Array, blocks: np.ndarray, *, named: bool
) -> Array:
    first = values[:, blocks[0]]
    with_errors = len(values) == 2 and looks_like_errors(k[blocks[0]], *first[[1, 0, 0]])
    if named or (len(values) > 1 and not with_errors):
        raise table.error(
            blocks[1, 0],
            f"k = {k[blocks[1, 0]]:g} appears twice. If the multipoles are stacked, the table "
            "needs a single column of power, named P.",
        )
    if np.array_equal(values[0, blocks[0]], values[0, blocks[1]]):
        raise table.error(blocks[1, 0], "the rows above are repeated from here on.")
    if with_errors:
        log.info(f"{table.path}: took the column after the power for its errors, and ignored it.")
    return values[0, blocks]


def _unlabelled_ells(
    table: Table, k: Array, values: Array, ells: Sequence[int] | None, *, stacked: bool
) -> tuple[int, ...]:
    """The multipoles of bare columns or blocks: as stated, or else 0, 2, ... if that is safe."""
    entries = header_entries(table.comments.values())
    titles = [value for name, value in entries if simplified(name) in ("l", "ell")]
    if len(titles) == len(values) and all(title.isdecimal() for title in titles):
        return tuple(map(int, titles))
    stated = header_ells(table)
    if stated is not None and len(stated) != len(values):
        raise InputError(f"Its header lists {len(stated)} multipoles, but it has {len(values)}.")
    if stated is not None or (ells is not None and len(ells) == len(values)):
        return tuple(stated or ells or ())

    parts = "blocks" if stacked else "columns of values"
    way_out = "State them in the header, as in '# ells = 0 2 4'." if stacked else HOW_TO_NAME
    if len(values) > 4:
        raise InputError(
            f"It does not say which multipoles its {len(values)} {parts} are. {way_out}"
        )
    for index in range(1, 1 if stacked else len(values)):
        column = values[index]
        if len(column) > 2 and column[0] > 0 and (column == column[0]).all():
            suspicion = "is constant, as a shot noise would be"
        elif looks_like_errors(k, column, values[index - 1], values[0]):
            suspicion = "looks like error bars"
        else:
            continue
        raise InputError(f"The column that would be P{2 * index} {suspicion}. {way_out}")
    assumed = even_ells(2 * len(values) - 2)
    log.info(f"{table.path}: took its {parts} for {', '.join(f'P{ell}' for ell in assumed)}.")
    return assumed


def _edges_of_wedges(centres: Array) -> Array:
    for start in (0.0, -1.0):
        edges = np.linspace(start, 1, len(centres) + 1)
        if np.abs(centres - (edges[1:] + edges[:-1]) / 2).max() < 0.01:
            return edges
    raise InputError("Its wedges are not evenly spaced from 0 or -1 to 1. Give mu_edges.")


def _mean_k(k: Array, modes: Array | None, blocks: np.ndarray) -> Array:
    """The mean wavenumber over the wedges of each bin."""
    if len(blocks) == 1:
        return k[blocks[0]]
    weights = np.ones(blocks.shape) if modes is None else modes[blocks]
    return np.where(weights == 0, 0, k[blocks] * weights).sum(axis=0) / weights.sum(axis=0)


def _stated_edges(table: Table, columns: dict[str, Array], rows: np.ndarray) -> Array | None:
    if "lower" in columns:
        return np.column_stack([columns["lower"], columns["upper"]])[rows]
    bins = header_bins(table)
    if bins is None:
        return None
    if len(bins) != len(rows):
        raise InputError(f"Its header describes {len(bins)} bins, but it has {len(rows)}.")
    return np.column_stack([bins.lower, bins.upper])


def _shot_noise(table: Table, columns: dict[str, Array], rows: np.ndarray) -> float | None:
    if "shot_noise" not in columns:
        return _stated(table, _SHOT_NOISE)
    column = columns["shot_noise"][rows]
    return float(np.median(column[column > 0])) if (column > 0).any() else None


def _stated(table: Table, names: Sequence[str]) -> float | None:
    """The first of these entries that has digits; 'shot noise: subtracted' is only a remark."""
    numeric = [name for name in names if re.search(r"\d", table.text(name) or "")]
    return table.number(numeric[0]) if numeric else None


def _is_subtracted(table: Table) -> bool:
    answer = table.text("shot_noise_subtracted")
    if answer is None:
        return not any(map(_NOT_SUBTRACTED.search, table.comments.values()))
    if answer.lower() not in _ANSWERS:
        raise InputError(f"shot_noise_subtracted must be true or false, but is '{answer}'.")
    return _ANSWERS[answer.lower()]
