"""A noisy covariance, drawn towards an expected one as far as its own noise asks."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import isotonic_regression

from covdisc_like.numerics.arrays import Array

_MOST_GROUPS = 32
# No direction keeps less than this share of the variance that was expected.
_LEAST_SHARE = 0.3


def jackknife(function: Callable[[Array], Array], samples: Array) -> Array:
    """Tukey's pseudo-values: nearly independent estimates of a function of the samples' mean.

    There is one for each group of neighbouring samples, whose number must be even.
    """
    count = np.gcd(len(samples), _MOST_GROUPS)
    groups = np.mean(np.split(samples, count), axis=1)
    others = (groups.sum(axis=0) - groups) / (count - 1)
    return count * function(groups.mean(axis=0)) - (count - 1) * np.array([*map(function, others)])


def cross_validated(samples: Array, expected: Array) -> Array:
    """The mean of independent estimates (sample, n, n) of a covariance, with less of its noise.

    Noise spreads the eigenvalues of the mean, relative to `expected`, and a fit then leans on the
    directions whose variance came out low. So each variance is taken from samples that had no part
    in choosing its direction, and those that end up out of order are pooled. With little noise
    this changes nothing; with much, it gives a multiple of `expected`.
    """
    root, inverse_root = matrix_power(expected, 0.5), matrix_power(expected, -0.5)
    folds = inverse_root @ samples @ inverse_root
    total = folds.sum(axis=0)
    axes_of_others = np.linalg.eigh(total - folds)[1]
    held_out = np.einsum("fia,fij,fja->fa", axes_of_others, folds, axes_of_others)
    variances = isotonic_regression(held_out.mean(axis=0)).x.clip(_LEAST_SHARE)
    axes = root @ np.linalg.eigh(total)[1]
    return (axes * variances) @ axes.T


def calibrated(samples: Array, expected: Array, template: Array) -> Array:
    """`cross_validated`, with the variance that its own noise adds to the template's amplitude.

    A fit with noisy weights scatters more than it claims, most of all along the directions that
    stand out. The true scatter is that of each sample under the weights that the others give.
    """

    def fit(estimate: Array) -> tuple[Array, float]:
        weights = np.linalg.solve(estimate, template)
        return weights / (weights @ template), float(1 / (weights @ template))

    scatter = 0.0
    for index, held_out in enumerate(samples):
        weights, _ = fit(cross_validated(np.delete(samples, index, axis=0), expected))
        scatter += weights @ held_out @ weights / len(samples)
    estimate = cross_validated(samples, expected)
    return estimate + max(scatter - fit(estimate)[1], 0.0) * np.outer(template, template)


def matrix_power(matrix: Array, exponent: float) -> Array:
    """A power of a positive definite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**exponent) @ vectors.T
