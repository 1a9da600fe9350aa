"""From the power spectrum to the correlation function in bins, as a matrix."""

from collections.abc import Sequence

import numpy as np
from scipy.special import erfc

from covdisc_like.covariance.xi_local import radial_quadrature, shell_bessels
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.spline import spline_matrix

# A model's grid, in h/Mpc: dense at the turnover, eight points to a baryon wiggle while those last,
# then in even steps of ln k.
_LOW_K = (0.0002, 0.0008, 0.002, 0.004, 0.007, 0.01, 0.0135, 0.017, 0.021, 0.025)
_WIGGLE_K = np.linspace(0.03, 0.3, 37)
_LOG_STEP, _LOG_STEP_GROWTH, _LARGEST_LOG_STEP = 0.025, 1.05, 0.06
# A continued spectrum ends here, in h/Mpc, and has a row for each such step in ln k.
LAST_K = 10.0
_TAIL_STEP = 0.15
# The continuation is fitted from this share of a model's last k up to that k.
_FITTED_FROM = 0.7
_TAIL_SLOPE, _TAIL_DEGREE = -2, 3
# The middle and the width of the fade, as shares of the k at which the integral ends.
_FADE_MIDDLE, _FADE_WIDTH = 0.5, 0.12
# Where a galaxy monopole has the linear shape, in h/Mpc.
_LINEAR_RANGE = (0.01, 0.1)
# Random velocities of about this dispersion, in Mpc/h, cancel the anisotropy of the infall.
_VELOCITY_DISPERSION = 4.0


def xi_grid(k_limit: float) -> Array:
    """Where to evaluate a model that ends at `k_limit`, which must be 0.5 h/Mpc or more."""
    k, step = [*_LOW_K, *_WIGGLE_K], _LOG_STEP
    while k[-1] * np.exp(1.5 * step) < k_limit:
        k.append(k[-1] * np.exp(step))
        # Even a long grid keeps enough rows for the fit of `continuation`.
        step = min(step * _LOG_STEP_GROWTH, _LARGEST_LOG_STEP)
    grid = np.array([*k, k_limit])
    grid.flags.writeable = False  # it is handed to users' own functions
    return grid


def xi_matrix(bins: Bins, k: Array, ells: Sequence[int]) -> Array:
    """The matrix (ell, bin, k) that takes P_ℓ, as a cubic spline through `k`, to

        ξ_ℓ(s_i) = i^ℓ ∫ k² dk / 2π²  j̄_ℓ(k s_i) P_ℓ(k) T(k),

    where j̄_ℓ is the mean of j_ℓ over the shell i. The Landy-Szalay ratio has no window in it.
    T is an error function that fades the power out before the last k, or before `LAST_K`. It is so
    smooth that it changes ξ only within about 40 / k_last of s = 0.
    """
    end = min(k[-1], LAST_K)
    nodes, weights = radial_quadrature(end, bins.upper[-1])
    weights = weights * erfc((nodes / end - _FADE_MIDDLE) / _FADE_WIDTH) / 2
    return (shell_bessels(bins, ells, nodes) * weights) @ spline_matrix(k, nodes)


def continuation(k: Array) -> tuple[Array, Array]:
    """A model's grid `k` continued to `LAST_K`, and the matrix (new k, k) that continues P_ℓ.

    Past its end the power is k⁻² times a cubic in ln k, which is fitted to the model's last rows.
    So it leaves the model with no step or kink, which would ring at every s, and in the end it
    falls much as the linear spectrum does.
    """
    count = int(np.ceil(np.log(LAST_K / k[-1]) / _TAIL_STEP))
    if count <= 0:
        return k, np.eye(k.size)
    longer = np.r_[k, np.geomspace(k[-1], LAST_K, count + 1)[1:]]
    x = np.log(longer / k[-1])
    terms = np.exp(_TAIL_SLOPE * x)[:, None] * np.vander(x, _TAIL_DEGREE + 1)
    fitted = np.flatnonzero(k >= _FITTED_FROM * k[-1])
    tail = np.zeros((longer.size, k.size))
    tail[:, fitted] = terms @ np.linalg.pinv(terms[fitted])
    # The fit takes over gradually, across the rows that it was made to.
    progress = (1 - x / np.log(_FITTED_FROM)).clip(0, 1)
    share = np.sin(np.pi / 2 * progress)[:, None] ** 2
    return longer, (1 - share) * np.eye(longer.size, k.size) + share * tail


def typical_shapes(k: Array, ells: Sequence[int], linear: LinearPower) -> Array:
    """What a galaxy sample's multipoles (ell, k) roughly are at any k, apart from their amplitudes.

    In redshift space, nonlinear growth and random velocities nearly cancel in the monopole, so it
    keeps the linear shape. The higher multipoles also fade, as exp(-k² σ²).
    """
    fading = np.exp(-((k * _VELOCITY_DISPERSION) ** 2))
    return linear(k) * np.where(np.equal(ells, 0)[:, None], 1.0, fading)


def linear_continuation(k: Array, ells: Sequence[int], k_max: float, linear: LinearPower) -> Array:
    """The matrix (ell, k, k) that gives a spectrum the shape of linear theory past `k_max`.

    Each of the `typical_shapes` takes its amplitude from k_max / 2 < k < k_max, and has taken over
    at 1.5 k_max. Before that, the monopole loses the constant by which it differs from the linear
    shape on large scales: ξ cannot see a constant, so a fit to ξ leaves it at any value.
    """
    anchor = (k >= k_max / 2) & (k <= k_max)
    share = np.sin(np.pi * (k / k_max - 1).clip(0, 0.5)) ** 2
    matrices = []
    for ell, shape in zip(ells, typical_shapes(k, ells, linear), strict=True):
        # Least squares in P / P_linear. A ridge keeps a shape that has faded out at zero.
        ratio = anchor * shape / linear(k)
        to_amplitude = ratio / linear(k) / (ratio @ ratio + 1e-6)
        matrix = np.diag(1 - share) + np.outer(share * shape, to_amplitude)
        matrices.append(matrix if ell else matrix @ _without_constant(k, linear))
    return np.array(matrices)


def _without_constant(k: Array, linear: LinearPower) -> Array:
    """The matrix that fits P = A P_linear + c on large scales, and subtracts c at every k."""
    weights = ((k >= _LINEAR_RANGE[0]) & (k <= _LINEAR_RANGE[1])) / linear(k)
    design = np.transpose([linear(k) * weights, weights])
    return np.eye(k.size) - np.linalg.pinv(design)[1] * weights
