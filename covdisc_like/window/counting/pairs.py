"""Weighted pair counts at every separation, at a cost that is at most linear in the points.

Each octave of distance is counted on two subsamples of its own, sized to a budget of pairs. From
the survey's diameter inwards the subsamples grow, until they are the whole catalogue.
"""

import math
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.progress import progress_bar
from covdisc_like.window.counting.binning import ROWS, PairBinning
from covdisc_like.window.counting.neighbours import pair_search
from covdisc_like.window.counting.sights import SightBinning, SightHistogram
from covdisc_like.window.counting.weighted_points import WeightedPoints

Products: TypeAlias = Sequence[tuple[int, int]]

FEWEST_PAIRS, MOST_PAIRS = 1e4, 1e11
# Pairs handled at once: enough to hide the cost of a call, and few enough to stay in cache.
_BLOCK_PAIRS = 100_000
# A fixed number, so that sums are taken in the same order for any number of threads.
_TASKS = 32
_MAX_OCTAVES = 30
_MAX_SLICES = 32
# With fewer neighbours to a point than this, searching costs more than counting.
_NEIGHBOURS = 500


@dataclass(frozen=True, eq=False)
class PairCounts:
    """Sums over pairs in the bins `edges`, with shape (product, ell, bin).

    `variances`, with shape (product, bin), are the counting noise of the first few monopoles.
    """

    edges: Array
    sums: Array
    variances: Array


@dataclass(frozen=True)
class PairCounter:
    """Counts up to about `pairs` pairs in each octave."""

    geometry: PairBinning
    pairs: float
    rng: np.random.Generator
    threads: int
    progress: bool

    def __call__(
        self,
        points: WeightedPoints,
        products: Products,
        *,
        n_variances: int,
        sights: SightBinning | None = None,
    ) -> PairCounts:
        """Σ weights[a, i] × weights[b, j] over ordered pairs (i, j), for each (a, b) in `products`.

        Pairs of points that coincide are left out, and with them the catalogue's own shot noise.
        With `sights`, the same pairs also give its moments, which follow the multipoles on the ell
        axis. They are zero for the products that it does not list.
        """
        # A power of two, so that windows that are measured apart share their rows.
        reach = min(2.0 ** math.ceil(math.log2(points.diameter)), self.geometry.diameter)
        octaves: list[tuple[float, Array]] = []
        # Of all pairs, those within `reach`; and those that coincide, which only cost time.
        share, coincident = 1.0, 0.0
        # Once this small a share is left, one octave can take it all and still resolve it.
        last_share = min(self.pairs / 8 / len(points) ** 2, 1e-3)
        with (
            threadpool_limits(1, user_api="blas"),  # its idle threads would spin on our cores
            ThreadPoolExecutor(self.threads) as pool,
            progress_bar("Counting pairs", wanted=self.progress) as bar,
        ):
            while True:
                last = share < last_share or len(octaves) == _MAX_OCTAVES
                bar.total = bar.n + self._work_left(share, last_share)
                within, floor = share + coincident, 0 if last else reach / 2
                slices = self._slices(points, within)
                octave = _Octave(
                    self.geometry, sights, slices, products, n_variances, floor, reach, within
                )
                work = round(self._budget(share))
                sums, (share, coincident) = octave.count(pool, bar, work)
                octaves.append((reach, sums))
                del octave, slices  # or they would stay in memory beside the next ones
                if last:
                    bar.total = bar.n
                    return _join(self.geometry, octaves, len(products))
                reach /= 2

    def _budget(self, share: float) -> float:
        """Most pairs go where the window falls, since that sets the smallest eigenvalues."""
        return self.pairs * (1 / 4 if share > 0.75 else min(max(math.sqrt(10 * share), 1 / 8), 1))

    def _work_left(self, share: float, last_share: float) -> int:
        """A guess for the progress bar: each halving of the distance leaves about a sixth."""
        work = round(self._budget(share))
        return work if share < last_share else work + self._work_left(share / 6, last_share)

    def _slices(
        self, points: WeightedPoints, share: float
    ) -> list[tuple[WeightedPoints, WeightedPoints]]:
        """Pairs of subsamples whose counts add up to an unbiased estimate of the complete count.

        Large subsamples that are dealt into slices, with pairs taken only within a slice, use
        more of the catalogue for the same pairs than small ones do, and so are less noisy.
        """
        if len(points) ** 2 <= self.pairs / 4:
            return [(points, points)]
        budget = self._budget(share)
        product = budget / max(share, 1e-15)
        largest = min(len(points) / 2, budget / _NEIGHBOURS)
        count = min(max(int(largest**2 / product), 1), _MAX_SLICES)
        # Past the catalogue's length, a larger size only brings in the points of least weight.
        size = max(math.sqrt(count * product), product / len(points))
        subsamples = points.subsamples(size, self.rng)
        near, far = (next(subsamples).deal(count, self.rng) for _ in range(2))
        return [
            (WeightedPoints(one.positions, count * one.weights), other)
            for one, other in zip(near, far, strict=True)
        ]


