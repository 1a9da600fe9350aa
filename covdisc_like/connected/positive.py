"""What is done when a connected part takes away nearly all the variance, or more."""

import logging

import numpy as np
from scipy.linalg.lapack import dpotrf

from covdisc_like.numerics.arrays import Array

log = logging.getLogger(__name__)

# The share of the disconnected variance that a connected part must leave in every direction. With
# less, the total may still be positive, but a few directions would decide a fit.
LEAST_SHARE = 0.3
_ROUND_OFF = 1e-8


def leaves_enough(disconnected: Array, connected: Array, share: float = LEAST_SHARE) -> bool:
    """Whether the total is at least this `share` of the disconnected part in every direction."""
    return not dpotrf((1 - share) * disconnected + connected, clean=False, overwrite_a=True)[1]


def positive_total(disconnected: Array, connected: Array, *, warn: bool = True) -> Array:
    """The sum of the two parts; without the connected one's negative directions, if it needs that.

    Directions are those of C_conn / √(C_disc,ii C_disc,jj). The result is positive definite if the
    disconnected part is. `warn` says whether to log what was done.
    """
    if leaves_enough(disconnected, connected) or dpotrf(disconnected, clean=False)[1]:
        return disconnected + connected
    factors, lowest = positive_factors(connected, np.sqrt(disconnected.diagonal()))
    if warn:
        log.warning(
            "The connected part made the covariance indefinite or nearly singular, so the "
            "directions in which it is negative were dropped; in the worst it was %.2g times the "
            "disconnected variance. It does not hold for this power or these scales: lower the "
            "largest k. For an analytic part, check b1 and the linear spectrum, or leave out the "
            "trispectrum.",
            lowest,
        )
    return disconnected + factors.T @ factors


def positive_factors(matrix: Array, scale: Array) -> tuple[Array, float]:
    """Factors (rank, point) of the positive part of a matrix, and its lowest eigenvalue.

    The eigenvectors are those of the matrix over `scale` ⊗ `scale`; the largest comes first.
    """
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    kept = np.flatnonzero(values > _ROUND_OFF * np.abs(values).max())[::-1]
    return (vectors[:, kept] * np.sqrt(values[kept])).T * scale, float(values[0])
