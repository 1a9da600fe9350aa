"""Estimators in configuration space: pairs in a bin over the random pairs in that bin.

N is a top-hat in s over the binned field window, known exactly. So the P_shot² term, whose
transform from Fourier space is a delta function, needs no transform at all. This is section 2.4.4
of the paper.
"""

import logging
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from covdisc_like.covariance.machinery.band_powers import at_mu
from covdisc_like.covariance.machinery.contraction import (
    IntegrationGrid,
    Profiles,
    Statistic,
    panel_quadrature,
)
from covdisc_like.covariance.machinery.survey import Survey
from covdisc_like.errors import InputError
from covdisc_like.limits import check_kernel_bytes, check_operations
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bessel import blocks, gauss_panels
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.filters import Filters, even_legendre, multipole_filters
from covdisc_like.numerics.hankel import LogGrid
from covdisc_like.numerics.legendre import even_ells, legendre_table, triple_means
from covdisc_like.numerics.power import Power
from covdisc_like.numerics.series import cylinder_multipoles, inverse_multipoles
from covdisc_like.window.tracers import TracerPair

log = logging.getLogger(__name__)

_CELLS_PER_BIN = 16
_MAX_LOG_STEP = 0.004
_PANEL_ORDER = 4
# The R of a wedge is summed to ℓ = this over its width in μ, within the bounds that follow.
_WEDGE_DEGREE, _WEDGE_DEGREE_BOUNDS = 24, (72, 160)
_INVERSE_DEGREES, _INVERSE_TOLERANCE = (2, 6, 10, 16, 24, 40), 5e-4
_OPERATIONS_PER_TRANSFORMED_VALUE = 1000


