"""From pair counts to a window table, with rows as fine as the counts allow."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from covdisc_like.numerics.arrays import Array
from covdisc_like.window.counting.binning import PairBinning
from covdisc_like.window.counting.pairs import PairCounts, rebin
from covdisc_like.window.window import evaluate_table

# Small separations are merged until a row's relative noise is below this floor, or below
# `_SLOPE` times its width in units of the window's size, which is about the error of merging.
_NOISE_FLOOR = 0.002
_SLOPE = 0.1
# Tracers whose sizes are within this factor share their rows, so that their noise cancels.
_SIMILAR = 3


class FirstRow(NamedTuple):
    """Where a tracer's first row lies, in units of its window's size, and its relative noise."""

    place: float
    noise: float


class Correlations(NamedTuple):
    """Q with shape (product, ell, s), whose last row is zero."""

    s: Array
    values: Array
    first_rows: dict[int, FirstRow]


def tabulate(
    counts: PairCounts, geometry: PairBinning, owners: Sequence[Collection[int]]
) -> Correlations:
    """Divide the counts by their bins' volumes, after merging noisy bins at small separations.

    The products with variances are the tracers' autocorrelations. `owners` lists the tracers in
    each product, of which the one with the smallest window sets the rows.
    """
    fine = geometry.volumes(counts.edges)
    profiles = [_Profile.of(counts, fine, tracer) for tracer in range(len(counts.variances))]
    sizes = np.array([profile.size for profile in profiles])
    order = np.argsort(sizes)
    gaps = np.flatnonzero(sizes[order[1:]] > _SIMILAR * sizes[order[:-1]])
    parts, first_rows = [], {}
    for group in np.split(order, gaps + 1):
        cuts = _cuts([profiles[tracer] for tracer in group])
        products = [min(tracers, key=lambda tracer: sizes[tracer]) in group for tracers in owners]
        edges = counts.edges[cuts]
        values = rebin(counts.sums[products], fine, fine[cuts]) / np.diff(fine[cuts])
        n_rows = np.flatnonzero(values[:, 0].any(axis=0)).max(initial=0) + 1
        s = np.append(geometry.centres(edges), geometry.separation(edges[-1]))[: n_rows + 1]
        parts.append((products, s, np.pad(values[..., :n_rows], [(0, 0), (0, 0), (0, 1)])))
        for tracer in group:
            noise = profiles[tracer].noise(0, cuts[1])
            first_rows[tracer] = FirstRow(edges[1] / sizes[tracer], noise)

    s = np.unique(np.concatenate([grid for _, grid, _ in parts]))
    table = np.zeros((*counts.sums.shape[:2], s.size))
    for products, grid, values in parts:
        table[products] = [evaluate_table(grid, rows, s) for rows in values]
    return Correlations(s, table, first_rows)


@dataclass(frozen=True)
class _Profile:
    """An autocorrelation's monopole, as the volume, the sum and its variance within each radius.

    `size` is the radius within which its mean has fallen to half of `peak`.
    """

    radii: Array
    volumes: Array
    sums: Array
    variances: Array
    peak: float
    size: float

    @classmethod
    def of(cls, counts: PairCounts, volumes: Array, product: int) -> Self:
        sums, variances = (
            np.cumsum(np.append(0, row))
            for row in (counts.sums[product, 0], counts.variances[product])
        )
        means = sums[1:] / volumes[1:]
        top = np.argmax(means - 3 * np.sqrt(variances[1:]) / volumes[1:])
        fallen = np.flatnonzero(means[top:] < means[top] / 2)
        size = counts.edges[top + fallen[0] + 1 if fallen.size else -1]
        return cls(counts.edges, volumes, sums, variances, means[top], size)

    def noise(self, start: int, stop: int) -> float:
        """The relative noise between two radii that lie well within `size`."""
        total = self.sums[stop] - self.sums[start]
        # A sum far below the peak has missed the rare pairs that carry most of its weight.
        if total <= self.peak * (self.volumes[stop] - self.volumes[start]) / 2:
            return 1.0
        return float(np.sqrt(self.variances[stop] - self.variances[start]) / total)


def _cuts(profiles: Sequence[_Profile]) -> list[int]:
    """Which of the fine edges to keep. The first profile has the smallest size."""
    radii, size, cuts = profiles[0].radii, profiles[0].size, [0]
    for stop in range(1, radii.size):
        allowed = max(_NOISE_FLOOR, _SLOPE * (radii[stop] - radii[cuts[-1]]) / size)
        if radii[stop] >= size / 4 or all(p.noise(cuts[-1], stop) < allowed for p in profiles):
            cuts.append(stop)
    return cuts
