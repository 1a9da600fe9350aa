"""What is done when the connected part makes the total covariance indefinite."""

import logging

import numpy as np

from covdisc_like.numerics.arrays import Array

log = logging.getLogger(__name__)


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
    sigma[sigma == 0] = 1
    values, vectors = np.linalg.eigh(connected / np.outer(sigma, sigma))
    if warn:
        log.warning(
            "The analytic connected part made the covariance indefinite, so the directions in "
            "which it is negative were dropped; in the worst it was %.2g times the disconnected "
            "variance. Perturbation theory fails for these parameters or scales: check b1 and the "
            "linear spectrum, leave out the trispectrum, or lower the largest k.",
            values[0],
        )
    factors = sigma[:, None] * vectors * np.sqrt(values.clip(0))
    return factors @ factors.T
