"""What each point of a data vector is: its multipole or wedge, and its bin."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.errors import InputError
from covdisc_like.limits import check_matrix_size
from covdisc_like.numerics.angles import Multipoles, Wedges
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.filters import checked_mu_edges
from covdisc_like.numerics.legendre import checked_ells
from covdisc_like.numerics.points import Points
from covdisc_like.typed import as_range

POWER, XI = "power", "xi"
SYMBOLS = {POWER: "P", XI: "xi"}


def variable_of(quantity: str) -> str:
    """What the bins of a quantity are in."""
    return "s" if quantity == XI else "k"


@dataclass(frozen=True, eq=False)
class Layout:
    """A grid of components and bins, of which the points marked in `used` make a data vector.

    `quantity` is POWER or XI. For any other statistic it is that statistic's name, and the
    components are numbered blocks.
    """

    angles: Multipoles | Wedges
    bins: Bins
    used: np.ndarray
    quantity: str = POWER

    @classmethod
    def of(
        cls,
        bins: Bins,
        *,
        ells: Sequence[int] | None = None,
        mu_edges: ArrayLike | None = None,
        ell_max: int | None = None,
        quantity: str = POWER,
    ) -> Self:
        """Every bin of the wedges `mu_edges`, or else of the multipoles `ells`."""
        angles: Multipoles | Wedges
        if mu_edges is None:
            angles = Multipoles(checked_ells(ells or (0, 2, 4), "`ells`"))
        else:
            angles = Wedges(checked_mu_edges(mu_edges), ell_max)
        return cls(angles, bins, np.full((len(angles.components), len(bins)), True), quantity)

    @classmethod
    def of_blocks(cls, blocks: Sequence[int], bins: Bins, quantity: str) -> Self:
        return cls(
            Multipoles(tuple(blocks)), bins, np.full((len(blocks), len(bins)), True), quantity
        )

    def __len__(self) -> int:
        return int(self.used.sum())

    @property
    def components(self) -> tuple[int, ...]:
        return self.angles.components

    @property
    def mu_edges(self) -> Array | None:
        return self.angles.mu_edges

    @property
    def points(self) -> Points:
        return Points.grid(self.components, self.bins).select(self.used.ravel())

    @property
    def has_multipoles(self) -> bool:
        return isinstance(self.angles, Multipoles) and self.quantity in SYMBOLS

    @property
    def variable(self) -> str:
        """What the bins are in."""
        return variable_of(self.quantity)

    @property
    def statistic(self) -> str:
        """The name that `covdisc covariance` and the header of a matrix give it."""
        return f"{self.quantity}-{self.angles.name}" if self.quantity in SYMBOLS else self.quantity

    @property
    def used_components(self) -> tuple[int, ...]:
        return tuple(np.compress(self.used.any(axis=1), self.components).tolist())

    @property
    def labels(self) -> list[str]:
        return [self.label(component) for component in self.used_components]

    def label(self, component: int) -> str:
        return self.angles.label(component, SYMBOLS.get(self.quantity, ""))

    def split(self, vector: Array) -> list[Array]:
        """A value for each point, as an array for each component."""
        counts = self.used.sum(axis=1)
        return np.split(vector, np.cumsum(counts[counts > 0])[:-1])

    def select(self, chosen: np.ndarray) -> Self:
        """The layout of those points for which `chosen` is true."""
        used = self.used.copy()
        used[self.used] = chosen
        return replace(self, used=used)

    def trimmed(self) -> Self:
        """The same points, on the smallest grid that a covariance can be computed for."""
        angles, columns = self.angles.only(self.used.sum(axis=1) > 0), self.used.any(axis=0)
        check_matrix_size(columns.sum(), len(angles.components))
        used = self.used[np.ix_(np.isin(self.components, angles.components), columns)]
        return replace(self, angles=angles, bins=self.bins[columns], used=used)

    def cut_matrix(self, matrix: Array) -> Array:
        """The rows and columns of the used points, from a matrix of the whole grid."""
        if self.used.all():
            return matrix
        rows = np.flatnonzero(self.used)
        return matrix.take(rows, axis=0).take(rows, axis=1)

    def from_multipoles(self, values: Array, ells: Sequence[int]) -> Array:
        """From `values` of shape (ell, bin, ...) to those at the points, (point, ...)."""
        return np.tensordot(self.angles.mixing(ells), values, axes=1)[self.used]

    def within(self, ranges: Any, positions: Array) -> Self:
        """Apply scale cuts: [min, max] for all components, or a mapping with one for each.

        `positions` are the bins' effective k or s. A component without an entry is left out.
        """
        if ranges is None:
            return self
        option = f"`{self.variable}_range`"
        if not isinstance(ranges, Mapping):
            ranges = dict.fromkeys(self.components, ranges)
        rows = [self._row_of(key, option) for key in ranges]
        inside = np.zeros_like(self.used)
        for row, limits in zip(rows, ranges.values(), strict=True):
            label = self.label(self.components[row])
            if rows.count(row) > 1:
                raise InputError(f"{option} has two entries for {label}.")
            if limits is None:
                continue
            bounds = as_range(limits)
            if bounds is None:
                pair = f"[{self.variable}_min, {self.variable}_max]"
                raise InputError(f"{option} needs {pair} as numbers or null, not {limits!r}.")
            inside[row] = (positions >= bounds[0]) & (positions <= bounds[1])
            if not inside[row].any():
                raise InputError(
                    f"{option} {list(limits)} leaves no bins of {label}: they run from "
                    f"{self.variable} = {positions[0]:g} to {positions[-1]:g}."
                )
        if not (inside & self.used).any():
            raise InputError(f"{option} leaves no bins: it lists no multipole or wedge.")
        return replace(self, used=inside & self.used)

    def _row_of(self, key: Any, option: str) -> int:
        """The component that a user means by 2, "2", "P2" or "wedge 2"."""
        word = str(key).lower().replace("_", "").replace(" ", "")
        for row, component in enumerate(self.components):
            if word in (str(component), self.label(component).lower().replace(" ", "")):
                return row
        held = ", ".join(f"{name} ({self.label(name)})" for name in self.components)
        raise InputError(f"{option} has an entry for {key!r}, but the data hold {held}.")
