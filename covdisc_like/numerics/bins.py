"""Bins in wavenumber, separation or angle, and quadrature inside them."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.errors import InputError
from covdisc_like.limits import check_bin_count
from covdisc_like.numerics.arrays import Array, frozen_array, frozen_grid


@dataclass(frozen=True, eq=False)
class Bins:
    """Rising intervals that do not overlap. There may be gaps between them.

    Parameters
    ----------
    lower, upper : array of shape (bin,)
        The edges: in h/Mpc for k, in Mpc/h for s, and in radians for angles.
    """

    lower: Array
    upper: Array

    def __post_init__(self) -> None:
        lower = frozen_array(self.lower, "The lower bin edges")
        upper = frozen_array(self.upper, "The upper bin edges", shape=lower.shape)
        if lower.size == 0:
            raise InputError("There are no bins.")
        if lower[0] < 0 or (upper <= lower).any():
            raise InputError("Each bin needs 0 <= lower edge < upper edge.")
        if (lower[1:] < upper[:-1] - 1e-6 * (upper - lower)[1:]).any():
            raise InputError("Bins must be in rising order and must not overlap.")
        object.__setattr__(self, "lower", lower)
        object.__setattr__(self, "upper", upper)

    @classmethod
    def from_edges(cls, edges: ArrayLike) -> Self:
        """Touching bins from their edges.

        Parameters
        ----------
        edges : array of shape (bin + 1,)
            Rising values, in the unit of the binned variable.

        Returns
        -------
        Bins
            One bin between each edge and the next.
        """
        grid = frozen_grid(edges, "The list of bin edges")
        return cls(grid[:-1], grid[1:])

    @classmethod
    def linear(cls, start: float, stop: float, step: float) -> Self:
        """Touching bins of one width.

        Parameters
        ----------
        start, stop : float
            The first edge and the last, in the unit of the binned variable.
        step : float
            The width. A whole number of bins must fill the range.

        Returns
        -------
        Bins
            The (stop - start) / step bins.
        """
        if not (0 <= start < stop < np.inf and 0 < step < np.inf):
            raise InputError(
                f"Bin edges need 0 <= MIN < MAX and STEP > 0, but are {start:g} {stop:g} {step:g}."
            )
        count = (stop - start) / step
        check_bin_count(count)
        if abs(count - round(count)) > 1e-4 or round(count) == 0:
            raise InputError(
                f"Bins of width {step:g} do not fill {start:g} to {stop:g}: that is {count:g} bins."
            )
        return cls.from_edges(np.linspace(start, stop, round(count) + 1))

    @classmethod
    def parse(cls, numbers: ArrayLike) -> Self:
        """Bins as an option or a command gives them.

        Parameters
        ----------
        numbers : sequence of float
            MIN, MAX and STEP, or a list of edges. Three numbers are edges only if the third is
            above the second.

        Returns
        -------
        Bins
            Those of `linear` or of `from_edges`.
        """
        values = frozen_array(numbers, "The bin edges")
        if values.size == 3 and values[2] <= values[1]:
            return cls.linear(*values)
        return cls.from_edges(values)

    def __len__(self) -> int:
        return self.lower.size

    def __getitem__(self, selection: Any) -> Self:
        return type(self)(
            np.atleast_1d(self.lower[selection]), np.atleast_1d(self.upper[selection])
        )

    @property
    def centres(self) -> Array:
        """The midpoints, with shape (bin,)."""
        return (self.lower + self.upper) / 2

    @property
    def widths(self) -> Array:
        """The widths, with shape (bin,)."""
        return self.upper - self.lower

    def volumes(self, dimension: int = 3) -> Array:
        """The volumes of the spherical shells, or the areas of the rings.

        Parameters
        ----------
        dimension : int
            3 for shells, or 2 for rings.

        Returns
        -------
        array of shape (bin,)
            In the unit of the edges, to the power `dimension`.
        """
        unit_ball = {2: np.pi, 3: 4 * np.pi / 3}[dimension]
        return unit_ball * (self.upper**dimension - self.lower**dimension)

    def quadrature(self, order: int, dimension: int = 3) -> tuple[Array, Array]:
        """Gauss nodes and weights that average a function over each shell.

        Parameters
        ----------
        order : int
            The number of nodes in a bin.
        dimension : int
            The average has the weight x^(dimension - 1).

        Returns
        -------
        nodes : array of shape (bin, order)
            In the unit of the edges.
        weights : array of shape (bin, order)
            They add up to 1 in each bin.
        """
        unit_nodes, unit_weights = np.polynomial.legendre.leggauss(order)
        nodes = self.centres[:, None] + self.widths[:, None] / 2 * unit_nodes
        weights = unit_weights * nodes ** (dimension - 1)
        return nodes, weights / weights.sum(axis=1, keepdims=True)

    def locate(self, other: "Bins") -> np.ndarray:
        """Find other bins among these.

        Parameters
        ----------
        other : Bins
            The bins to look for.

        Returns
        -------
        array of int, of shape (other bin,)
            For each, the index of the same bin here, or -1.
        """
        index = np.searchsorted(self.lower, other.centres).clip(1) - 1
        offset = np.abs(self.lower[index] - other.lower) + np.abs(self.upper[index] - other.upper)
        return np.where(offset < 2e-3 * other.widths, index, -1)


def shell_means(lower: Array, upper: Array) -> Array:
    """The mean wavenumber of the modes in each shell between these edges."""
    return 0.75 * (lower + upper) * (lower**2 + upper**2) / (lower**2 + lower * upper + upper**2)
