"""The rows of a data vector or a covariance, so that two of them can be matched."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import numpy as np

from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins


class Points(NamedTuple):
    """For each row, its component (ℓ, or the number of a wedge) and the edges of its bin."""

    component: np.ndarray
    lower: Array
    upper: Array

    @classmethod
    def grid(cls, components: Sequence[int], bins: Bins) -> Self:
        """Every component in every bin, ordered by component, then by bin."""
        count = len(components)
        return cls(
            np.repeat(components, len(bins)), np.tile(bins.lower, count), np.tile(bins.upper, count)
        )

    @property
    def centres(self) -> Array:
        return (self.lower + self.upper) / 2

    def select(self, rows: np.ndarray) -> Self:
        return type(self)(self.component[rows], self.lower[rows], self.upper[rows])

    def locate(self, other: "Points") -> np.ndarray:
        """For each row of `other`, the index of the same row here, or -1."""
        index = np.full(other.component.size, -1)
        for component in np.intersect1d(self.component, other.component):
            here, there = (np.flatnonzero(p.component == component) for p in (self, other))
            own = Bins(self.lower[here], self.upper[here])
            found = own.locate(Bins(other.lower[there], other.upper[there]))
            index[there] = np.where(found < 0, -1, here[found])
        return index