@dataclass
class _Octave:
    """The pairs within each slice whose distance is above `floor`, and up to `reach`.

    About `share` of all pairs are within that reach.
    """

    geometry: PairBinning
    sights: SightBinning | None
    slices: Sequence[tuple[WeightedPoints, WeightedPoints]]
    products: Products
    n_variances: int
    floor: float
    reach: float
    share: float

    def __post_init__(self) -> None:
        self.searches = [
            pair_search(far.positions, self.floor, self.reach, share=self.share)
            for _, far in self.slices
        ]
        self.depths = [[self.geometry.depths(p.positions) for p in pair] for pair in self.slices]

    def count(self, pool: ThreadPoolExecutor, bar: Any, work: int) -> tuple[Array, Array]:
        """The sums and variances, and the shares of pairs that are below `floor` or coincide."""
        blocks = []
        for number, (near, far) in enumerate(self.slices):
            step = math.ceil(_BLOCK_PAIRS / max(self.share * len(far), 1))
            blocks += [(number, slice(start, start + step)) for start in range(0, len(near), step)]
        groups = [blocks[n::_TASKS] for n in range(min(_TASKS, len(blocks)))]
        total: Any = 0
        inner = np.zeros(2)
        # Closing the results cancels the tasks that wait, so Ctrl-C takes effect at once.
        with closing(pool.map(self._count_blocks, groups)) as results:  # type: ignore[type-var]
            for sums, below in results:
                total, inner = total + sums, inner + below
                bar.update(work // len(groups))
        return total, inner / max(sum(len(near) * len(far) for near, far in self.slices), 1)

    def _count_blocks(self, blocks: Sequence[tuple[int, slice]]) -> tuple[Array, Array]:
        histogram = np.zeros((len(self.products) + self.n_variances, self.geometry.cells))
        by_sights = SightHistogram(self.sights, self.reach) if self.sights else None
        inner = np.zeros(2)
        for number, block in blocks:
            (near, far), (near_depths, far_depths) = self.slices[number], self.depths[number]
            pairs = self.searches[number](near.positions[block])
            inner += pairs.n_closer, pairs.n_coincident
            depths = near_depths[block].take(pairs.near), far_depths.take(pairs.far)
            left = near.weights[:, block].take(pairs.near, axis=1)
            right = far.weights.take(pairs.far, axis=1)
            cells = self.geometry.cell_indices(pairs.s, *depths, self.reach)
            if by_sights:
                sight_cells = by_sights.cell_indices(pairs.s, *depths)
            for row, (a, b) in enumerate(self.products):
                weights = left[a] * right[b]
                _add(histogram[row], cells, weights)
                if row < self.n_variances:
                    _add(histogram[len(self.products) + row], cells, weights**2)
                if by_sights and (a, b) in by_sights.products:
                    by_sights.add((a, b), sight_cells, weights)
        multipoles = self.geometry.reduce(histogram)
        if by_sights is None:
            return multipoles, inner
        counted = by_sights.reduce()
        moments = np.zeros((len(multipoles), *counted.shape[1:]))
        moments[[self.products.index(product) for product in by_sights.products]] = counted
        return np.concatenate([multipoles, moments], axis=1), inner


def _add(sums: Array, cells: list[np.ndarray], weights: Array) -> None:
    """A pair's weight is shared between the cells of its lines of sight."""
    if len(cells) > 1:
        weights = weights / len(cells)
    for index in cells:
        np.add.at(sums, index, weights)


def _join(geometry: PairBinning, octaves: Sequence[tuple[float, Array]], n_sums: int) -> PairCounts:
    """Add the octaves up on one grid, on which each keeps its own rows."""
    outer = [np.linspace(reach / 2, reach, ROWS // 2 + 1) for reach, _ in octaves]
    edges = np.unique(np.concatenate([*outer, np.linspace(0, octaves[-1][0], ROWS + 1)]))
    volumes = geometry.volumes(edges)
    parts = [
        rebin(sums, geometry.volumes(geometry.edges(reach)), volumes) for reach, sums in octaves
    ]
    total = np.sum(parts, axis=0)
    return PairCounts(edges, total[:n_sums], total[n_sums:, 0])


def rebin(sums: Array, edges: Array, new_edges: Array) -> Array:
    """Move sums between bins on the last axis, taking each to be spread evenly over its bin."""
    pieces = np.union1d(edges, new_edges)
    pieces = pieces[pieces <= min(edges[-1], new_edges[-1])]
    old = np.searchsorted(edges, pieces[:-1], side="right") - 1
    new = np.searchsorted(new_edges, pieces[:-1], side="right") - 1
    shares = np.diff(pieces) / np.diff(edges)[old]
    rows = sums.reshape(-1, edges.size - 1)
    moved = [np.bincount(new, row[old] * shares, minlength=new_edges.size - 1) for row in rows]
    return np.reshape(moved, (*sums.shape[:-1], -1))
