"""Estimators in Fourier space: means of the power over shells, or over rings in a plane."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import j0

from covdisc_like.covariance.machinery.contraction import (
    IntegrationGrid,
    Profiles,
    Statistic,
    panel_quadrature,
)
from covdisc_like.covariance.machinery.survey import Survey
from covdisc_like.limits import check_kernel_bytes, check_operations
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bessel import blocks, spherical_bessels, window_quadrature
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.filters import Filters, even_legendre, mu_quadrature
from covdisc_like.numerics.legendre import even_ells
from covdisc_like.numerics.power import Power
from covdisc_like.window.tracers import TracerPair
from covdisc_like.window.window import evaluate_table

_PANEL_ORDER = 16
_PANEL_PHASE = 32.0
# A bin of width Δk keeps at most 2 / (π s Δk) of its variance beyond s. Stopping at this s Δk
# makes wide bins at high k as cheap as narrow ones.
_REACH = 2000.0
_OPERATIONS_PER_BESSEL = 1000


@dataclass(frozen=True, eq=False)
class BandPowers:
    """Smooth `filters` over shells; or, without them, rings of wavevectors with μ = 0."""

    bins: Bins
    filters: Filters | None = None

    def __len__(self) -> int:
        return len(self.bins) * (len(self.filters) if self.filters else 1)

    @property
    def breaks(self) -> Array:
        return np.array([0.0, 1.0])

    def degree(self, power_degree: int) -> int | None:
        return self.filters.degree + power_degree if self.filters else None

    def quadrature(self, s: Array, tables: Array, dimension: int) -> tuple[Array, Array]:
        """Fine where every bin still counts, and coarser as those at high k pass their reach."""
        reach = np.minimum(_REACH / self.bins.widths, s[-1])
        stops = np.unique(reach)
        frequencies = np.array([2 * self.bins.upper[reach >= stop].max() for stop in stops])
        phases = frequencies * np.diff(stops, prepend=0)
        check_kernel_bytes(8 * (len(tables) + 300) * phases.sum())
        inner = np.r_[0, s[(s > 0) & (s < stops[0])], stops[0]]
        nodes, weights = window_quadrature(
            inner, evaluate_table(s, tables, inner), frequencies[0], dimension=dimension
        )
        if stops.size == 1:
            return nodes, weights
        steps = np.ceil(2 * phases[1:] / _PANEL_PHASE).astype(int) + 1
        edges = np.concatenate([*map(np.linspace, stops[:-1], stops[1:], steps), s[s > stops[0]]])
        outer, outer_weights = panel_quadrature(
            s, tables, np.unique(edges), _PANEL_ORDER, dimension
        )
        return np.r_[nodes, outer], np.c_[weights, outer_weights]

    def profiles(self, powers: Sequence[Power], grid: IntegrationGrid) -> Profiles:
        """R_L(s) = i^L ⟨(F P)_L(k) j_L(ks)⟩ over each bin, or ⟨P(k) J_0(ks)⟩ in a plane."""
        reach = np.minimum(_REACH / self.bins.widths, grid.s[-1])
        owner, k, weights = self._panels(reach)
        orders = even_ells(grid.degree)
        evaluations = _PANEL_ORDER * len(orders) * np.searchsorted(grid.s, reach)[owner].sum()
        check_operations(float(_OPERATIONS_PER_BESSEL * evaluations))
        amplitudes = self._amplitudes(powers, k, grid.degree) * weights[:, None]
        signs = (-1.0) ** np.arange(len(orders))
        to_mu = signs[:, None] * even_legendre(grid.degree, grid.mu)

        def at(block: slice) -> Array:
            s = grid.s[block]
            sums = np.zeros((len(self.bins), len(orders), amplitudes.shape[2], s.size))
            for part in blocks(s.size, 2**16 // k.size + 16):
                active = np.flatnonzero(reach[owner] >= s[part.start])
                if not active.size:
                    break
                x = k[active, :, None] * s[part]
                table = spherical_bessels(orders, x) if grid.dimension == 3 else j0(x)[None]
                bins, starts = np.unique(owner[active], return_index=True)
                panels = (amplitudes[:, active] @ table).swapaxes(0, 1)
                sums[bins, ..., part] = np.add.reduceat(panels, starts)
            sums *= (s <= reach[:, None])[:, None, None]
            return sums.transpose(2, 0, 3, 1) @ to_mu

        return at

    def _panels(self, reach: Array) -> tuple[np.ndarray, Array, Array]:
        """Each panel's bin, and its nodes and weights (panel, node), which resolve j(ks)."""
        counts = np.ceil(self.bins.widths * reach / _PANEL_PHASE).astype(int)
        owner = np.repeat(np.arange(len(self.bins)), counts)
        place = np.concatenate([np.arange(count) for count in counts])
        unit, unit_weights = np.polynomial.legendre.leggauss(_PANEL_ORDER)
        width = (self.bins.widths / counts)[owner, None]
        k = self.bins.lower[owner, None] + width * (place[:, None] + (unit + 1) / 2)
        weights = unit_weights * k ** (2 if self.filters else 1)
        return owner, k, weights / np.bincount(owner, weights.sum(axis=1))[owner, None]

    def _amplitudes(self, powers: Sequence[Power], k: Array, degree: int) -> Array:
        """The multipoles of F and each F P, with shape (L, panel, source × component, node)."""
        if self.filters:
            mu, weights = mu_quadrature(self.breaks, 2 * degree)
            weighted = self.filters(mu) * weights
        else:
            mu, weighted = np.zeros(1), np.ones((1, 1))
        sources = [np.ones((*k.shape, mu.size)), *(at_mu(power, k, mu) for power in powers)]
        basis = even_legendre(degree, mu) * (2 * np.array(even_ells(degree))[:, None] + 1)
        multipoles = np.einsum("xpnm,cm,Lm->Lpxcn", sources, weighted, basis, optimize=True)
        return multipoles.reshape(len(basis), len(k), -1, k.shape[1])


def at_mu(power: Power, k: Array, mu: Array) -> Array:
    """P(k, μ), with shape (*k.shape, mu)."""
    degree = power.ells[-1]
    return np.tensordot(power(k, even_ells(degree)), even_legendre(degree, mu), axes=(0, 0))


def band_powers(
    survey: Survey, bins: Bins, spectra: Sequence[TracerPair], filters: Filters | None = None
) -> list[Statistic]:
    """The band powers of each pair of tracers, divided by its own W0."""
    for power in survey.powers.values():
        power.check_covers(bins)
    estimator = BandPowers(bins, filters)
    return [Statistic(estimator, pair, 1 / survey.normalisation(pair)) for pair in spectra]
