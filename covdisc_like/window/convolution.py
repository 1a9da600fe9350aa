"""The expectation of the power spectrum estimator: P_ℓ convolved with the window, in bins.

    ⟨P̂_ℓ(k)⟩ = (-i)^ℓ / W0 ∫d³s j_ℓ(ks) [Q_W ξ]_ℓ(s),   ξ_ℓ(s) = i^ℓ ∫k²dk / 2π² P_ℓ(k) j_ℓ(ks).

That is the mean of section 2.1 of the paper, projected on multipoles.

The power is a piecewise polynomial, so both transforms reduce to moments of j_ℓ. Unlike FFTLog,
these stay exact for a narrow basis function at the ks of a thousand that a survey reaches.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.errors import InputError
from covdisc_like.io.cache import CacheFolder, cached
from covdisc_like.limits import check_kernel_bytes, check_matrix_size
from covdisc_like.numerics.arrays import Array, frozen_grid
from covdisc_like.numerics.bessel import (
    bessel_moments,
    bin_polynomials,
    blocks,
    window_quadrature,
)
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import checked_ells, even_ells, triple_means
from covdisc_like.numerics.power import Power
from covdisc_like.numerics.spline import spline_matrix
from covdisc_like.window.field import FieldWindow
from covdisc_like.window.window import Window, evaluate_table

# Power this far above the last bin reaches it only through the window's small separations,
_NEAR_K = 0.3
_SMALL_SEPARATION = 100.0
# and power this far above does not reach it at all.
_FAR_K = 10.0
# Knots closer than this, relative to k, differ only by round-off.
_SLIVER = 1e-8

# Columns of power at the given k, with shape (power ell or 1, *k.shape, column).
_Columns = Callable[[Array], Array]


def convolve(
    window: Window | FieldWindow | None,
    power: Power,
    bins: Bins,
    *,
    ells: Sequence[int] = (0, 2, 4),
) -> Array:
    """Convolve multipoles with the window, and average them in shells.

    This is the mean of the estimator in section 2.1 of the paper, projected on multipoles:

        ⟨P̂_ℓ(k)⟩ = (-i)^ℓ / W0 ∫d³s j_ℓ(ks) [Q_W ξ]_ℓ(s).

    Parameters
    ----------
    window : Window, FieldWindow or None
        The survey's window, or None for none.
    power : Power
        The unconvolved multipoles, in (Mpc/h)³.
    bins : Bins
        The shells of k, in h/Mpc.
    ells : sequence of int
        The multipoles of the result.

    Returns
    -------
    array of shape (ell, bin)
        The means of the estimator, in (Mpc/h)³.
    """
    ells = checked_ells(ells)
    check_matrix_size(len(bins), len(ells))
    power.check_covers(bins)
    knots = np.union1d(power.k, power.support)
    response = _response(window, bins, ells, power.ells, knots, lambda k: power(k)[..., None])
    return response.sum(axis=(2, 3))


def convolution_matrix(
    window: Window | FieldWindow | None,
    bins: Bins,
    k: ArrayLike,
    *,
    ells: Sequence[int] = (0, 2, 4),
    power_ells: Sequence[int] = (0, 2, 4),
    cache: CacheFolder = True,
) -> Array:
    """The matrix from unconvolved P_ℓ at `k` to convolved bin averages.

    It is the linear form of `convolve` (section 2.1 of the paper).

    Parameters
    ----------
    window : Window, FieldWindow or None
        The survey's window, or None for none.
    bins : Bins
        The shells of k, in h/Mpc.
    k : array of shape (k,)
        In h/Mpc. The power is a cubic spline through them, continued down to 0, and zero above.
    ells : sequence of int
        The multipoles of the result.
    power_ells : sequence of int
        The multipoles of the power.
    cache : bool, str or Path
        A folder for the matrix, True for the default one, or False for none.

    Returns
    -------
    array of shape (ell, bin, power ell, k)
        The matrix, which has no unit.
    """
    ells, power_ells = checked_ells(ells), checked_ells(power_ells, "power_ells")
    check_matrix_size(len(bins), len(ells))
    grid = frozen_grid(k, "The model's k")
    if grid[-1] < bins.upper[-1]:
        raise InputError(f"The model stops at k = {grid[-1]:g}, inside the bins. Cut the bins.")

    def build() -> dict[str, Array]:
        def columns(points: Array) -> Array:
            return spline_matrix(grid, points)[None]

        return {"matrix": _response(window, bins, ells, power_ells, np.union1d(0, grid), columns)}

    if window is None:
        return build()["matrix"]
    key = [window.s, window.field, window.w0, bins.lower, bins.upper, grid, ells, power_ells]
    return cached("convolution-matrix", key, build, folder=cache)["matrix"]


def _response(
    window: Window | FieldWindow | None,
    bins: Bins,
    ells: Sequence[int],
    power_ells: Sequence[int],
    knots: Array,
    columns: _Columns,
) -> Array:
    """Shape (ell, bin, power ell, column), for columns that are cubic between the knots."""
    if window is None:
        return _bin_averages(bins, ells, power_ells, knots, columns)
    split = min(bins.upper[-1] + _NEAR_K, knots[-1])
    top = min(bins.upper[-1] + _FAR_K, knots[-1])
    zones = [(_pieces(knots, knots[0], split), window.s, window.field)]
    if top > split * (1 + _SLIVER):
        s = np.union1d(window.s, np.arange(0.5, 2 * _SMALL_SEPARATION, 0.5))
        s = s[s <= min(2 * _SMALL_SEPARATION, window.s[-1])]
        faded = evaluate_table(window.s, window.field, s) * np.exp(-((s / _SMALL_SEPARATION) ** 4))
        zones.append((_pieces(knots, split, top), s, faded))
    return np.sum(
        [
            _convolve_zone(grid, table / window.w0, bins, ells, power_ells, pieces, columns)
            for pieces, grid, table in zones
        ],
        axis=0,
    )


def _pieces(knots: Array, lower: float, upper: float) -> Bins:
    """The range cut at the knots inside it."""
    edges = np.r_[lower, knots[(knots > lower) & (knots < upper)], upper]
    return Bins.from_edges(edges[np.diff(edges, append=np.inf) > _SLIVER * edges])


def _convolve_zone(
    grid: Array,
    table: Array,
    bins: Bins,
    ells: Sequence[int],
    power_ells: Sequence[int],
    pieces: Bins,
    columns: _Columns,
) -> Array:
    s, weights = window_quadrature(grid, table, bins.upper[-1] + pieces.upper[-1])
    n_columns = columns(pieces.upper[:1]).shape[-1]
    check_kernel_bytes(8 * s.size * (len(bins) * len(ells) + n_columns * len(power_ells)))

    xi = np.zeros((len(power_ells), n_columns, s.size))
    for block in blocks(len(pieces), 32):
        piece = pieces[block]
        k, k_weights = piece.quadrature(5)
        measure = k_weights * piece.volumes()[:, None] / (2 * np.pi) ** 3
        coefficients = (bin_polynomials(piece, k, 4) * measure[:, None]) @ columns(k)
        moments = bessel_moments(piece, power_ells, s, 4).swapaxes(0, 1)
        xi += coefficients.reshape(len(coefficients), -1, n_columns).mT @ moments.reshape(
            len(power_ells), -1, s.size
        )

    coupling = triple_means(ells, power_ells, even_ells(2 * len(table) - 2)) @ weights
    shells = bessel_moments(bins, ells, s)[:, :, 0]
    response = np.empty((len(ells), len(bins), len(power_ells), n_columns))
    for row, ell in enumerate(ells):
        for column, power_ell in enumerate(power_ells):
            factor = (2 * ell + 1) * (-1) ** ((ell + power_ell) // 2)
            weighted = shells[:, row] * (factor * coupling[row, column])
            response[row, :, column] = weighted @ xi[column].T
    return response


def _bin_averages(
    bins: Bins, ells: Sequence[int], power_ells: Sequence[int], knots: Array, columns: _Columns
) -> Array:
    averages = []
    for lower, upper, volume in zip(bins.lower, bins.upper, bins.volumes(), strict=True):
        pieces = _pieces(knots, lower, upper)
        k, weights = pieces.quadrature(3)
        measure = weights * pieces.volumes()[:, None] / volume
        averages.append(np.einsum("pn,lpnc->lc", measure, columns(k)))
    return np.equal.outer(ells, power_ells)[:, None, :, None] * np.array(averages)
