"""How multipoles and wedges weight the directions μ."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.polynomial.legendre import legvander
from numpy.typing import ArrayLike
from scipy.special import roots_legendre

from covdisc_like.errors import InputError
from covdisc_like.limits import MAX_WEDGES
from covdisc_like.numerics.arrays import Array, frozen_grid
from covdisc_like.numerics.legendre import checked_ells, even_ells, wedge_means


@dataclass(frozen=True, eq=False)
class Filters:
    """Even functions F(μ) such that each component of a statistic is the mean of F P over μ.

    Each is a series in the even Legendre polynomials, with coefficients (component, ell), between
    its own `lower` and `upper` |μ|, and zero outside.
    """

    series: Array
    lower: Array
    upper: Array

    def __len__(self) -> int:
        return len(self.series)

    @property
    def degree(self) -> int:
        return 2 * self.series.shape[1] - 2

    @property
    def breaks(self) -> Array:
        """0, 1 and every μ between at which a filter jumps."""
        return np.unique(np.r_[0.0, self.lower, self.upper, 1.0])

    @property
    def is_smooth(self) -> bool:
        return self.breaks.size == 2

    def __call__(self, mu: Array) -> Array:
        """F at 0 < μ < 1, with shape (component, mu)."""
        inside = (mu >= self.lower[:, None]) & (mu < self.upper[:, None])
        return self.series @ even_legendre(self.degree, mu) * inside

    def quadrature(self, degree: int) -> tuple[Array, Array]:
        """Nodes in (0, 1) and weights for the mean of an even polynomial of `degree` with jumps."""
        return mu_quadrature(self.breaks, degree)


def even_legendre(degree: int, mu: Array) -> Array:
    """L_0, L_2, ... L_degree at `mu`, with shape (ell, *mu.shape)."""
    return np.moveaxis(np.asarray(legvander(mu, degree), dtype=float)[..., ::2], -1, 0)


def mu_quadrature(breaks: Array, degree: int) -> tuple[Array, Array]:
    """Gauss nodes and weights between `breaks`, which run from 0 to 1."""
    if breaks.size == 2:  # an even polynomial needs only half of a symmetric rule
        half = degree // 4 + 1
        nodes, weights = roots_legendre(2 * half)
        return nodes[half:], weights[half:]
    all_nodes, all_weights = [], []
    for low, high in pairwise(breaks):
        # L_ℓ(cos θ) oscillates like cos ℓθ, so a narrow interval needs fewer nodes to round-off.
        phase = degree * (np.arccos(low) - np.arccos(high))
        count = min(degree // 2 + 1, int(phase / 3 + 3 * np.cbrt(phase) + 4))
        nodes, weights = roots_legendre(count)
        all_nodes.append(low + (high - low) * (nodes + 1) / 2)
        all_weights.append((high - low) * weights / 2)
    return np.concatenate(all_nodes), np.concatenate(all_weights)


def checked_mu_edges(mu_edges: ArrayLike) -> Array:
    edges = frozen_grid(mu_edges, "mu_edges")
    if edges[-1] > 1 + 1e-6:
        raise InputError(f"mu_edges must lie between 0 and 1, but end at {edges[-1]:g}.")
    if edges.size - 1 > MAX_WEDGES:
        raise InputError(
            f"{edges.size - 1} wedges are more than the limit of {MAX_WEDGES}. Use wider wedges."
        )
    return frozen_grid(edges.clip(max=1), "mu_edges")


def multipole_filters(ells: Sequence[int]) -> Filters:
    """F = (2ℓ+1) L_ℓ."""
    ells = checked_ells(ells)
    rows = np.array(ells)[:, None]
    series = (2.0 * rows + 1) * (rows == even_ells(ells[-1]))
    return Filters(series, np.zeros(len(ells)), np.ones(len(ells)))


def wedge_filters(mu_edges: ArrayLike, ell_max: int | None = None) -> Filters:
    """Top-hats of unit mean, or their Legendre series cut at `ell_max`."""
    edges = checked_mu_edges(mu_edges)
    if ell_max is None:
        return Filters(1 / np.diff(edges)[:, None], edges[:-1], edges[1:])
    ells = even_ells(checked_ells([ell_max], "ell_max")[0])
    series = wedge_means(edges, ells) * (2 * np.array(ells) + 1)
    return Filters(series, np.zeros(len(series)), np.ones(len(series)))


def filters_for(
    ells: Sequence[int] = (0, 2, 4), mu_edges: ArrayLike | None = None, ell_max: int | None = None
) -> Filters:
    """Those of the wedges `mu_edges`, or else of the multipoles `ells`."""
    return multipole_filters(ells) if mu_edges is None else wedge_filters(mu_edges, ell_max)
