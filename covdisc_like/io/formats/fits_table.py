"""Measurements and covariances in FITS tables, such as those of Euclid's LE3.

Its spectra have K, K_EFF, PK0 ... PK4 and NUM_MOD, with the shot noise SN_VALUE, which is
subtracted if SN_CORR is true. Its correlation functions have SCALE and XI0 ... XI4. Its covariances
list their elements, with KI and KJ or SI and SJ, MULTIPOLE-I and MULTIPOLE-J.
"""

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from covdisc_like.data.layout import XI
from covdisc_like.errors import InputError, import_extra
from covdisc_like.io.contents.columns import WAVENUMBERS, role_of
from covdisc_like.io.contents.elements import covariance_of_elements
from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.contents.raw_spectrum import RawSpectrum, SpectrumOptions
from covdisc_like.io.contents.spectrum_table import spectrum_from_table
from covdisc_like.io.contents.xi_columns import are_xi_names, xi_roles
from covdisc_like.io.files import open_binary
from covdisc_like.io.stored.covariance import StoredCovariance
from covdisc_like.io.text.table import Table

# No other card is taken. W0, for one, is that of dark energy.
_CARDS = {"SN_VALUE": "shot_noise", "SN_CORR": "shot_noise_subtracted"}


def kinds_in(file: InputFile) -> tuple[str, ...]:
    if file.container != "fits":
        return ()
    with _tables(file.path) as units:
        kinds = [_kind(unit.columns.names) for unit in units]
    # A covariance comes with the mean of its mocks, which is not a measurement.
    return ("covariance",) if "covariance" in kinds else tuple(filter(None, kinds))[:1]


def read_spectrum(file: InputFile, options: SpectrumOptions) -> RawSpectrum:
    table, roles = _table(file.path, kinds_in(file)[0]), None
    if options.quantity == XI:
        names = options.names or table.names
        # XI1 and XI3 are odd multipoles here, and not wedges.
        roles = xi_roles(names, wedges=options.mu_edges is not None, ells_are_given=True)
        options = replace(options, names=None)
    return spectrum_from_table(table, options, format="fits", roles=roles)


def read_covariance(file: InputFile) -> StoredCovariance:
    table = _table(file.path, "covariance")
    x = "K" if table.column("KI") is not None else "S"
    names = ("MULTIPOLE-I", "MULTIPOLE-J", f"{x}I", f"{x}J", "COVARIANCE")
    columns = [column for name in names if (column := table.column(name)) is not None]
    if len(columns) < len(names):
        raise InputError(f"A covariance in FITS needs the columns {', '.join(names)}.")
    values = np.transpose(columns)
    even = np.isin(values[:, :2], (0, 2, 4)).all(axis=1)
    if not even.any():
        raise InputError("It has no elements between even multipoles.")
    table = replace(table, values=values[even], names=names, line_numbers=table.line_numbers[even])
    return covariance_of_elements(table, [(0, 1), (2, 3)])


def _kind(names: Sequence[str]) -> str | None:
    roles = set(map(role_of, names))
    if "COVARIANCE" in map(str.upper, names):
        return "covariance"
    if are_xi_names(names):
        return "correlation-function"
    has_power = any(role == "value" or role.startswith("P") for role in roles)
    is_catalogue = "RA" in map(str.upper, names)
    return "measurement" if has_power and roles & set(WAVENUMBERS) and not is_catalogue else None


@contextmanager
def _tables(path: Path) -> Iterator[list[Any]]:
    """The file's tables, whose rows are read only on demand."""
    fits = import_extra("astropy.io.fits", extra="fits", purpose=f"Reading {path}")
    with open_binary(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            with fits.open(file, memmap=False) as units:
                yield [u for u in units if isinstance(u, fits.BinTableHDU | fits.TableHDU)]
        except InputError:
            raise
        except Exception as error:  # a damaged header raises errors of many kinds
            raise InputError(f"{path} is not a readable FITS file: {error}") from None


def _table(path: Path, kind: str) -> Table:
    """The one table of this kind. Its rows' numbers stand for line numbers."""
    with _tables(path) as units:
        unit, *others = (unit for unit in units if _kind(unit.columns.names) == kind)
        if others:
            held = ", ".join(each.name or "one without a name" for each in (unit, *others))
            raise InputError(f"It has several such tables: {held}. Write the one to fit alone.")
        for column in unit.columns:
            if re.search(r"(?<![a-z])Mpc", column.unit or "") and "h" not in column.unit.lower():
                raise InputError(f"{column.name} is in {column.unit}. Convert it to units with h.")
        names = tuple(n for n in unit.columns.names if unit.data[n].dtype.kind in "fiuc")
        values = np.array([np.real(unit.data[name]).ravel() for name in names], dtype=float).T
        header = {to: str(unit.header[card]) for card, to in _CARDS.items() if card in unit.header}
    if not values.size:
        raise InputError("Its table has no rows.")
    return Table(path, values, names, header, np.arange(len(values)) + 1, {})
