"""The checks that every covariance passes, whatever its format."""

import logging
from pathlib import Path

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array

log = logging.getLogger(__name__)

# |C_ij - C_ji| in units of sqrt(C_ii C_jj): rounding; and more than any published approximation.
_ROUNDING_ASYMMETRY = 1e-4
_MAX_ASYMMETRY = 0.2


def checked_covariance(matrix: Array, path: Path) -> Array:
    """A square, finite matrix with a positive diagonal, with its two triangles averaged."""
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"A covariance must be a square matrix, but has shape {matrix.shape}.")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"Row {row + 1}, column {column + 1} is {matrix[row, column]}.")
    variances = np.diag(matrix)
    if variances.min() <= 0:
        row = np.flatnonzero(variances <= 0)[0]
        raise InputError(f"The variance in row {row + 1} is {variances[row]:g}, not positive.")
    if np.tril(matrix, -1).any() != np.triu(matrix, 1).any():
        raise InputError("The matrix is not symmetric: only one triangle is filled in.")
    sigma = np.sqrt(variances)
    with np.errstate(over="ignore"):
        asymmetry = np.abs(matrix - matrix.T) / sigma / sigma[:, None]
    row, column = np.unravel_index(asymmetry.argmax(), matrix.shape)
    finding = (
        f"({row + 1}, {column + 1}) and ({column + 1}, {row + 1}) differ by "
        f"{asymmetry.max():.2g} in correlation"
    )
    if asymmetry.max() > _MAX_ASYMMETRY:
        raise InputError(f"The matrix is not symmetric: elements {finding}.")
    if asymmetry.max() > _ROUNDING_ASYMMETRY:
        log.warning(f"{path} is only roughly symmetric: elements {finding}. Using their mean.")
    return matrix / 2 + matrix.T / 2 if asymmetry.any() else matrix
