"""Which columns of a table hold a survey's mean density against redshift, n(z)."""

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.contents.columns import WAVENUMBERS, role_of
from covdisc_like.io.text.heading import heading_words, simplified
from covdisc_like.io.text.table import Table
from covdisc_like.numerics.arrays import Array

_Z = ("z", "redshift", "zcen", "zcenter", "zcentre", "zmid", "zeff", "zmean")
_Z_LOWER = ("zmin", "zlow", "zlo", "zlower")
_Z_UPPER = ("zmax", "zhigh", "zhi", "zupper")
_DENSITY = ("nbar", "nz", "nbarz", "density", "n", "numberdensity", "ng", "ngal")
_PER_REDSHIFT = ("dNdz", "dNdzdOmega", "dNdzddeg2")
_NO_DENSITY = ("b", "b1", "bz", "bias", "v", "vol", "volume", "veff", "wfkp", "weight")
LAYOUTS = (
    "Give the columns 'z nbar' or 'z_min z_max nbar', with nbar in (h/Mpc)^3. For galaxies per "
    "square degree and unit redshift, name the last one dNdz in a line above them."
)


def holds_redshifts(table: Table) -> bool:
    """Whether a table is of n(z): its first column rises, and is a redshift by name or layout."""
    columns = table.values.T
    if set(map(role_of, table.names)) & set(WAVENUMBERS) or not (np.diff(columns[0]) > 0).all():
        return False
    if table.names and simplified(table.names[0]) in (*_Z, *_Z_LOWER):
        return True
    # k, its edges and P(k) look the same, but no power is as small as a density.
    return _starts_with_shells(columns) and bool(0 < columns[3].max() < 0.1 and columns[2, -1] < 9)


def redshift_rows(table: Table) -> tuple[Array, bool]:
    """Rows of (z, density) or (z_min, z_max, density), and whether the density is dN/dz."""
    table.check_finite()
    columns, per_redshift = _named_columns(table) or (_bare_columns(table), False)
    return np.transpose(columns), per_redshift


def _named_columns(table: Table) -> tuple[list[Array], bool] | None:
    z, lower, upper = (table.column(*names) for names in (_Z, _Z_LOWER, _Z_UPPER))
    if lower is not None and upper is not None:
        redshifts = [lower, upper]
    elif z is not None:
        redshifts = [z]
    else:
        return None
    for names in (_DENSITY, _PER_REDSHIFT):
        if (values := table.column(*names)) is not None:
            return [*redshifts, values], names is _PER_REDSHIFT
    is_last = np.array_equal(table.values.T[:-1], redshifts)
    if is_last and simplified(table.names[-1]) not in (*_Z, *_Z_UPPER, *_NO_DENSITY):
        return [*redshifts, table.values[:, -1]], False
    raise InputError(
        f"{table.path} has the columns {', '.join(table.names)}, and its column of densities is "
        f"missing, empty or named otherwise. {LAYOUTS}"
    )


def _bare_columns(table: Table) -> list[Array]:
    columns = list(table.values.T)
    if len(columns) == 2:
        words = {simplified(w) for line in table.comments.values() for w in heading_words(line)}
        are_edges = len(columns[0]) > 1 and np.allclose(columns[0][1:], columns[1][:-1])
        if are_edges or (words & set(_Z_UPPER) and (columns[0] < columns[1]).all()):
            raise InputError(
                f"{table.path} has the edges of shells, but its column of densities is missing or "
                f"empty. {LAYOUTS}"
            )
        return columns
    if _starts_with_shells(table.values.T):
        return columns[1:4]
    if len(columns) == 3 and (columns[0] < columns[1]).all():
        if (columns[1][:-1].round(6) > columns[0][1:].round(6)).any():
            raise InputError(
                f"{table.path}: its middle column cannot be z_max, since shells must not overlap. "
                "If it is something else, name the columns in a line above them, as in "
                "'# z bias nbar'."
            )
        return columns
    raise InputError(f"{table.path} has {len(columns)} columns without known names. {LAYOUTS}")


def _starts_with_shells(columns: Array) -> bool:
    """The files of BOSS, eBOSS and DESI begin with each shell's centre, edges and density."""
    return len(columns) > 3 and bool(((columns[1] < columns[0]) & (columns[0] < columns[2])).all())