class LandySzalay:
    """Landy-Szalay `filters` of ξ(s, μ) in shells; or, without them, ξ in rings of a plane.

    `field` holds the multipoles of the field window at the points `s`, with shape (ell, s).
    """

    def __init__(self, bins: Bins, s: Array, field: Array, filters: Filters | None = None) -> None:
        self.bins = bins
        self._dimension = 3 if filters else 2
        self._filters = filters or multipole_filters((0,))
        nodes, weights = self.quadrature(s, field, self._dimension)
        limits = np.searchsorted(nodes, np.transpose([bins.lower, bins.upper]))
        sums = np.array([weights[:, start:stop].sum(axis=1) for start, stop in limits])
        self._inverse = _inverse_window(sums / bins.volumes(self._dimension)[:, None], bins)
        step = min((bins.widths / bins.upper).min() / _CELLS_PER_BIN, _MAX_LOG_STEP)
        high = max(300 * bins.upper[-1], 10 * s[-1])
        self._log = LogGrid.covering(1e-4 * bins.upper[0], high, step)

    def __len__(self) -> int:
        return len(self.bins) * len(self._filters)

    @property
    def breaks(self) -> Array:
        return self._filters.breaks

    def degree(self, power_degree: int) -> int | None:
        return self._own_degree + power_degree if self._dimension == 3 else None

    def quadrature(self, s: Array, tables: Array, dimension: int) -> tuple[Array, Array]:
        return panel_quadrature(s, tables, self._panels(s[-1]), _PANEL_ORDER, dimension)

    def profiles(self, powers: Sequence[Power], grid: IntegrationGrid) -> Profiles:
        if grid.dimension > self._dimension:
            return self._in_three_dimensions(powers, grid)
        white, multipoles = self._convolved(powers, grid.s)
        to_mu = even_legendre(2 * multipoles.shape[-1] - 2, grid.mu)
        angular, top_hats = self._angular(grid.mu), self._top_hats(grid.s)

        def at(block: slice) -> Array:
            sharp = top_hats[:, block, None] * angular[:, :, None]
            signal = multipoles[..., block, :] @ to_mu + white[:, None, :, None, None] * sharp
            return np.concatenate([sharp[None], signal])

        return at

    def response(self, power: Callable[[Array], Array], ells: Sequence[int]) -> Array:
        """∫ d³s N(s) ξ(s), with shape (spectrum, point); `power` maps k to (spectrum, ell, k)."""
        k, dimension = self._log.y, self._dimension
        surface = 4 * np.pi if dimension == 3 else 2 * np.pi
        spectra = power(k) * (k / (2 * np.pi)) ** (dimension / 2) * surface * self._log.step
        if dimension == 2:
            spectra, ells = (legendre_table(ells, np.zeros(1)).T @ spectra), (0,)
        cells = self._cells(slice(None))
        total = np.zeros((len(spectra), len(self._filters), len(self.bins)))
        for ell, values in zip(ells, spectra.swapaxes(0, 1), strict=True):
            if ell <= self._own_degree:
                weights = self._series[..., ell // 2] * (-1) ** (ell // 2) / (2 * ell + 1)
                total += (values @ self._hankel(ell, cells).T)[:, None] * weights
        return total.reshape(len(spectra), len(self))

    @cached_property
    def _own_degree(self) -> int:
        filters = self._filters
        if filters.is_smooth:
            return filters.degree + 2 * self._inverse.shape[1] - 2
        wanted = _WEDGE_DEGREE / (filters.upper - filters.lower).min()
        return 2 * round(np.clip(wanted, *_WEDGE_DEGREE_BOUNDS) / 2)

    @cached_property
    def _series(self) -> Array:
        """The multipoles of `_angular`, with shape (component, bin, ell)."""
        degree = self._own_degree
        mu, weights = self._filters.quadrature(2 * degree + 2 * self._inverse.shape[1])
        basis = even_legendre(degree, mu).T * (2 * np.array(even_ells(degree)) + 1)
        return (self._angular(mu) * weights) @ basis

    def _angular(self, mu: Array) -> Array:
        """F(μ) / Q_W(s_i, μ), with shape (component, bin, mu)."""
        inverse = self._inverse @ even_legendre(2 * self._inverse.shape[1] - 2, mu)
        return self._filters(mu)[:, None] * inverse

    def _top_hats(self, s: Array) -> Array:
        inside = (s >= self.bins.lower[:, None]) & (s < self.bins.upper[:, None])
        return inside / self.bins.volumes(self._dimension)[:, None]

    def _panels(self, end: float) -> Array:
        """The edges of panels from 0 to `end`, which crowd towards the edges of the bins."""
        bins = self.bins
        steps = np.array([-1, -0.3, -0.08, 0, 0.08, 0.3, 0.7, 0.92, 1, 1.08, 1.3, 2])
        near = bins.lower[:, None] + bins.widths[:, None] * steps
        start = min(bins.upper[0], end) / 50
        far = np.geomspace(start, end, int(25 * np.log(end / start)))
        edges = np.unique(np.r_[0, near.ravel(), far].clip(0, end))
        return edges[np.diff(edges, prepend=-1) > 1e-9 * edges]

    def _cells(self, chosen: slice) -> Array:
        """s^(d/2) times the top-hats, averaged over the cells of the logarithmic grid."""
        x, bins, dimension = self._log.x, self.bins[chosen], self._dimension
        edges = np.r_[x, x[-1] * np.exp(self._log.step)] * np.exp(-self._log.step / 2)
        inside = np.diff(edges.clip(bins.lower[:, None], bins.upper[:, None]) ** dimension)
        fractions = inside / np.diff(edges**dimension)
        return fractions * x ** (dimension / 2) / bins.volumes(dimension)[:, None]

    def _hankel(self, ell: int, values: Array) -> Array:
        return self._log.hankel(ell + self._dimension / 2 - 1, values)

    def _convolved(self, powers: Sequence[Power], s: Array) -> tuple[Array, Array]:
        """R = N * ξ, as a multiple (power, bin) of N and multipoles (power, component, bin, s, L).

        Modes too fine for the logarithmic grid get the power at its Nyquist frequency. That much
        is white, so it is taken out before the transforms and multiplies N exactly.
        """
        k = self._log.y
        nyquist = np.pi / (self._log.step * self.bins.upper)
        if self._dimension == 3:
            power_ells = even_ells(max(power.ells[-1] for power in powers))
            spectra = np.array([power(k, power_ells) for power in powers])
            white = np.array([power(nyquist, (0,))[0] for power in powers])
        else:
            power_ells, across = (0,), np.zeros(1)
            spectra = np.array([at_mu(power, k, across).T for power in powers])
            white = np.array([at_mu(power, nyquist, across)[:, 0] for power in powers])
        ells, orders = even_ells(self._own_degree), even_ells(self._own_degree + power_ells[-1])
        count = len(powers) * len(self) * len(orders)
        check_kernel_bytes(8.0 * (count * s.size + 10 * len(orders) * k.size))
        check_operations(float(_OPERATIONS_PER_TRANSFORMED_VALUE * count * k.size))

        means = triple_means(orders, ells, power_ells)
        result = np.empty((len(powers), len(self._filters), len(self.bins), s.size, len(orders)))
        for block in blocks(len(self.bins), 2**22 // (len(orders) * k.size)):
            cells = self._cells(block)
            shells = [self._hankel(ell, cells) for ell in ells]
            for place, order in enumerate(orders):
                total = np.zeros((*result.shape[:2], len(cells), k.size))
                for index in np.flatnonzero(means[place].any(axis=1)):
                    sign = (-1) ** (place + index)
                    factor = (sign * (2 * order + 1) * means[place, index] @ spectra)[:, None]
                    if index == place:
                        factor = factor - white[:, block, None]
                    total += (factor * shells[index])[:, None] * self._series[:, block, index, None]
                result[:, :, block, :, place] = self._log.interpolate(self._hankel(order, total), s)
        result /= s[:, None] ** (self._dimension / 2)
        return white, result

    def _in_three_dimensions(self, powers: Sequence[Power], grid: IntegrationGrid) -> Profiles:
        """A profile in the plane, drawn out along the line of sight and expanded in multipoles."""
        nodes, lengths = gauss_panels(self._panels(grid.s[-1]), _PANEL_ORDER)
        flat = self.profiles(powers, IntegrationGrid(nodes, np.zeros(1), 0, 2))(slice(None))[..., 0]
        edges = np.r_[0, np.cumsum(lengths)]
        to_mu = even_legendre(grid.degree, grid.mu)

        def at(block: slice) -> Array:
            s, parts = grid.s[block], []
            for part in blocks(s.size, 32):
                reached = min(np.searchsorted(edges, s[part][-1]), nodes.size)
                shells = cylinder_multipoles(edges[: reached + 1], s[part], grid.degree)
                parts.append(np.tensordot(flat[..., :reached], shells, axes=1) @ to_mu)
            return np.concatenate(parts, axis=-2)

        return at


def pair_counts(
    survey: Survey, bins: Bins, spectra: Sequence[TracerPair], filters: Filters | None = None
) -> list[Statistic]:
    """The correlation function of each pair of tracers, divided by its own field window."""
    s = survey.windows.s
    if bins.upper[-1] > s[-1]:
        raise InputError(
            f"The bins run to {bins.upper[-1]:g}, but the window ends at {s[-1]:g}. Cut the bins."
        )
    return [Statistic(LandySzalay(bins, s, survey.field(pair), filters), pair) for pair in spectra]


def warn_of_short_power(survey: Survey, bins: Bins) -> None:
    """A correlation function draws on all k, and the power is zero outside its table."""
    for a, name in enumerate(survey.windows.names):
        power = survey.powers.get(survey.windows.pair_index(name, name))
        if power is None:
            continue
        noise = survey.windows.s0[a, a] / survey.windows.w0[a, a]
        k_max, width = power.k[-1], bins.widths.min()
        last, typical = np.abs(power([k_max, min(k_max, max(1 / width, power.k[0]))], (0,))[0])
        # A top-hat has about this share of its variance in the modes past k_max.
        share = min(1, 2 / (np.pi * k_max * width))
        too_short = share * last * (last + 2 * noise) > 0.01 * (typical + noise) ** 2
        if too_short or power.support[0] * bins.upper[-1] > 0.5:
            log.warning(
                "The power is taken as zero outside %g to %g, so the covariance in these bins is "
                "too small. Extend the table to cover %.2g to %.2g; `covdisc power` writes such a "
                "table for any model.",
                power.k[0],
                k_max,
                min(power.k[0], 0.1 / bins.upper[-1]),
                max(10 / width, 2 * k_max) if too_short else k_max,
            )


def _inverse_window(binned: Array, bins: Bins) -> Array:
    """Multipoles (bin, ell) of 1 / Q_W, from those of Q_W averaged in each bin."""
    mu = np.cos(np.linspace(0, np.pi / 2, 65))
    window = binned @ even_legendre(2 * binned.shape[1] - 2, mu)
    failed = window.min(axis=1) <= 0
    if not failed.any():
        for degree in _INVERSE_DEGREES if binned.shape[1] > 1 else (0,):
            inverse = inverse_multipoles(binned, degree)
            error = np.abs(window * (inverse @ even_legendre(degree, mu)) - 1).max(axis=1)
            failed = error > _INVERSE_TOLERANCE
            if not failed.any():
                return inverse
    first = np.flatnonzero(failed)[0]
    raise InputError(
        f"The field window (nearly) vanishes in some direction in the bin from "
        f"{bins.lower[first]:g} to {bins.upper[first]:g}, so there are no random pairs to divide "
        "by. End the bins before it."
    )
