"""The Fisher matrix of a posterior that is mostly a sum of squares, by finite differences."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from covdisc_like.numerics.arrays import Array

# A flat prior first counts for this little, which only keeps the matrix invertible.
_FAINT = 1e-6


def jacobian(function: Callable[[Array], Array], point: Array, steps: Array) -> Array:
    """The derivatives of a vector, with shape (parameter, entry)."""
    rises = [function(point + shift) - function(point - shift) for shift in np.diag(steps)]
    return np.array(rises) / (2 * steps[:, None])


def hessian(function: Callable[[Array], float], point: Array, steps: Array) -> Array:
    """The second derivatives of a number. It is evaluated up to two steps from the point."""
    shifts, result = np.diag(steps), np.empty((point.size, point.size))
    for i, j in combinations_with_replacement(range(point.size), 2):
        together, apart = shifts[i] + shifts[j], shifts[i] - shifts[j]
        bend = function(point + together) + function(point - together)
        bend -= function(point + apart) + function(point - apart)
        result[i, j] = result[j, i] = bend / (4 * steps[i] * steps[j])
    return result


def posterior_covariance(information: Array, prior_variances: Array, is_flat: np.ndarray) -> Array:
    """The inverse of the data's `information` plus the priors'.

    A flat prior says nothing of a parameter that the data measure well inside it. But where the
    error would exceed the prior's own standard deviation, it counts as a Gaussian of that width.
    """
    counts = ~is_flat
    while True:
        fisher = information + np.diag(np.where(counts, 1.0, _FAINT) / prior_variances)
        scale = np.outer(*2 * [np.sqrt(fisher.diagonal())])
        covariance = np.linalg.inv(fisher / scale) / scale
        excess = np.where(counts, 0.0, covariance.diagonal() / prior_variances)
        if excess.max() <= 1:
            return covariance
        counts[excess.argmax()] = True
