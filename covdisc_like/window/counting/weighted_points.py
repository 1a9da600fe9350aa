"""Weighted points that stand for continuous fields, and unbiased subsamples of them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from covdisc_like.numerics.arrays import Array

_CURVE_BITS = 16


@dataclass(frozen=True, eq=False)
class WeightedPoints:
    """Positions (point, 3) and weights (field, point), with ∫ A f = Σ weights[A] f(positions).

    Subsamples are evenly spread only if neighbours in the list are neighbours in space, which
    `curve_order` arranges.
    """

    positions: Array
    weights: Array

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, index: np.ndarray) -> Self:
        return type(self)(self.positions.take(index, axis=0), self.weights.take(index, axis=1))

    @property
    def diameter(self) -> float:
        """A bound on the distance between two points."""
        centre = bounding_box(self.positions).mean(axis=0)
        squares = sum((self.positions[:, axis] - centre[axis]) ** 2 for axis in range(3))
        return 2 * float(np.sqrt(np.max(squares)))

    @cached_property
    def importance(self) -> Array:
        """Each point's share of the fields' totals, averaged over the fields; it sums to 1."""
        totals = self.weights.sum(axis=1)
        shares = (1 / totals[totals > 0]) @ self.weights[totals > 0]
        return shares / shares.sum()

    def subsamples(self, size: float, rng: np.random.Generator) -> Iterator[Self]:
        """Draws of up to about `size` points, reweighted so that sums keep their expectations."""
        chances = np.minimum(size * self.importance, 1)
        for index, repeats in stratified_draws(chances, rng):
            drawn = self[index]
            drawn.weights[...] *= repeats / chances[index]
            yield drawn

    def deal(self, count: int, rng: np.random.Generator) -> list[Self]:
        """Split the points at random into `count` sets that are each evenly spread."""
        if count == 1:
            return [self]
        rounds = np.arange(-(-len(self) // count) * count).reshape(-1, count)
        return [self[hand[hand < len(self)]] for hand in rng.permuted(rounds, axis=1).T]


def bounding_box(positions: Array) -> Array:
    """The least and the greatest coordinates. Column by column is far faster than along an axis."""
    return np.array([(column.min(), column.max()) for column in positions.T]).T


def curve_order(positions: Array) -> np.ndarray:
    """The indices that sort points along a space-filling (Morton) curve."""
    low, high = bounding_box(positions)
    size = (high - low).max() or 1.0
    levels = np.arange(2**_CURVE_BITS)
    spread = np.sum([((levels >> bit) & 1) << (3 * bit) for bit in range(_CURVE_BITS)], axis=0)
    keys = np.zeros(len(positions), dtype=np.int64)
    for axis in range(3):
        cells = (positions[:, axis] - low[axis]) * ((levels.size - 1) / size)
        keys |= spread[cells.astype(np.intp)] << axis
    return np.argsort(keys, kind="stable")


def stratified_draws(
    chances: Array, rng: np.random.Generator
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Endless draws of rising indices, with how often each came; on average, that is its chance.

    One point comes from each stretch of the list whose chances add up to 1. That removes the
    smooth part of the noise that independent draws would have.
    """
    certain = chances >= 1
    running = np.cumsum(np.where(certain, 0, chances))
    while True:
        yield _draw(running, certain, rng)


def _draw(
    running: Array, certain: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    strata = np.arange(np.ceil(running[-1]))
    drawn = np.searchsorted(running, strata + rng.random(strata.size), side="right")
    repeats = np.bincount(drawn, minlength=certain.size + 1)[:-1]
    repeats += certain
    index = np.flatnonzero(repeats > 0)
    return index, repeats[index]
