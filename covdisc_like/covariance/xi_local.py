"""The covariance of ξ with the window taken at the bins' own separations.

In the notation of `machinery/contraction.py`, the P × P_shot term ∫ d³s Q_× N_X R_Y needs the
window only inside the bin of X. So it is one integral over the wavevector,

    ∫ d³k / (2π)³  G_X(k) F_Y(k) P(k),

where F and G are the Fourier transforms of N and of Q_× N. The P² term takes the same form, with
Q_𝒲 and P², if P(k) P(k') is replaced by the mean of P(k)² and P(k')². That is exact for a periodic
box. For a survey, `xi_kernel.py` adds what it leaves out.
"""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np

from covdisc_like.covariance.machinery.contraction import gauss_panels
from covdisc_like.io.cache import Arrays, CacheFolder, cached
from covdisc_like.limits import check_kernel_bytes, check_operations
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bessel import bessel_moments, blocks
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.filters import Filters, even_legendre, mu_quadrature
from covdisc_like.numerics.legendre import even_ells, legendre_table, triple_means
from covdisc_like.numerics.spline import spline_matrix

# Gauss panels of this order resolve this many radians.
_PANEL_ORDER, _PANEL_PHASE = 16, 20.0
# The power itself oscillates in k no faster than a correlation at this separation does.
_WIGGLE_SCALE = 130.0
# The integral over k ends at this over the width of the narrowest bin, within the bounds.
_REACH, _REACH_BOUNDS = 15.0, (3.0, 10.0)
# Sharp wedges are summed to ℓ = this over their width in μ, within the bounds.
_WEDGE_DEGREE, _WEDGE_DEGREE_BOUNDS = 24, (72, 160)
# The window adds about this many to the highest multipole of a smooth filter.
_WINDOW_DEGREE = 12
# The multipoles of P² are kept to this one.
_SQUARE_ELL_MAX = 12
_BLOCK_VALUES = 2**22


class LocalXiCovariance:
    """The covariance as a linear function of the multipoles of P and of P², on a grid in k.

    Parameters
    ----------
    windows : (4, bin, ell)
        The multipoles of Q_W, Q_𝒲, Q_× and Q_𝒮, each averaged over the shells.
    bins, filters
        The shells in Mpc/h, and the multipoles or wedges.
    k, power_ells
        Where the power is given. It is a cubic spline in k.
    cache
        The cache's folder, True for the usual one, or False for none.
    """

    def __init__(
        self,
        windows: Array,
        bins: Bins,
        filters: Filters,
        k: Array,
        power_ells: Sequence[int],
        *,
        cache: CacheFolder = True,
    ) -> None:
        square_ells = even_ells(min(2 * power_ells[-1], max(power_ells[-1], _SQUARE_ELL_MAX)))
        self._size = len(bins) * len(filters)
        self._upper = np.triu_indices(self._size)
        check_kernel_bytes(8.0 * self._upper[0].size * k.size * len((*power_ells, *square_ells)))

        def build() -> Arrays:
            return _couplings(windows, bins, filters, k, square_ells, power_ells)

        key = [windows, bins.lower, bins.upper, filters.series, filters.lower, filters.upper, k]
        stored = cached("xi-kernel", [*key, power_ells], build, folder=cache)
        self._couplings, self._noise = stored["couplings"], stored["noise"]

        mu, weights = mu_quadrature(np.array([0.0, 1.0]), 4 * power_ells[-1])
        self._to_angles = legendre_table(power_ells, mu).T
        self._to_square = legendre_table(square_ells, mu) * weights
        self._to_square *= 2 * np.array(square_ells)[:, None] + 1

    def __call__(self, power: Array) -> Array:
        """The matrix (point, point) for the power (ell, k)."""
        square = self._to_square @ (self._to_angles @ power) ** 2
        spectra = np.concatenate([square, power], axis=None, dtype=self._couplings.dtype)
        values = spectra @ self._couplings + self._noise
        matrix = np.empty((self._size, self._size))
        matrix[self._upper] = matrix.T[self._upper] = values
        return matrix

    def in_single_precision(self) -> Self:
        """Twice as fast, since its time goes on reading the couplings."""
        single = copy(self)
        single._couplings = self._couplings.astype(np.float32)
        return single


