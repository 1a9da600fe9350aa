"""A noisy covariance, drawn towards an expected one as far as its own noise asks."""

import numpy as np

from covdisc_like.numerics.arrays import Array

_MOST_FOLDS = 16
_LEAST_SHARE = 0.3


def matrix_power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * values**exponent) @ vectors.T


def cross_validated(samples: Array, expected: Array) -> Array:
    root, inverse_root = matrix_power(expected, 0.5), matrix_power(expected, -0.5)
    folds = np.array([part.mean(axis=0) for part in np.split(samples, _MOST_FOLDS)])
    folds = inverse_root @ folds @ inverse_root
    mean = folds.mean(axis=0)
    _, axes = np.linalg.eigh(len(folds) * mean - folds)
    values = np.einsum("fia,fij,fja->a", axes, folds, axes) / len(folds)
    axes = root @ np.linalg.eigh(mean)[1]
    return (axes * values.clip(_LEAST_SHARE)) @ axes.T
