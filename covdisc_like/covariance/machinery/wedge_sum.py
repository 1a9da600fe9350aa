"""The sum over all multipoles that the covariance of sharp wedges needs.

A top-hat in μ keeps about 1/ℓ of its variance in the multipoles above ℓ, until the window smooths
its edges at ℓ ≈ k times the size of the survey. The couplings through the window,

    G_ℓℓ'(k, k') = i^(ℓ-ℓ') √[(2ℓ+1)(2ℓ'+1)] ∫ d³s ⟨L_ℓ L_ℓ' Q(s)⟩ j_ℓ(ks) j_ℓ'(k's),

vary slowly with ℓ at a fixed ℓ' - ℓ. So they are computed at a few anchors in ℓ and interpolated.

Sharp wedges also feel the window's multipoles past the last that was measured. Left at zero, those
make the matrix of narrow wedges indefinite, so they are continued.

This is the integral of `couplings` (section 2.2 of the paper) for the wedges of section 2.4.5. It
is a route of its own because it is faster: that one couples every pair of ℓ, and ℓ passes 1000.
"""

from collections.abc import Callable
from functools import lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.special import spherical_jn

from covdisc_like.covariance.machinery.couplings import WindowTerms
from covdisc_like.covariance.machinery.kernel import CovarianceKernel
from covdisc_like.io.cache import Arrays, CacheFolder, cached
from covdisc_like.limits import check_kernel_bytes, check_matrix_size, check_operations
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bessel import bin_polynomials, polynomial_fit, window_quadrature
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.filters import Filters, even_legendre
from covdisc_like.numerics.legendre import even_ells, legendre_table, wigner_3j_squared
from covdisc_like.numerics.progress import slow_steps
from covdisc_like.numerics.series import continued_multipoles
from covdisc_like.window.window import Window

ANCHORS = (*range(0, 17, 2), 22, 30, 42, 60, 86, 128, 200, 340, 640, 1280)
_WINDOW_ELLS = even_ells(24)
_MAX_DEGREES = 24
_TABLE_STEP = 0.02


class _Channels(NamedTuple):
    """A bin's signal channels, or its noise channel."""

    name: str
    series: Array  # of each filter times each L_a, with shape (wedge × a, ell)
    degrees: int
    place: slice


