"""The covariance as a quadratic form in channel amplitudes: the one step of a refresh."""

from copy import copy
from typing import Any, Self, cast

import numpy as np

from covdisc_like.numerics.arrays import Array


class QuadraticForm:
    """C = A + Aᵀ + `noise`, where A sums two sets of couplings.

    `far`, of shape (bin, mean channel, bin, L), couples the bin means of all pairs of bins.
    `near`, of shape (bin, channel, offset, channel), adds the variation of the power inside the
    bins, for neighbours only. Both are halved wherever A and Aᵀ would count a term twice.
    The arithmetic is done in their precision.
    """

    def __init__(self, far: Array, near: Array, noise: Array, means: np.ndarray) -> None:
        n_bins, n_channels, n_offsets, _ = near.shape
        size = len(noise)
        n_components = size // n_bins
        self._far = far.reshape(n_bins, len(means), -1)
        self._near = near.reshape(n_bins, n_channels, -1)
        self._noise, self._means, self._n_orders = noise, means, far.shape[-1]

        # Bin j meets bin i = j - offset. Where that is negative it wraps to a coupling past the
        # last bin, which is zero.
        j, row, offset, column = np.indices((n_bins, n_components, n_offsets, n_components))
        i = (j - offset) % n_bins
        self._regrouped = ((i * n_components + row) * n_offsets + offset)[..., 0].ravel()
        self._targets = ((row * n_bins + i) * size + column * n_bins + j).ravel()

    def __call__(self, amplitudes: Array) -> Array:
        """The matrix for amplitudes of shape (bin, component, channel)."""
        amplitudes = amplitudes.astype(self._far.dtype, copy=False)
        half = self._of_means(amplitudes.take(self._means, axis=2))
        half.ravel()[self._targets] += self._of_neighbours(amplitudes).ravel()
        matrix = half + half.T
        matrix += self._noise
        return matrix.astype(float, copy=False)

    def in_single_precision(self) -> Self:
        single = copy(self)
        single._far, single._near, single._noise = (
            cast(Any, array.astype(np.float32)) for array in (self._far, self._near, self._noise)
        )
        return single

    def _of_means(self, means: Array) -> Array:
        n_bins, n_components, _ = means.shape
        size = n_bins * n_components
        # Writing through swapped axes puts each product in order without a copy.
        rows = np.empty((n_components, n_bins, self._far.shape[-1]), means.dtype)
        np.matmul(means, self._far, out=rows.swapaxes(0, 1))
        half = np.empty((n_components, n_bins, size), means.dtype)
        by_column = rows.reshape(size, n_bins, -1).transpose(1, 2, 0)
        np.matmul(means[..., : self._n_orders], by_column, out=half.swapaxes(0, 1))
        return half.reshape(size, size)

    def _of_neighbours(self, amplitudes: Array) -> Array:
        n_bins, _, n_channels = amplitudes.shape
        rows = (amplitudes @ self._near).reshape(-1, n_channels).take(self._regrouped, axis=0)
        return rows.reshape(n_bins, -1, n_channels) @ amplitudes.swapaxes(1, 2).copy()
