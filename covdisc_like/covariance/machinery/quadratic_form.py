"""The covariance as a quadratic form in channel amplitudes: the one step of a refresh."""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np

from covdisc_like.numerics.arrays import Array


class QuadraticForm:
    """C = A + Aᵀ + `noise`, where A sums two sets of couplings.

    `far`, of shape (bin, mean channel, bin, L), couples the bin means of all pairs of bins.
    `near`, of shape (bin, channel, offset, channel), adds the variation of the power inside the
    bins, for neighbours only. Both are halved wherever A and Aᵀ would count a term twice.
    `turning`, of shape (pair, component, component, bin, offset), is what a curved sky adds between
    neighbours for each of the `pairs` of sources; see `curved_sky.Turning`.
    The arithmetic is done in their precision.
    """

    def __init__(
        self,
        far: Array,
        near: Array,
        noise: Array,
        turning: Array,
        *,
        means: np.ndarray,
        pairs: Sequence[tuple[int, int]],
    ) -> None:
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

        self._turning = turning.reshape(len(turning), n_components**2, n_bins * n_offsets)
        # Where the two factors of each term are in the sources, of shape (source, bin).
        first, second = n_bins * np.array(pairs, dtype=int).reshape(-1, 2).T[..., None]
        self._factors = np.array([first + i[:, 0, :, 0].ravel(), second + j[:, 0, :, 0].ravel()])

    def __call__(self, amplitudes: Array, sources: Array) -> Array:
        """The matrix for amplitudes (bin, component, channel) and sources (source, bin)."""
        amplitudes = amplitudes.astype(self._far.dtype, copy=False)
        half = self._of_means(amplitudes.take(self._means, axis=2))
        neighbours = self._of_neighbours(amplitudes)
        if self._turning.size:
            n_bins, n_components, _ = amplitudes.shape
            first, second = sources.astype(self._far.dtype, copy=False).take(self._factors)
            turning = np.einsum("pcn,pn->cn", self._turning, first * second)
            turning = turning.reshape(n_components, n_components, n_bins, -1).transpose(2, 0, 3, 1)
            neighbours.reshape(turning.shape)[...] += turning
        half.ravel()[self._targets] += neighbours.ravel()
        matrix = half + half.T
        matrix += self._noise
        return matrix.astype(float, copy=False)

    def in_single_precision(self) -> Self:
        single = copy(self)
        for name in ("_far", "_near", "_noise", "_turning"):
            setattr(single, name, getattr(self, name).astype(np.float32))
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
