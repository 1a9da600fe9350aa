"""Trial spectra, and the tests by which a kernel judges what it may leave out."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import eigh
from scipy.linalg.lapack import dpotrf

from covdisc_like.numerics.arrays import Array

# P_ℓ in units of the shot noise, but for their shape in k: those of a sample like BOSS, and of a
# dense one whose growth rate is 1.25 times its bias.
TYPICAL = {0: 25.0, 2: 12.5, 4: 0.75}
EXTREME = {0: 250.0, 2: 300.0, 4: 42.0}


def trial_power(k: Array, ells: Sequence[int], shot_noise: float, sizes: dict[int, float]) -> Array:
    """A spectrum with the turnover, slope and wiggles of a galaxy sample."""
    x = k / 0.015
    wiggles = 1 + 0.07 * np.sin(105 * k) * np.exp(-((k / 0.2) ** 2))
    shape = (shot_noise or 1.0) * x / (1 + x**2) ** 1.1 * wiggles
    return np.array([shape * sizes.get(ell, 0.0) for ell in ells])


def positive_metric(matrix: Array) -> Array:
    """The matrix with enough of its diagonal added to measure errors in its null directions too."""
    for floor in (1e-4, 1e-3, 1e-2, 1e-1):
        metric = matrix + np.diag(floor * np.abs(matrix.diagonal()))
        if is_positive(metric):
            return metric
    return np.diag(np.abs(matrix.diagonal()))


def is_within(error: Array, margin: Array) -> bool:
    """Whether the error is smaller than the margin along every direction."""
    return is_positive(margin + error) and is_positive(margin - error)


def is_positive(matrix: Array) -> bool:
    return dpotrf(matrix.T, lower=True, clean=False)[1] == 0


def at_least(matrix: Array, floor: Array) -> Array:
    """The matrix, with its variance raised to that of `floor` along every axis where it is less.

    The axes are those that the two have in common. It is returned as it is, and not as a copy, if
    nothing is to be raised, or if `floor` is not positive definite.
    """
    if is_positive(matrix - floor) or not is_positive(floor):
        return matrix
    ratios, axes = eigh(matrix, floor)
    shortfall = floor @ axes[:, ratios < 1] * np.sqrt(1 - ratios[ratios < 1])
    return matrix + shortfall @ shortfall.T
