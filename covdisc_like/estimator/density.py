"""The mean density n̄ as a function of distance, for catalogues that have no column of it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from covdisc_like.estimator.catalogue import Catalogue
from covdisc_like.estimator.footprint import distances
from covdisc_like.io.randoms import RandomsChunk
from covdisc_like.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class RadialDensity:
    """n̄ at some distances from the observer, and linear between them."""

    distance: Array
    nbar: Array

    @classmethod
    def counted(cls, randoms: Catalogue, solid_angle: float, n_galaxies: float) -> Self:
        """That of `n_galaxies` which are spread in distance as the randoms are."""
        edges, (counts, _) = _in_shells(randoms)
        volumes = solid_angle * np.diff(edges**3) / 3
        return cls((edges[1:] + edges[:-1]) / 2, n_galaxies * counts / counts.sum() / volumes)

    @classmethod
    def of_column(cls, randoms: Catalogue) -> Self:
        """The mean of the randoms' own n̄."""
        edges, (counts, sums) = _in_shells(randoms)
        filled = counts > 0
        return cls((edges[1:] + edges[:-1])[filled] / 2, sums[filled] / counts[filled])

    def apply(self, points: RandomsChunk, fkp_p0: float | None) -> RandomsChunk:
        """The points with this n̄, and with its FKP weight if there is an `fkp_p0`."""
        nbar = np.interp(distances(points.positions), self.distance, self.nbar)
        weight = points.weight if fkp_p0 is None else 1 / (1 + nbar * fkp_p0)
        return replace(points, nbar=nbar, weight=weight)


def _in_shells(randoms: Catalogue) -> tuple[Array, Array]:
    """The edges of shells that span the randoms, and each one's Σ m and Σ m n̄."""
    ends = [(r.min(), r.max()) for r in (distances(points.positions) for points in randoms)]
    # More shells would each be noisy, and fewer would blur n(z).
    shells, span = int(np.ceil(randoms.size ** (1 / 3))), (np.min(ends), np.max(ends))
    sums = np.zeros((2, shells))
    for points in randoms:
        r, m = distances(points.positions), points.multiplicity
        sums += [np.histogram(r, shells, span, weights=w)[0] for w in (m, m * points.nbar)]
    return np.histogram_bin_edges([], shells, span), sums
