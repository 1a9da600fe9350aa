"""Carrying a model's multipoles past the wavenumbers at which it makes sense."""

from collections.abc import Sequence

import numpy as np

from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.legendre import legendre_table
from covdisc_like.numerics.power import Power

LAST_K = 100.0  # h/Mpc
# About that of galaxies near k = 1, once their shot noise is taken out.
SLOPE = -2.0
# Acoustic wiggles lift the monopole by less than this factor.
_ALLOWED_RISE = 1.1
_ROWS_PER_E_FOLD = 25
# Where a galaxy monopole has the linear shape, in h/Mpc.
_LINEAR_RANGE = (0.01, 0.1)
# Random velocities of about this dispersion, in Mpc/h, cancel the anisotropy of the infall.
_VELOCITY_DISPERSION = 4.0


def continued(power: Power, *, trusted_k: float) -> tuple[Power, float]:
    """The power continued to LAST_K as k^SLOPE at every μ, and the k at which that begins.

    That is the table's last k, unless the model goes astray above `trusted_k`: a polynomial in k
    soon turns upwards, or makes P(k, μ) negative. Then it is the last k before that.
    """
    beyond = np.flatnonzero(power.k >= min(trusted_k, power.k[-1]))
    values = power.values[:, beyond]
    by_angle = legendre_table(power.ells, np.linspace(0, 1, 41)).T @ values
    is_rising = values[0] > _ALLOWED_RISE * np.minimum.accumulate(values[0])
    astray = np.flatnonzero((by_angle.min(axis=0) < 0) | is_rising)
    last = beyond[max(astray[0] - 1, 0)] if astray.size else beyond[-1]

    join = float(power.k[last])
    count = max(0, int(np.ceil(_ROWS_PER_E_FOLD * np.log(LAST_K / join))))
    tail = np.geomspace(join, LAST_K, count + 1)[1:]
    k = np.append(power.k[: last + 1], tail)
    falling = np.outer(power.values[:, last], (tail / join) ** SLOPE)
    return Power(k, np.hstack([power.values[:, : last + 1], falling]), power.ells), join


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
