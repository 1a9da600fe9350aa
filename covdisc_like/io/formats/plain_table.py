"""Tables of k and the power that no other format claims, with or without names for the columns."""

import logging
from dataclasses import replace
from itertools import permutations

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.contents.columns import HOW_TO_NAME, named_roles, role_of
from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.contents.raw_spectrum import RawSpectrum, SpectrumOptions
from covdisc_like.io.contents.spectrum_table import spectrum_from_table
from covdisc_like.io.redshift_table import holds_redshifts
from covdisc_like.io.text.heading import heading_words
from covdisc_like.io.text.table import Table
from covdisc_like.numerics.arrays import Array

log = logging.getLogger(__name__)


def read_spectrum(file: InputFile, options: SpectrumOptions) -> RawSpectrum:
    table = file.table
    if file.container == "npy" and table.values.shape[0] < table.values.shape[1]:
        raise InputError(f"A spectrum needs a row for each k, but has shape {file.array.shape}.")
    if options.names is None and holds_redshifts(table):
        raise InputError("It is a table of n(z), not of k and the power P(k).")
    roles = None
    if options.names is None and named_roles(table.names, wedges=False) is None:
        _warn_of_unread_names(table)
        roles = _bare_roles(table.values.T)
    raw = spectrum_from_table(table, options, format="table", roles=roles)
    return replace(raw, format="stacked table") if len(raw.k) < len(table.values) else raw


def _warn_of_unread_names(table: Table) -> None:
    """Warn of each line that seems to name the columns, since they are about to be read as bare."""
    width = table.values.shape[1]
    for number, line in table.comments.items():
        words = heading_words(line)
        # The shot noise is as often spoken of in prose.
        known = sum(role_of(word) not in ("unknown", "shot_noise") for word in words)
        if len(words) == width and known:
            finding = "seems to name the columns, but none of them k"
        elif known >= max(2, len(words) / 3):
            finding = f"seems to name {len(words)} columns, but there are {width}"
        else:
            continue
        log.warning(
            f"{table.path}, line {number} {finding}: '{line[:80]}'. They are read as if they had "
            f"no names. {HOW_TO_NAME}"
        )


def _bare_roles(columns: Array) -> list[str]:
    """The roles of bare columns, of shape (column, row): wavenumbers, then values, then modes."""
    if len(columns) > 2 and _counts_rows(columns[0]):
        return ["ignored", *_bare_roles(columns[1:])]
    if len(columns) > 2 and _labels_multipoles(columns[0]):
        return ["ell", *_bare_roles(columns[1:])]
    roles = wavenumber_roles(columns)
    rest = columns[len(roles) :]
    is_modes = [len(rest) > 1 and _counts_modes(column, columns[0]) for column in rest]
    return roles + ["modes" if flag and sum(is_modes) == 1 else "value" for flag in is_modes]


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


def wavenumber_roles(columns: Array) -> list[str]:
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
