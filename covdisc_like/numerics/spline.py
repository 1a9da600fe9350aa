"""Cubic spline interpolation as a matrix, so that it can be folded into other linear maps."""

from collections.abc import Sequence

import numpy as np

from covdisc_like.numerics.arrays import Array


def spline_matrix(grid: Array, points: Array) -> Array:
    """Weights (*points.shape, grid) that interpolate values on `grid` to `points`."""
    from scipy.interpolate import CubicSpline

    return CubicSpline(grid, np.eye(grid.size))(points)


def power_law_matrix(grid: Array, points: Array, powers: Sequence[float], fitted: slice) -> Array:
    """Weights (point, grid) that continue values on `grid` as a sum of these powers.

    The sum is a least-squares fit to the `fitted` part of the grid.
    """
    unit = grid[fitted][0]
    at_grid, at_points = (np.power.outer(x / unit, powers) for x in (grid[fitted], points))
    matrix = np.zeros((points.size, grid.size))
    matrix[:, fitted] = at_points @ np.linalg.pinv(at_grid)
    return matrix
