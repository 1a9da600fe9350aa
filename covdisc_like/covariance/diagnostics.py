"""Ways to judge a covariance: its signal-to-noise, its definiteness, and a simpler window."""

import logging
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular
from scipy.linalg.lapack import dpotrf

from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array, frozen_array
from covdisc_like.window.window import EffectiveVolumes, Window

log = logging.getLogger(__name__)

# An eigenvalue of a correlation matrix that is smaller than this is zero to within round-off.
_ROUND_OFF = 1e-9


def cumulative_signal_to_noise(signal: ArrayLike, covariance: ArrayLike) -> Array:
    """S/N = (Pᵀ C⁻¹ P)^½ of the first 1, 2, ... bins, as in section 5.1.1 of the paper.

    Parameters
    ----------
    signal : array of shape (bin,) or (component, bin)
        P, of one multipole or wedge, or of several taken together.
    covariance : array of shape (point, point)
        C, in the square of the unit of P, ordered by component, then by bin.

    Returns
    -------
    array of shape (bin,)
        The signal-to-noise ratio up to each bin.
    """
    rows = np.atleast_2d(signal)
    rows = frozen_array(rows, "The signal", shape=rows.shape[-2:])
    matrix = frozen_array(covariance, "The covariance", shape=(rows.size, rows.size))
    # Ordered by bin, each leading block of the Cholesky factor is the factor of the bins so far.
    order = np.arange(rows.size).reshape(rows.shape).T.ravel()
    factor, failed = dpotrf(matrix[np.ix_(order, order)], lower=True)
    if failed:
        raise InputError("The covariance is not positive definite, so it has no signal-to-noise.")
    whitened = solve_triangular(factor, rows.T.ravel(), lower=True)
    return np.sqrt(np.cumsum(whitened**2)[len(rows) - 1 :: len(rows)])


def one_shape(window: Window) -> Window:
    """The window with Q_× = P_shot Q_𝒲 and Q_𝒮 = P_shot² Q_𝒲, so that C ∝ (P + P_shot)² Q_𝒲.

    This common approximation is here for comparison; it is wrong wherever n̄ varies. Like a
    version 1 window, the result gets the paper's equations.

    Parameters
    ----------
    window : Window
        A measured window.

    Returns
    -------
    Window
        The simpler window.
    """
    shot_noise, volume = window.shot_noise, window.volumes.signal
    return replace(
        window,
        cross=shot_noise * window.signal,
        noise=shot_noise**2 * window.signal,
        measured_volumes=EffectiveVolumes(volume, volume, volume),
        sights=None,
        version=1,
    )


def warn_unless_positive(matrix: Array) -> Array:
    """Return the covariance, after a warning if it is singular or has a negative eigenvalue."""
    scale = np.sqrt(np.abs(matrix.diagonal()))
    scale[scale == 0] = 1
    correlation = matrix / scale / scale[:, None]
    margin = _ROUND_OFF * np.eye(len(matrix))
    if not dpotrf(correlation - margin, clean=False)[1]:
        return matrix
    if not dpotrf(correlation + margin, clean=False)[1]:
        log.warning(
            "The covariance is singular: some of its data points are combinations of the others, "
            "as when bins are finer than the survey resolves, or wedges outnumber multipoles."
        )
    else:
        log.warning(
            "The covariance is not positive definite: its correlation matrix has the eigenvalue "
            "%.2g, so do not invert it. Use wider bins, fewer multipoles or wedges, or a window "
            "with more multipoles and more pairs; and check that the power plus the shot noise is "
            "positive.",
            np.linalg.eigvalsh(correlation)[0],
        )
    return matrix
