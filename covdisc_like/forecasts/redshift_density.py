"""Tables of a survey's mean density against redshift, n(z)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.errors import InputError
from covdisc_like.io.files import naming
from covdisc_like.io.paths import PathLike
from covdisc_like.io.text.table import Table, read_table
from covdisc_like.numerics.arrays import Array, frozen_array
from covdisc_like.numerics.distances import HUBBLE_DISTANCE, comoving_distance, expansion_rate

_Z = ("z", "redshift", "zcen", "zcenter", "zcentre", "zmid")
_Z_LOWER = ("zmin", "zlow", "zlo", "zlower")
_Z_UPPER = ("zmax", "zhigh", "zhi", "zupper")
_DENSITY = ("nbar", "nz", "nbarz", "density", "n")
_PER_REDSHIFT = ("dNdz", "dNdzdOmega", "dNdzddeg2")
# No galaxy sample is this dense, in (h/Mpc)³. Counts and normalised histograms are larger.
_DENSEST = 0.3
_MAX_REDSHIFT = 30.0
_LAYOUTS = (
    "Give the columns 'z nbar' or 'z_min z_max nbar', with nbar in (h/Mpc)^3. For galaxies per "
    "square degree and unit redshift, name the last one dNdz in a line above them."
)


@dataclass(frozen=True, eq=False)
class RedshiftDensity:
    """A density at each `z`: linear between them, and zero outside. A repeated z makes a step.

    It is n̄ in (h/Mpc)³, or with `per_redshift` the galaxies per square degree and unit redshift.
    """

    z: Array
    values: Array
    per_redshift: bool = False

    @classmethod
    def from_rows(cls, rows: ArrayLike, *, per_redshift: bool = False) -> Self:
        """From rows of (z, density), or of (z_min, z_max, density) for shells."""
        shape = np.shape(np.array(rows, dtype=object))
        if len(shape) != 2 or shape[1] not in (2, 3):
            raise InputError(f"n(z) must be a table of two or three columns. {_LAYOUTS}")
        table = frozen_array(rows, "n(z)", shape=shape)
        z, values = table[:, :-1].ravel(), np.repeat(table[:, -1], table.shape[1] - 1)
        if table.shape[1] == 3:
            # The density steps to zero at every edge. Edges that differ by round-off are one.
            z, empty = np.repeat(z.round(6), 2), np.zeros(len(table))
            values = np.column_stack([empty, table[:, 2], table[:, 2], empty]).ravel()
        steps = np.diff(z)
        if steps.size == 0 or (steps < 0).any() or (table.shape[1] == 2 and not steps.all()):
            raise InputError(
                "n(z) needs two or more redshifts that rise from row to row, and shells must not "
                f"overlap. {_LAYOUTS}"
            )
        if z[0] < 0 or z[-1] > _MAX_REDSHIFT:
            raise InputError(f"n(z) runs from z = {z[0]:g} to {z[-1]:g}. Are those redshifts?")
        if values.min() < 0 or not values.any():
            raise InputError("n(z) must be positive somewhere, and negative nowhere.")
        if values.max() > _DENSEST and not per_redshift:
            raise InputError(f"n(z) reaches {values.max():g}, too much for a density. {_LAYOUTS}")
        return cls(z, values, per_redshift)

    def nbar(self, z: Array, omega_m: float) -> Array:
        """n̄ in (h/Mpc)³ at redshifts above zero, for a flat fiducial `omega_m`."""
        values = np.interp(z, self.z, self.values, left=0.0, right=0.0)
        if not self.per_redshift:
            return values
        depth = HUBBLE_DISTANCE / expansion_rate(z, omega_m)
        return values / (np.radians(1) ** 2 * comoving_distance(z, omega_m) ** 2 * depth)


def read_redshift_density(path: PathLike) -> RedshiftDensity:
    """Read n(z) from a text table, with or without names for its columns."""
    table = read_table(path)
    table.check_finite()
    columns, per_redshift = _named_columns(table) or (_bare_columns(table), False)
    with naming(table.path):
        return RedshiftDensity.from_rows(np.transpose(columns), per_redshift=per_redshift)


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
    if len(table.names) == len(redshifts) + 1 and np.array_equal(table.values.T[:-1], redshifts):
        return [*redshifts, table.values[:, -1]], False
    raise InputError(f"{table.path} has the columns {', '.join(table.names)}. {_LAYOUTS}")


def _bare_columns(table: Table) -> list[Array]:
    columns = list(table.values.T)
    if len(columns) == 2:
        return columns
    # The files of BOSS, eBOSS and DESI begin with each shell's centre, its edges and its density.
    if len(columns) > 3 and ((columns[1] < columns[0]) & (columns[0] < columns[2])).all():
        return columns[1:4]
    if len(columns) == 3 and (columns[0] < columns[1]).all():
        return columns
    raise InputError(f"{table.path} has {len(columns)} columns without known names. {_LAYOUTS}")