class WedgeSum(CovarianceKernel):
    """A quadratic form in the channels of each wedge and bin.

    There is a channel for each multipole of the power and each polynomial in k inside the bin, and
    a last one, of unit amplitude, for the shot noise.
    """

    def __init__(
        self,
        window: Window,
        bins: Bins,
        filters: Filters,
        power_ells: tuple[int, ...],
        *,
        anchors: tuple[int, ...] = ANCHORS,
        cache: CacheFolder = True,
    ) -> None:
        self.bins, self.power_ells, self._filters = bins, power_ells, filters
        check_matrix_size(len(bins), len(filters))
        self.nodes, self._projector = polynomial_fit(bins, _MAX_DEGREES)
        self._degrees = self._projector.shape[-1]
        self._shape = (len(filters), len(bins), len(power_ells) * self._degrees + 1)
        check_kernel_bytes(2 * 8 * float(np.prod(self._shape)) ** 2)

        key = [window.s, window.signal, window.cross, window.noise, window.w0, bins.lower]
        key += [bins.upper, filters.series, filters.lower, filters.upper, power_ells]
        key += [anchors, _WINDOW_ELLS]
        arrays = cached("wedge-kernel", key, lambda: self._build(window, anchors), folder=cache)
        self._half = arrays["half"]

    def from_nodes(self, power: Array) -> Array:
        n_wedges, n_bins, n_channels = self._shape
        amplitudes = np.ones((n_bins, n_channels))
        amplitudes[:, :-1] = (power.swapaxes(0, 1) @ self._projector).reshape(n_bins, -1)
        rows = amplitudes[:, None] @ self._half.reshape(*self._shape, -1)
        half = np.einsum("xbjc,jc->xbj", rows.reshape(-1, *self._shape), amplitudes)
        half = half.reshape(n_wedges * n_bins, -1)
        return half + half.T

    def _build(self, window: Window, anchors: tuple[int, ...]) -> Arrays:
        """Half of the form: the terms with ℓ' > ℓ, and half of those with ℓ' = ℓ."""
        n_wedges, n_bins, _ = self._shape
        k_max, n_ells = self.bins.upper[-1], len(_WINDOW_ELLS)
        known = np.array([window.signal, window.cross, window.noise])[:, :n_ells]
        tables = continued_multipoles(known.mT, _WINDOW_ELLS[-1]).mT.reshape(3 * n_ells, -1)
        check_kernel_bytes(8 * 1000 * k_max * window.s[-1])
        s, weights = window_quadrature(window.s, tables, 2 * k_max)
        weights = weights.reshape(3, n_ells, -1) * 2 / window.w0**2
        check_operations(2.0 * len(anchors) * n_ells * (n_bins * (self._degrees + 1)) ** 2 * s.size)
        moments = _moment_function(self.bins, s, self._degrees, remember=n_ells)

        # Past k s the Bessel functions vanish, and the sum with them.
        anchors = anchors[: np.searchsorted(anchors, k_max * window.s[-1] + 16) + 1]
        ells = np.arange(0, anchors[-1] + 1, 2)
        top = anchors[-1] + _WINDOW_ELLS[-1]
        kinds = (
            _Channels("signal", self._series(self.power_ells, top), self._degrees, slice(None, -1)),
            _Channels("noise", self._series((0,), top), 1, slice(-1, None)),
        )
        blocks: dict[tuple[str, str], Array] = {}
        for anchor in slow_steps("the kernel of the wedges", anchors):
            share = np.interp(np.log1p(ells), np.log1p(anchors), np.equal(anchors, anchor))
            radial = WindowTerms(*(_couplings(anchor, _WINDOW_ELLS) @ weights))
            for left, right in product(kinds, repeat=2):
                between = getattr(radial, left.name if left is right else "cross")
                rows = moments(anchor)[:, : left.degrees].reshape(-1, s.size)
                couplings = [
                    (rows * between[step])
                    @ moments(anchor + gap)[:, : right.degrees].reshape(-1, s.size).T
                    for step, gap in enumerate(_WINDOW_ELLS)
                ]
                angular = [
                    (left.series[:, : ells.size] * share)
                    @ right.series[:, step : step + ells.size].T
                    for step in range(n_ells)
                ]
                term = np.tensordot(angular, couplings, axes=(0, 0))
                names = left.name, right.name
                blocks[names] = np.add(term, blocks.get(names, 0.0), out=term)

        half = np.empty(self._shape * 2)
        for left, right in product(kinds, repeat=2):
            block = blocks[left.name, right.name]
            shape = (n_wedges, -1, n_wedges, block.shape[1] // n_wedges)
            block = block.reshape(*shape, n_bins, left.degrees, n_bins, right.degrees)
            target = half[:, :, left.place, :, :, right.place]
            target[...] = block.transpose(0, 4, 1, 5, 2, 6, 3, 7).reshape(target.shape)
        return {"half": half}

    def _series(self, ells: tuple[int, ...], top: int) -> Array:
        """Each filter times each L_a of `ells`, in the orthonormal basis √(2ℓ+1) L_ℓ to `top`."""
        mu, weights = self._filters.quadrature(top + ells[-1] + self._filters.degree)
        products = (self._filters(mu) * weights)[:, None] * legendre_table(ells, mu)
        basis = even_legendre(top, mu).T * np.sqrt(2 * np.arange(0, top + 1, 2) + 1)
        return products.reshape(-1, mu.size) @ basis


def _couplings(ell: int, window_ells: tuple[int, ...]) -> Array:
    """What multiplies each window multipole in G from ℓ to ℓ + gap, with shape (gap, ell)."""
    gaps = np.array(window_ells)
    means = [[wigner_3j_squared(ell, ell + gap, n) for n in window_ells] for gap in window_ells]
    scale = (-1.0) ** (gaps // 2) * np.sqrt((2 * ell + 1) * (2 * (ell + gaps) + 1))
    return np.where(gaps, scale, scale / 2)[:, None] * means


def _moment_function(
    bins: Bins, s: Array, degrees: int, *, remember: int
) -> Callable[[int], Array]:
    """ℓ -> shell averages of j_ℓ(ks) times `bin_polynomials`, with shape (bin, degree, s).

    A recurrence to high ℓ at every ks would be slow, so j_ℓ is read from a table.
    """
    from scipy.interpolate import CubicSpline

    phase = bins.widths.max() * s.max()
    order = int(phase / 4 + 1.5 * np.cbrt(phase) + degrees / 2 + 2)
    check_kernel_bytes(8.0 * len(bins) * s.size * (2 * order + remember * degrees))
    k, weights = bins.quadrature(order)
    projector = bin_polynomials(bins, k, degrees) * weights[:, None]
    fraction = k[..., None] * s / _TABLE_STEP
    index = fraction.astype(np.intp)
    fraction -= index
    fine = np.arange(index.max() + 2) * _TABLE_STEP
    coarse = np.arange(0, fine[-1] + 2, 0.3)

    @lru_cache(maxsize=remember + 1)
    def moments(ell: int) -> Array:
        table = CubicSpline(coarse, spherical_jn(ell, coarse))(fine)
        slope = np.diff(table)
        return np.array(
            [
                p @ (table[i] + f * slope[i])
                for p, i, f in zip(projector, index, fraction, strict=True)
            ]
        )

    return moments
