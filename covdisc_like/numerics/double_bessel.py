"""The double Bessel quadrature of Li et al. (2019), and bin averages of its results."""

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.errors import InputError
from covdisc_like.limits import check_kernel_bytes
from covdisc_like.numerics.arrays import Array, frozen_array, frozen_grid
from covdisc_like.numerics.bessel import blocks
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.hankel import LogGrid

# A sharp end at the Nyquist frequency leaves G alternating from point to point, by as much as its
# own size at small y. Bin averages hide that, but the unbinned values would be useless.
_FADE = 0.2


def double_bessel(
    x: ArrayLike,
    values: ArrayLike,
    orders: tuple[float, float],
    *,
    spherical: bool = False,
    y_range: tuple[float, float] = (0, np.inf),
) -> tuple[Array, Array]:
    """y and G(y, y') = ∫ x dx F(x) J_ν(xy) J_ν'(xy'), or ∫ x² dx F j_ν j_ν' if `spherical`.

    F has the `values` on the logarithmic grid `x`, and is zero outside it. y is the part within
    `y_range` of a grid with the same step Δ, from about 1 / x_max to 1 / x_min. With H the Hankel
    matrices of FFTLog, G = H_ν diag(F) H_ν' / (Δ y y'). Where the peak of G at y = y' is narrower
    than the grid, the result is G smoothed over a step. This is section 3 of the paper.

    Parameters
    ----------
    x, values : array of shape (x,)
        The grid, even in ln x, and F on it.
    orders : (float, float)
        ν and ν'.
    spherical : bool
        Whether the Bessel functions are the spherical ones.
    y_range : (float, float)
        The least and the greatest y, in the inverse unit of x.

    Returns
    -------
    y : array of shape (y,)
        The grid, in the inverse unit of x.
    G : array of shape (y, y)
        The integral at each pair of its points.
    """
    x = frozen_grid(x, "x")
    values = frozen_array(values, "F", shape=x.shape)
    if x[0] == 0 or not np.allclose(np.diff(np.log(x)), np.log(x[1] / x[0]), rtol=1e-3, atol=0):
        raise InputError("x must be positive and evenly spaced in ln x, as from numpy.geomspace.")
    if len(orders) != 2 or not all(0 <= order < np.inf for order in orders):
        raise InputError(f"orders must be two numbers that are not negative, but is {orders}.")
    step = float(np.log(x[-1] / x[0]) / (x.size - 1))
    # The column of H for y reaches x = π / (Δ y). Zeros keep it from wrapping round to small x.
    grid = LogGrid.covering(x[0], x[-1] * max(1, 4 * np.pi / step), step, fade=_FADE)
    chosen = np.flatnonzero((grid.y >= y_range[0]) & (grid.y <= y_range[1]))
    chosen = chosen[chosen >= grid.size - x.size]
    if not chosen.size:
        raise InputError(f"The range {y_range} holds no y between 1 / x_max and 1 / x_min.")
    check_kernel_bytes(16.0 * chosen.size**2)

    left, right = (order + 0.5 * spherical for order in orders)
    padded = np.pad(values, (0, grid.size - x.size))
    rows = grid.hankel_matrix(left)
    result = np.empty((chosen.size, chosen.size))
    for block in blocks(chosen.size, 2**18 // grid.size):
        result[block] = grid.hankel(right, rows[chosen[block]] * padded)[:, chosen]
    y = grid.y[chosen]
    scale = np.sqrt(np.pi / 2 / y) / y if spherical else 1 / y
    return y, result * np.outer(scale, scale / step)


def spline_bin_weights(x: ArrayLike, bins: Bins, *, dimension: int = 3) -> Array:
    """The matrix A, of shape (bin, x), that averages the cubic spline through f(x) in each bin.

    The weight is x^(dimension - 1). A @ f bins a function, and A @ G @ A.T a covariance, as
    in section 2.5 of the paper.

    Parameters
    ----------
    x : array of shape (x,)
        Four or more rising points that cover the bins.
    bins : Bins
        In the unit of x.
    dimension : int
        1, 2 or 3, for intervals, rings or shells.

    Returns
    -------
    array of shape (bin, x)
        The matrix A, which has no unit.
    """
    from scipy.interpolate import BSpline, make_interp_spline
    from scipy.sparse.linalg import spsolve

    x = frozen_grid(x, "x")
    if x.size < 4 or dimension not in (1, 2, 3):
        raise InputError("A spline average needs four or more points, in 1, 2 or 3 dimensions.")
    # As for a power spectrum, the innermost tenth of a bin that starts at zero may be missing.
    if (bins.lower[0] or 0.1 * bins.upper[0]) < x[0] or bins.upper[-1] > x[-1]:
        raise InputError(
            f"The bins run from {bins.lower[0]:g} to {bins.upper[-1]:g}, past the grid from "
            f"{x[0]:g} to {x[-1]:g}."
        )
    knots = make_interp_spline(x, np.zeros(x.size)).t
    averages = np.empty((len(bins), x.size))
    for row, low, high in zip(averages, bins.lower, bins.upper, strict=True):
        edges = np.unique(np.r_[low, x.clip(low, high), high])
        nodes, weights = Bins.from_edges(edges).quadrature(3, dimension)
        weights *= np.diff(edges**dimension)[:, None] / (high**dimension - low**dimension)
        row[:] = weights.ravel() @ BSpline.design_matrix(nodes.ravel().clip(x[0]), knots, 3)
    collocation = BSpline.design_matrix(x, knots, 3)
    return np.asarray(spsolve(collocation.T, averages.T)).T.reshape(averages.shape)
