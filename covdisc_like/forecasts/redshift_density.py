"""Tables of a survey's mean density against redshift, n(z)."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.errors import InputError
from covdisc_like.io.files import naming
from covdisc_like.io.paths import PathLike
from covdisc_like.io.redshift_table import LAYOUTS, redshift_rows
from covdisc_like.io.text.table import read_table
from covdisc_like.numerics.arrays import Array, frozen_array
from covdisc_like.numerics.distances import HUBBLE_DISTANCE, comoving_distance, expansion_rate

# No galaxy sample is this dense, in (h/Mpc)³. Counts and normalised histograms are larger.
_DENSEST = 0.3
_MAX_REDSHIFT = 30.0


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
            raise InputError(f"n(z) must be a table of two or three columns. {LAYOUTS}")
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
                f"overlap. {LAYOUTS}"
            )
        if z[0] < 0 or z[-1] > _MAX_REDSHIFT:
            raise InputError(f"n(z) runs from z = {z[0]:g} to {z[-1]:g}. Are those redshifts?")
        if values.min() < 0 or not values.any():
            raise InputError("n(z) must be positive somewhere, and negative nowhere.")
        if values.max() > _DENSEST and not per_redshift:
            raise InputError(f"n(z) reaches {values.max():g}, too much for a density. {LAYOUTS}")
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
    rows, per_redshift = redshift_rows(table)
    with naming(table.path):
        return RedshiftDensity.from_rows(rows, per_redshift=per_redshift)
