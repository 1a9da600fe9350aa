"""How a pair of points is binned: in 3D multipoles, on the sky, or by transverse separation.

Each geometry bins the pairs of one octave of distances, up to `reach`, into a flat histogram,
and then reduces that histogram to (ell, bin).
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.legendre import even_ells, legendre_table

AXES = ("x", "y", "z")
LINES_OF_SIGHT = ("midpoint", "endpoint", *AXES)
MAX_WINDOW_ELL = 32
# Bins of equal width from 0 to an octave's upper end, so half of them lie in the octave.
ROWS = 128
_COLUMNS = 256


class PairBinning(ABC):
    cells: int
    diameter = np.inf

    def depths(self, positions: Array) -> Array:
        """The one number of each point that, with a pair's distance, fixes its direction."""
        return positions[:, 0]

    @abstractmethod
    def cell_indices(self, s: Array, near: Array, far: Array, reach: float) -> list[np.ndarray]:
        """The cell of each pair, once for each line of sight. `near` and `far` are `depths`."""

    def edges(self, reach: float) -> Array:
        return np.linspace(0, reach, ROWS + 1)

    def reduce(self, histogram: Array) -> Array:
        """From (..., cell) to (..., ell, bin)."""
        return histogram[..., None, :]

    def volumes(self, edges: Array) -> Array:
        """The volume or area within each edge."""
        return np.pi * edges**2

    def centres(self, edges: Array) -> Array:
        """The mean separation in each bin, where a linear function equals its bin average."""
        return self.separation(2 / 3 * np.diff(edges**3) / np.diff(edges**2))

    def separation(self, distance: Array) -> Array:
        """What a window table lists for this straight-line distance."""
        return distance


class AngularBinning(PairBinning):
    """Unit vectors, binned by chord c. The cap within c has area πc², with no approximation."""

    cells = ROWS
    diameter = 2.0

    def cell_indices(self, s: Array, near: Array, far: Array, reach: float) -> list[np.ndarray]:
        return [_floor(s, ROWS / reach, ROWS)]

    def separation(self, distance: Array) -> Array:
        return 2 * np.arcsin(distance / 2)


@dataclass(frozen=True)
class _Volume(PairBinning):
    line_of_sight: str
    cells = ROWS * _COLUMNS

    def depths(self, positions: Array) -> Array:
        if self.line_of_sight in AXES:
            return np.ascontiguousarray(positions[:, AXES.index(self.line_of_sight)])
        return np.einsum("ij,ij->i", positions, positions)

    def cosines(self, s: Array, near: Array, far: Array) -> list[Array]:
        """|μ| of each pair; for the endpoint, about each of its two ends."""
        gap = far - near
        if self.line_of_sight in AXES:
            fractions = [(gap, s)]
        elif self.line_of_sight == "midpoint":
            fractions = [(gap, s * np.sqrt(np.abs(2 * (near + far) - s * s)))]
        else:
            fractions = [
                (gap - s * s, 2 * s * np.sqrt(near)),
                (gap + s * s, 2 * s * np.sqrt(far)),
            ]
        # A line of sight through the observer has no direction; fmin turns its NaN into 1.
        with np.errstate(divide="ignore", invalid="ignore"):
            return [np.fmin(np.abs(top / bottom), 1) for top, bottom in fractions]


@dataclass(frozen=True)
class MultipoleBinning(_Volume):
    """Bins in s and in √(1 − |μ|), which resolves both a thin shell and a pencil beam."""

    ell_max: int

    def cell_indices(self, s: Array, near: Array, far: Array, reach: float) -> list[np.ndarray]:
        row = _floor(s, ROWS / reach, ROWS) * _COLUMNS
        return [
            row + _floor(np.sqrt(1 - mu), _COLUMNS, _COLUMNS) for mu in self.cosines(s, near, far)
        ]

    def reduce(self, histogram: Array) -> Array:
        edges = 1 - np.linspace(0, 1, _COLUMNS + 1) ** 2
        ells = np.array(even_ells(self.ell_max))
        # Two Gauss nodes give the mean of L_ℓ in each column.
        nodes = edges[:-1] + np.diff(edges) * (0.5 + np.array([[-0.5], [0.5]]) / np.sqrt(3))
        weights = (2 * ells + 1)[:, None] * legendre_table(ells.tolist(), nodes).mean(axis=1)
        return weights @ histogram.reshape(*histogram.shape[:-1], ROWS, _COLUMNS).swapaxes(-1, -2)

    def volumes(self, edges: Array) -> Array:
        return 4 * np.pi / 3 * edges**3

    def centres(self, edges: Array) -> Array:
        return 3 / 4 * np.diff(edges**4) / np.diff(edges**3)


class TransverseBinning(_Volume):
    """Bins in s √(1 − μ²). They are fine, since a distant pair can lie along the line of sight."""

    def cell_indices(self, s: Array, near: Array, far: Array, reach: float) -> list[np.ndarray]:
        return [
            _floor(s * np.sqrt(1 - mu * mu), self.cells / reach, self.cells)
            for mu in self.cosines(s, near, far)
        ]

    def edges(self, reach: float) -> Array:
        return np.linspace(0, reach, self.cells + 1)


def make_geometry(name: str, *, line_of_sight: str, ell_max: int) -> PairBinning:
    if line_of_sight not in LINES_OF_SIGHT:
        raise InputError(
            f"The line of sight {line_of_sight!r} is none of {', '.join(LINES_OF_SIGHT)}."
        )
    if ell_max not in range(0, MAX_WINDOW_ELL + 1, 2):
        raise InputError(f"ell_max must be even and from 0 to {MAX_WINDOW_ELL}, but is {ell_max}.")
    geometries = {
        "3d": MultipoleBinning(line_of_sight, int(ell_max)),
        "angular": AngularBinning(),
        "projected": TransverseBinning(line_of_sight),
    }
    if name not in geometries:
        raise InputError(f"The geometry {name!r} is none of {', '.join(geometries)}.")
    return geometries[name]


def _floor(values: Array, scale: float, count: int) -> np.ndarray:
    index = (values * scale).astype(np.intp)
    return np.minimum(index, count - 1, out=index)
