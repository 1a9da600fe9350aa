"""Cubic splines that need no slow import, and the fine table in ln k that models look up."""

import numpy as np
from scipy.linalg import solve_banded

from covdisc_like.numerics.arrays import Array

# Straight lines between these rows follow the acoustic wiggles to a few parts in a million.
TABLE_LOG_K, TABLE_STEP = np.linspace(np.log(2e-5), np.log(4.0), 8192, retstep=True)
TABLE_K = np.exp(TABLE_LOG_K)


class NaturalSpline:
    """The natural cubic spline through `y`, of shape (..., x). It is flat past its ends."""

    def __init__(self, x: Array, y: Array) -> None:
        self._x, self._y = x, y
        self._steps = steps = np.diff(x)
        bands = np.array([steps[:-1], 2 * (steps[:-1] + steps[1:]), steps[1:]])
        kinks = 6 * np.diff(np.diff(y) / steps)
        inner = solve_banded((1, 1), bands, kinks.reshape(-1, x.size - 2).T)
        self._curvature = np.zeros(y.shape)
        self._curvature[..., 1:-1] = inner.T.reshape(kinks.shape)

    def __call__(self, points: Array) -> Array:
        x, y, curvature = self._x, self._y, self._curvature
        points = np.clip(points, x[0], x[-1])
        row = np.searchsorted(x[1:-1], points)
        next_row, step = row + 1, self._steps.take(row)
        after = (points - x.take(row)) / step
        before = 1 - after
        bend = (1 + before) * curvature.take(row, -1) + (1 + after) * curvature.take(next_row, -1)
        chord = before * y.take(row, -1) + after * y.take(next_row, -1)
        return chord - step**2 / 6 * before * after * bend


def natural_spline(x: Array, y: Array, points: Array) -> Array:
    return NaturalSpline(x, y)(points)
