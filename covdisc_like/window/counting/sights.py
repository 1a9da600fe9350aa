"""Pairs binned by the angles from their separation to both of their lines of sight."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from covdisc_like.numerics.arrays import Array
from covdisc_like.window.counting.binning import ROWS
from covdisc_like.window.sights import sight_functions

# Bins from 0 to π in the mean of the two angles, and in their difference, which is the angle that
# the pair opens at the observer. Those are even in its square root, since most pairs are close.
_DIRECTIONS = 256
_OPENINGS = 64


@dataclass(frozen=True, eq=False)
class SightBinning:
    """Which `products` of a pair count get two lines of sight, and up to which `order` L."""

    products: Sequence[tuple[int, int]]
    order: int
    # Histograms that are empty again. Fresh memory for each would cost more than filling it.
    spare: list[Array] = field(default_factory=list, repr=False)

    @cached_property
    def moments(self) -> Array:
        """Λ^m_L(θ) Λ^m_L'(θ') in each cell, with shape (opening, direction, m × L × L')."""
        edges = np.pi * np.linspace(0, 1, _OPENINGS + 1) ** 2
        opening = (edges[:-1, None] + edges[1:, None]) / 2
        direction = np.pi * (np.arange(_DIRECTIONS) + 0.5) / _DIRECTIONS
        near = sight_functions(self.order, direction + opening / 2)
        far = sight_functions(self.order, direction - opening / 2)
        products = np.einsum("maod,mbod->odmab", near, far)
        return np.ascontiguousarray(products).reshape(_OPENINGS, _DIRECTIONS, -1)

    def split(self, table: Array) -> tuple[Array, Array]:
        """From (product, ell and moment, s) to (product, ell, s) and (product, m, L, L', s)."""
        n_orders = self.order // 2 + 1
        multipoles, moments = np.split(table, [-2 * n_orders**2], axis=1)
        moments = moments.reshape(len(table), 2, n_orders, n_orders, -1)
        return multipoles, moments


class SightHistogram:
    """The sums of some pairs whose distances are at most `reach`.

    Every pair adds a positive weight to one cell. So however noisy the counts are, they are the
    windows of some set of pairs, and the covariance that they give stays positive.
    """

    def __init__(self, binning: SightBinning, reach: float) -> None:
        self.products = binning.products
        self._binning, self._reach = binning, reach
        try:
            self._sums = binning.spare.pop()
        except IndexError:
            self._sums = np.zeros((len(binning.products), _OPENINGS * ROWS * _DIRECTIONS))
        self._occurs = np.zeros((_OPENINGS, ROWS), dtype=bool)

    def cell_indices(self, s: Array, near: Array, far: Array) -> np.ndarray:
        """The cell of each pair, for `add`. `near` and `far` are its ends' squared distances."""
        # Single precision resolves the cells, and halves the time.
        gap, length = (far - near).astype(np.float32), s.astype(np.float32)
        gap /= length
        first, second = _angle(gap - length, near), _angle(gap + length, far)
        opening = _cell(np.sqrt(np.abs(first - second)), np.sqrt(np.pi), _OPENINGS)
        direction = _cell(first + second, 2 * np.pi, _DIRECTIONS)
        lines = opening * ROWS + _cell(length, self._reach, ROWS)
        self._occurs.put(lines, True)
        return (lines * _DIRECTIONS + direction).astype(np.intp)

    def add(self, product: tuple[int, int], cells: np.ndarray, weights: Array) -> None:
        np.add.at(self._sums[self.products.index(product)], cells, weights)

    def reduce(self) -> Array:
        """The sums of the moments, with shape (product, m × L × L', row). This ends the count."""
        moments = self._binning.moments
        sums = self._sums.reshape(-1, _OPENINGS, ROWS, _DIRECTIONS)
        total = np.zeros((len(sums), ROWS, moments.shape[-1]))
        for opening in np.flatnonzero(self._occurs.any(axis=1)):
            first, last = np.flatnonzero(self._occurs[opening])[[0, -1]]
            filled = sums[:, opening, first : last + 1]
            total[:, first : last + 1] += filled @ moments[opening]
            filled[...] = 0
        self._binning.spare.append(self._sums)
        return total.swapaxes(1, 2)


def _angle(twice_projection: np.ndarray, squared_distance: Array) -> np.ndarray:
    """The angle between s and x, from 2 x·ŝ and x². A point at the observer gets 0."""
    with np.errstate(divide="ignore", invalid="ignore"):
        cosine = twice_projection / (2 * np.sqrt(squared_distance.astype(np.float32)))
    return np.arccos(np.maximum(np.fmin(cosine, 1), -1), out=cosine)


def _cell(values: np.ndarray, top: float, count: int) -> np.ndarray:
    return np.minimum((values * float(count / top)).astype(np.int32), count - 1)
