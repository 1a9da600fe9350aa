"""From a table whose columns have roles to a spectrum, for every format that is a table."""

import logging
import re
from collections.abc import Callable, Sequence
from itertools import accumulate

import numpy as np

from covdisc_like.data.layout import POWER, variable_of
from covdisc_like.errors import InputError
from covdisc_like.io.contents.columns import WAVENUMBERS, fewer_roles, named_roles, role_of
from covdisc_like.io.contents.estimator import (
    NORMALISATION_NAMES,
    SHOT_NOISE_NAMES,
    holds_shot_noise,
    stated_convention,
    stated_number,
)
from covdisc_like.io.contents.phrases import with_short_names
from covdisc_like.io.contents.raw_spectrum import RawSpectrum, SpectrumOptions
from covdisc_like.io.contents.unlabelled import (
    assumed_ells,
    check_not_errors,
    is_positive,
    looks_like_errors,
    stated_ells,
    titled_ells,
)
from covdisc_like.io.text.heading import simplified
from covdisc_like.io.text.layout import header_bins
from covdisc_like.io.text.table import Table
from covdisc_like.numerics.arrays import Array

log = logging.getLogger(__name__)

_SAME_K = "If the multipoles are stacked, each block needs the same {x} values."


def spectrum_from_table(
    table: Table,
    options: SpectrumOptions,
    *,
    format: str,
    roles: Sequence[str] | None = None,
    understood: str | None = None,
    assume: Callable[..., tuple[int, ...]] = assumed_ells,
) -> RawSpectrum:
    """Lay a table's rows out by component, with what its header says of the estimator.

    Parameters
    ----------
    table, options
        The table, and what the user says of it.
    format
        The name of its format.
    roles
        What each column holds (see `columns.py`), if that is not to be read from its name. The
        user's names come before either.
    understood
        A pattern for the header lines that the caller accounts for, which draw no warning.
    assume
        What decides the multipoles if nothing states them, with the arguments of `assumed_ells`.
    """
    x, is_power_spectrum = variable_of(options.quantity), options.quantity == POWER
    mu_edges = table.numbers("mu_edges") if options.mu_edges is None else options.mu_edges
    names: Sequence[str] = ()
    if roles is not None and options.names is None and len(roles) > table.values.shape[1]:
        roles = fewer_roles(table, roles)
    if roles is None or options.names is not None:
        names = table.names if options.names is None else options.names
        roles = _roles_by_name(table, names, wedges=mu_edges is not None)
    _check_roles(table, roles, format, x)
    columns = dict(zip(roles, table.values.T, strict=True))
    if {"lower", "upper"} <= columns.keys() and (columns["lower"] == columns["upper"]).all():
        columns.setdefault("k", columns["lower"])  # edges that only repeat k say nothing
        del columns["lower"], columns["upper"]
    k = _wavenumbers(columns, x)
    for row in np.flatnonzero(np.isinf(k))[:1]:
        raise table.error(row, f"{x} is {k[row]}.")
    blocks, labels = _blocks(table, columns, columns.get("centre", k), x)
    rows, stacked = blocks[0], len(blocks) > 1

    ells = tuple(int(role[1:]) for role in roles if role.startswith("P"))
    if ells and mu_edges is not None:
        raise InputError("mu_edges was given, but it holds multipoles.")
    is_power = [role.startswith("P") if ells else role == "value" for role in roles]
    values = table.values.T[is_power]
    is_labelled = mu_edges is not None or "ell" in columns or "mu" in columns
    titled = None if is_labelled or options.names else titled_ells(table, blocks)
    if not ells and _second_is_errors(values, k, blocks, titled, options):
        report = log.info if stacked else log.warning
        report(f"{table.path}: took the column after the values for their errors, and ignored it.")
        values = values[:1]
    if len(values) > 1:
        titled = None
    if stacked:
        values = _stacked_values(table, values, k, blocks, x, named=bool(ells) and not titled)
        ells = ()
    if "mu" in columns:
        mu_edges = _edges_of_wedges(labels) if mu_edges is None else mu_edges
    elif "ell" in columns:
        ells = tuple(map(int, labels))
    elif not ells and mu_edges is None:
        ells = stated_ells(table, len(values)) or ()
        if titled and not ells:
            log.info(f"{table.path}: took it for ell = {list(titled)}, as its titles or name say.")
            ells = titled
        if not ells and options.ells is not None and len(options.ells) == len(values):
            ells = tuple(options.ells)
            if not stacked and options.names is None:
                check_not_errors(table, k, values, ells, x)
        elif not ells:
            short = with_short_names(names, role_of, x)
            power_names = [name for name, flag in zip(short, is_power, strict=False) if flag]
            unknown = [name for name in power_names if role_of(name) == "unknown"]
            ells = assume(table, k[rows], values, stacked=stacked, unknown_names=unknown)
    if mu_edges is not None and len(mu_edges) != len(values) + 1:
        raise InputError(
            f"mu_edges describes {len(mu_edges) - 1} wedges, but it has {len(values)}."
        )

    sources = np.broadcast_to(blocks, values.shape)
    return RawSpectrum(
        path=table.path,
        format=format,
        k=_mean_k(k, columns.get("modes"), blocks) if mu_edges is not None else k[rows],
        values=values,
        ells=ells if mu_edges is None else (),
        mu_edges=mu_edges,
        edges=_stated_edges(table, columns, rows),
        centres=columns["centre"][rows] if "centre" in columns else None,
        modes=columns["modes"][sources] if "modes" in columns else None,
        shot_noise=_shot_noise(table, columns, rows) if is_power_spectrum else None,
        normalisation=stated_number(table, NORMALISATION_NAMES) if is_power_spectrum else None,
        holds_shot_noise=is_power_spectrum and holds_shot_noise(table),
        line_numbers=table.line_numbers[sources],
        remarks={
            number: line
            for number, line in table.comments.items()
            if understood is None or not re.search(understood, line, re.I)
        },
        quantity=options.quantity,
        shot_noise_from=stated_convention(table, "shot_noise_from"),
        normalisation_from=stated_convention(table, "normalisation_from"),
    )


