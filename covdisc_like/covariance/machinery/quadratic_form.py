"""The covariance as a quadratic form in channel amplitudes: the one step of a refresh."""

from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np

from covdisc_like.numerics.arrays import Array


class FormArrays(NamedTuple):
    """The couplings of C = A + Aᵀ + `noise`, halved wherever A and Aᵀ would count a term twice.

    Attributes
    ----------
    far : (bin, mean channel, bin, L)
        Couples the bin means of all pairs of bins.
    noise : (point, point)
        The P_shot² term.
    near : (bin, channel, offset, channel)
        Adds the variation of the power inside the bins, between a bin and the next few.
    turning : (pair, component, component, bin, offset)
        What a curved sky adds between a bin and the last few; see `curved_sky.Turning`.
    """

    far: Array
    noise: Array
    near: Array
    turning: Array

    @property
    def reach(self) -> int:
        """Bins that are fewer than this apart are neighbours."""
        return self.near.shape[2]

    def in_single_precision(self) -> Self:
        single: list[Any] = [array.astype(np.float32) for array in self]
        return type(self)(*single)


class QuadraticForm:
    """Evaluates `arrays`, in their own precision.

    `means` lists the channels that are bin means, and `pairs` the sources of each turning term.
    """

    def __init__(
        self, arrays: FormArrays, means: np.ndarray, pairs: Sequence[tuple[int, int]]
    ) -> None:
        n_bins, n_channels, n_offsets, _ = arrays.near.shape
        size = len(arrays.noise)
        n_components = size // n_bins
        # Each component meets these as a vector. For a matrix of so few rows, BLAS would spend
        # most of its time on copying them.
        self._far = arrays.far.reshape(n_bins, 1, len(means), -1)
        self._near = arrays.near.reshape(n_bins, 1, n_channels, -1)
        self._turning = arrays.turning.reshape(len(pairs), n_components**2, n_bins * n_offsets)
        self._noise, self._means, self._n_orders = arrays.noise, means, arrays.far.shape[-1]

        # Bin j meets bin i = j - offset. Where that is negative it wraps to a coupling past the
        # last bin, which is zero.
        j, row, offset, column = np.indices((n_bins, n_components, n_offsets, n_components))
        i = (j - offset) % n_bins
        self._regrouped = ((i * n_components + row) * n_offsets + offset)[..., 0].ravel()
        self._targets = ((row * n_bins + i) * size + column * n_bins + j).ravel()
        # Where the two factors of each turning term are, in the flattened sources.
        first, second = n_bins * np.array(pairs, dtype=int).reshape(-1, 2).T[..., None]
        self._factors = np.array([first + i[:, 0, :, 0].ravel(), second + j[:, 0, :, 0].ravel()])

    def __call__(self, amplitudes: Array, sources: Array) -> Array:
        """The matrix for amplitudes (bin, component, channel) and sources (source, bin)."""
        amplitudes = amplitudes.astype(self._far.dtype, copy=False)
        # In a chain each array costs its first touch, so they are ordered to reuse freed memory.
        neighbours = self._of_neighbours(amplitudes)
        if self._turning.size:
            n_bins, n_components, _ = amplitudes.shape
            first, second = sources.astype(self._far.dtype, copy=False).take(self._factors)
            turning = np.einsum("pcn,pn->cn", self._turning, first * second)
            turning = turning.reshape(n_components, n_components, n_bins, -1).transpose(2, 0, 3, 1)
            neighbours.reshape(turning.shape)[...] += turning
        half = self._of_means(amplitudes.take(self._means, axis=2))
        np.add.at(half.ravel(), self._targets, neighbours.ravel())
        matrix = half + half.T
        del half
        matrix += self._noise
        return matrix.astype(float, copy=False)

    def _of_means(self, means: Array) -> Array:
        n_bins, n_components, _ = means.shape
        size = n_bins * n_components
        # Writing through swapped axes puts each product in order without a copy.
        rows = np.empty((n_components, n_bins, self._far.shape[-1]), means.dtype)
        np.matmul(means[:, :, None], self._far, out=rows.swapaxes(0, 1)[:, :, None])
        half = np.empty((n_components, n_bins, size), means.dtype)
        by_column = rows.reshape(size, n_bins, -1).transpose(1, 2, 0)
        np.matmul(means[..., : self._n_orders], by_column, out=half.swapaxes(0, 1))
        return half.reshape(size, size)

    def _of_neighbours(self, amplitudes: Array) -> Array:
        n_bins, _, n_channels = amplitudes.shape
        rows = (amplitudes[:, :, None] @ self._near).reshape(-1, n_channels)
        rows = rows.take(self._regrouped, axis=0).reshape(n_bins, -1, n_channels)
        return rows @ amplitudes.swapaxes(1, 2)
