"""Tables of s and the correlation function that no other format claims."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.contents.columns import WAVENUMBERS, role_of
from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.contents.raw_spectrum import RawSpectrum, SpectrumOptions
from covdisc_like.io.contents.spectrum_table import spectrum_from_table
from covdisc_like.io.contents.xi_columns import (
    HOW_TO_NAME_XI,
    are_separations,
    are_xi_names,
    equal_wedges,
    xi_names,
    xi_roles,
)
from covdisc_like.io.formats.plain_table import wavenumber_roles
from covdisc_like.io.text.layout import header_ells
from covdisc_like.io.text.table import Table
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.legendre import even_ells

log = logging.getLogger(__name__)

# Between these separations in Mpc/h, infall makes ξ_2 negative, while every wedge is positive.
_INFALL = (15.0, 45.0)


def holds_xi(table: Table, names: Sequence[str] | None = None) -> bool:
    """Whether a table is of ξ: by the user's `names`, by its own, or by its first column."""
    if names is not None:
        return are_xi_names(names)
    if xi_names(table):
        return True
    if set(map(role_of, table.names)) & set(WAVENUMBERS) or table.values.shape[1] < 2:
        return False
    return are_separations(table.values[:, _first_column(table.values.T)])


def read_spectrum(file: InputFile, options: SpectrumOptions) -> RawSpectrum:
    table = file.table
    names = options.names or xi_names(table)
    mu_edges = table.numbers("mu_edges") if options.mu_edges is None else options.mu_edges
    if mu_edges is None and (count := equal_wedges(names)):
        log.info(f"{table.path}: took its columns for {count} wedges of equal width, as named.")
        mu_edges = np.linspace(0, 1, count + 1)
    if names:
        roles = xi_roles(names, wedges=mu_edges is not None, ells_are_given=bool(options.ells))
        if unknown := [name for name, role in zip(names, roles, strict=True) if role == "unknown"]:
            log.warning(f"{table.path}: ignored the columns {', '.join(unknown)}.")
    else:
        ells = header_ells(table) or options.ells or ()
        roles = _bare_roles(table, len(ells) if mu_edges is None else len(mu_edges) - 1)
    options = replace(options, names=None, mu_edges=mu_edges)
    raw = spectrum_from_table(table, options, format="table", roles=roles, assume=_assumed_ells)
    large_scales = np.abs(raw.values[:, raw.k > _INFALL[1]])
    if large_scales.size and np.mean(large_scales > 1) > 0.5:
        raise InputError(
            f"Most of its values past s = {_INFALL[1]:g} are above 1. If they are xi times a power "
            "of s, divide that out."
        )
    return raw


def _first_column(columns: Array) -> int:
    """1 if the rows are numbered. Separations may count up too, but ξ does not rise."""
    is_counter = len(columns) > 2 and columns.shape[1] > 2 and (np.diff(columns[0]) == 1).all()
    return int(is_counter and np.mean(np.diff(columns[1]) > 0) > 0.8 and columns[1].min() >= 0)


def _bare_roles(table: Table, count: int) -> list[str]:
    """Separations, then values. If `count` values are expected, as many more may be errors."""
    first = _first_column(table.values.T)
    roles = ["ignored"] * first + wavenumber_roles(table.values.T[first:])
    rest = table.values.T[len(roles) :]
    if table.names:
        log.warning(
            f"{table.path}: the names {', '.join(table.names)} are not understood, so the columns "
            f"are read as if they had none. {HOW_TO_NAME_XI}"
        )
    if len(rest) != 2 * count:
        return roles + ["value"] * len(rest)
    layouts = {
        "every second column": ["value", "ignored"] * count,
        f"the last {count} columns": ["value"] * count + ["ignored"] * count,
    }
    possible = [
        name for name, each in layouts.items() if not (rest[np.equal(each, "ignored")] <= 0).any()
    ]
    if not possible:
        return roles + ["value"] * len(rest)
    if len(possible) > 1 and count > 1:
        raise InputError(f"Its errors could be {' or '.join(possible)}. {HOW_TO_NAME_XI}")
    log.warning(f"{table.path}: took {possible[0]} of values for errors. {HOW_TO_NAME_XI}")
    return roles + layouts[possible[0]]


def _assumed_ells(
    table: Table, s: Array, values: Array, *, stacked: bool, unknown_names: Sequence[str]
) -> tuple[int, ...]:
    """0, 2 and 4 for `values` (component, row), if the second has the sign of a quadrupole."""
    infall = values[:, (s > _INFALL[0]) & (s < _INFALL[1])]
    is_borne_out = len(values) == 1 or (len(values) <= 3 and infall.size and infall[1].sum() < 0)
    if not is_borne_out:
        raise InputError(
            f"It does not say what its {len(values)} sets of values are, and they are not clearly "
            f"xi0, xi2 and xi4 in turn: they may be wedges, or include errors. {HOW_TO_NAME_XI}"
        )
    ells = even_ells(2 * len(values) - 2)
    log.warning(
        f"{table.path} does not say which multipoles it holds. They are taken for "
        f"{', '.join(f'xi{ell}' for ell in ells)}. {HOW_TO_NAME_XI}"
    )
    return ells
