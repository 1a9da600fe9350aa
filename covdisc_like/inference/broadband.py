"""The free smooth power that a standard ruler is fitted with, and that is always integrated out.

It is part of the unconvolved power, so the window and the covariance see it. Each term is the
wiggle-free linear spectrum times a bounded function of k, which keeps it tame where no data are.
"""

import numpy as np

from covdisc_like.data.layout import XI, Layout
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array

# In h/Mpc. A spline with knots one wiggle apart cannot follow the wiggles.
KNOT_SPACING = 0.06
# The prior width of each spline, in units of the linear power. A galaxy's is 1 to 30 of those.
SPLINE_WIDTH = 1000.0
# For ξ: the σ of Gaussians in k, in h/Mpc, and their prior width. They change ξ only on scales of
# 1/σ and more, much as a quadratic in 1/s does, but unlike that they have a finite spectrum.
GAUSSIAN_SIGMAS = (0.008, 0.016, 0.032)
# Wider priors hardly move the alphas, but let noise into the power that the covariance is made of.
GAUSSIAN_WIDTH = 3.0


def broadband_terms(layout: Layout, linear: LinearPower, k: Array, ells: tuple[int, ...]) -> Array:
    """The power that each term adds at one standard deviation of its prior.

    Parameters
    ----------
    layout : Layout
        The fitted points. Only the multipoles that they measure get a broadband.
    linear : LinearPower
        The template.
    k, ells
        The model's wavenumbers in h/Mpc, and its multipoles.

    Returns
    -------
    array of shape (term, ell, k)
        In (Mpc/h)³.
    """
    smooth, terms = linear.no_wiggle(k), []
    for ell, used in layout.angles.measured(layout.used, ells).items():
        if not used.any():
            continue
        if layout.quantity == XI:
            shapes = GAUSSIAN_WIDTH * np.exp(-((k / np.c_[list(GAUSSIAN_SIGMAS)]) ** 2) / 2)
        else:
            low, high = layout.bins.lower[used].min(), layout.bins.upper[used].max()
            shapes = SPLINE_WIDTH * _cubic_splines(k, low, high)
        terms += [np.outer(np.equal(ells, ell), smooth * shape) for shape in shapes]
    return np.array(terms)


def _cubic_splines(k: Array, low: float, high: float) -> Array:
    """B-splines (spline, k) on even knots from `low` to `high`, each held constant beyond."""
    intervals = max(1, round((high - low) / KNOT_SPACING))
    position = np.interp(k, [low, high], [0, intervals])
    distance = np.abs(position - np.arange(-1, intervals + 2)[:, None])
    return (np.maximum(2 - distance, 0) ** 3 - 4 * np.maximum(1 - distance, 0) ** 3) / 6