def _roles_by_name(table: Table, names: Sequence[str], *, wedges: bool) -> list[str]:
    width = table.values.shape[1]
    if len(names) != width:
        raise InputError(f"It has {width} columns, but {len(names)} names were given or found.")
    roles = named_roles(names, wedges=wedges)
    if roles is None:
        raise InputError(f"The names {', '.join(names)} include no column k.")
    if unknown := [name for name, role in zip(names, roles, strict=True) if role == "unknown"]:
        log.warning(f"{table.path}: ignored the columns {', '.join(unknown)}.")
    if roles.count("k") == 2 and "centre" not in roles:  # as in 'k k_eff'
        plain = [simplified(name) for name in names]
        roles[plain.index("k") if "k" in plain else roles.index("k")] = "centre"
    return roles


def _check_roles(table: Table, roles: Sequence[str], format: str, x: str) -> None:
    width = table.values.shape[1]
    if len(roles) != width:
        raise InputError(f"Its format, {format}, has {len(roles)} columns, but it has {width}.")
    for role in sorted(set(roles) - {"value", "ignored", "unknown"}):
        if roles.count(role) > 1:
            word = role if x == "k" else x if role == "k" else role.replace("P", "xi")
            raise InputError(f"{roles.count(role)} of its columns are read as {word}.")
    has_power = any(role == "value" or role.startswith("P") for role in roles)
    if not has_power or not set(roles) & set(WAVENUMBERS):
        values = "the power" if x == "k" else "xi"
        raise InputError(f"It needs a column of {x} and at least one of {values}.")


def _wavenumbers(columns: dict[str, Array], x: str) -> Array:
    if ("lower" in columns) != ("upper" in columns):
        raise InputError(f"It needs both {x}_min and {x}_max, or neither.")
    role = next(role for role in WAVENUMBERS if role in columns)
    return (columns["lower"] + columns["upper"]) / 2 if role == "lower" else columns[role]


def _blocks(table: Table, columns: dict[str, Array], k: Array, x: str) -> tuple[np.ndarray, Array]:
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
            raise _not_stacked(table, k, restarts[0], x)
        blocks = np.arange(len(k)).reshape(len(labels), -1)
    # The wedges of one bin hold different modes, so their mean k differ.
    tolerance = 0.5 if "mu" in columns and "centre" not in columns else 1e-3
    for row in blocks[np.abs(k[blocks] - k[blocks[0]]) > tolerance * np.abs(k[blocks])][:1]:
        if label is None and restarts[0] % blocks.shape[1] > known[0]:
            raise _not_stacked(table, k, restarts[0], x)
        raise table.error(
            row, f"{x} = {k[row]:g} differs from the first block's. {_SAME_K.format(x=x)}"
        )
    return blocks, labels


def _not_stacked(table: Table, k: Array, row: int, x: str) -> InputError:
    fault = f"follows {k[row - 1]:g}, but {x} must increase"
    fault = "appears twice" if k[row] in k[:row] else fault
    return table.error(row, f"{x} = {k[row]:g} {fault}. {_SAME_K.format(x=x)}")


def _second_is_errors(
    values: Array,
    k: Array,
    blocks: np.ndarray,
    titled: tuple[int, ...] | None,
    options: SpectrumOptions,
) -> bool:
    """Whether two bare columns, where only one of values is expected, are values and errors."""
    if len(values) != 2 or not (len(blocks) > 1 or titled or options.is_part):
        return False
    # A title that speaks of one multipole may yet stand above P0 and P2, which is positive too.
    if options.quantity == POWER and not options.is_part:
        return looks_like_errors(k[blocks[0]], *values[[1, 0, 0]][:, blocks[0]])
    return is_positive(values[1])


def _stacked_values(
    table: Table, values: Array, k: Array, blocks: np.ndarray, x: str, *, named: bool
) -> Array:
    if named or len(values) > 1:
        raise table.error(
            blocks[1, 0],
            f"{x} = {k[blocks[1, 0]]:g} appears twice. If the multipoles are stacked, the table "
            f"needs a single column of {'power, named P' if x == 'k' else 'values, named xi'}.",
        )
    if np.array_equal(values[0, blocks[0]], values[0, blocks[1]]):
        raise table.error(blocks[1, 0], "the rows above are repeated from here on.")
    return values[0, blocks]


def _edges_of_wedges(centres: Array) -> Array:
    """The touching wedges from 0 or -1 to 1 that have these centres; even ones if they fit."""
    for start in (0.0, -1.0):
        edges = np.linspace(start, 1, len(centres) + 1)
        if np.abs(centres - (edges[1:] + edges[:-1]) / 2).max() < 0.01:
            return edges
    for start in (0.0, -1.0):
        edges = np.array(list(accumulate(centres, lambda edge, mid: 2 * mid - edge, initial=start)))
        if abs(edges[-1] - 1) < 1e-6 and (np.diff(edges) > 0).all():
            return edges.round(9)
    raise InputError("Its mu are not the centres of wedges from 0 or -1 to 1. Give mu_edges.")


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
        return stated_number(table, SHOT_NOISE_NAMES)
    column = columns["shot_noise"][rows]
    return float(np.median(column[column > 0])) if (column > 0).any() else None