def radial_quadrature(end: float, reach: float) -> tuple[Array, Array]:
    """Nodes and weights for ∫ k² dk / 2π² up to `end`, of the power times waves e^(ik `reach`)."""
    count = int(np.ceil(end * (reach + _WIGGLE_SCALE) / _PANEL_PHASE))
    edges = np.linspace(0, end, count + 1)
    nodes, lengths = gauss_panels(np.insert(edges, 1, edges[1] / 4), _PANEL_ORDER)
    return nodes, lengths * nodes**2 / (2 * np.pi**2)


def shell_bessels(bins: Bins, ells: Sequence[int], k: Array) -> Array:
    """i^ℓ times the mean of j_ℓ(ks) over each shell, with shape (ell, bin, k); k must rise."""
    # In blocks, because low k need far fewer nodes in a shell.
    parts = [bessel_moments(bins, ells, k[block])[:, :, 0] for block in blocks(k.size, 128)]
    signs = (-1.0) ** (np.array(ells) // 2)
    return signs[:, None, None] * np.concatenate(parts, axis=-1).swapaxes(0, 1)


def _couplings(
    windows: Array,
    bins: Bins,
    filters: Filters,
    k: Array,
    square_ells: Sequence[int],
    power_ells: Sequence[int],
) -> Arrays:
    """The upper triangle of the matrix: for each value of P² and of P, and for the shot noise."""
    degree = _degree(filters)
    ells, size = even_ells(degree), len(bins) * len(filters)
    rows, columns = np.triu_indices(size)
    mu, mu_weights = filters.quadrature(2 * degree + 2 * _WINDOW_DEGREE)
    field, signal, cross, noise = windows @ even_legendre(2 * windows.shape[-1] - 2, mu)
    pairs = filters(mu)[:, None] / field  # N inside its shell: (component, bin, mu)
    to_multipoles = (even_legendre(degree, mu) * mu_weights).T * (2 * np.array(ells) + 1)

    end = min(k[-1], float(np.clip(_REACH / bins.widths.min(), *_REACH_BOUNDS)))
    nodes, weights = radial_quadrature(end, 2 * bins.upper[-1])
    check_operations(4.0 * nodes.size * size**2 * len(square_ells) * (len(ells) + k.size))
    bessels = shell_bessels(bins, ells, nodes).T
    from_grid = spline_matrix(k, nodes) * weights[:, None]

    def transformed(angular: Array, block: slice) -> Array:
        """The multipoles (k, point, ell) of the Fourier transform of each shell's function of μ."""
        return (bessels[block, None] * (angular @ to_multipoles)).reshape(-1, size, len(ells))

    terms = [(signal, ell) for ell in square_ells] + [(2 * cross, ell) for ell in power_ells]
    couplings = np.zeros((len(terms), k.size, rows.size))
    for coupling, (window, ell) in zip(couplings, terms, strict=True):
        means = triple_means([ell], ells, ells)[0]
        for block in blocks(nodes.size, _BLOCK_VALUES // size**2):
            windowed, plain = transformed(pairs * window, block), transformed(pairs, block)
            products = windowed @ (plain @ means).swapaxes(1, 2)
            coupling += from_grid[block].T @ (
                products[:, rows, columns] + products[:, columns, rows]
            )

    # Shot noise alone joins only points that share a shell.
    within = np.einsum("aim,bim,im,m->iab", pairs, pairs, noise, mu_weights)
    shot = 2 * np.einsum("iab,ij->aibj", within, np.diag(1 / bins.volumes())).reshape(size, size)
    return {"couplings": couplings.reshape(-1, rows.size), "noise": shot[rows, columns]}


def _degree(filters: Filters) -> int:
    """The highest multipole of N that is kept."""
    if filters.is_smooth:
        return filters.degree + _WINDOW_DEGREE
    wanted = _WEDGE_DEGREE / (filters.upper - filters.lower).min()
    return 2 * round(np.clip(wanted, *_WEDGE_DEGREE_BOUNDS) / 2)
