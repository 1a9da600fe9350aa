"""What is done when the connected part makes the total covariance indefinite."""

import logging

import numpy as np
from scipy.linalg.lapack import dpotrf

from covdisc_like.numerics.arrays import Array

log = logging.getLogger(__name__)

_ROUND_OFF = 1e-8


def positive_part(connected: Array, disconnected: Array, *, warn: bool = True) -> Array:
    """The connected part without the directions in which it is negative.

    Call this only if the sum of the two is not positive definite. The sum with the result is, if
    the disconnected part is. Directions are those of C_conn / √(C_disc,ii C_disc,jj).

    Parameters
    ----------
    connected, disconnected : (point, point)
        The two parts of the covariance.
    warn
        Whether to say in the log what was done.
    """
    sigma = np.sqrt(np.abs(disconnected.diagonal()))
    factors, lowest = positive_factors(connected, np.where(sigma > 0, sigma, 1.0))
    if warn:
        log.warning(
            "The analytic connected part made the covariance indefinite, so the directions in "
            "which it is negative were dropped; in the worst it was %.2g times the disconnected "
            "variance. Perturbation theory fails for these parameters or scales: check b1 and the "
            "linear spectrum, leave out the trispectrum, or lower the largest k.",
            lowest,
        )
    return factors.T @ factors


def positive_total(disconnected: Array, connected: Array) -> Array:
    """The sum of the two parts, with `positive_part` if the connected one makes it indefinite."""
    total = disconnected + connected
    if dpotrf(total, clean=False)[1] and not dpotrf(disconnected, clean=False)[1]:
        return disconnected + positive_part(connected, disconnected)
    return total


def positive_factors(matrix: Array, scale: Array) -> tuple[Array, float]:
    """Factors (rank, point) of the positive part of a matrix, and its lowest eigenvalue.

    The eigenvectors are those of the matrix over `scale` ⊗ `scale`; the largest comes first.
    """
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    kept = np.flatnonzero(values > _ROUND_OFF * np.abs(values).max())[::-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T * scale, float(values[0])
