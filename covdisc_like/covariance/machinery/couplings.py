"""The integrals over separation that couple one k bin to another.

A *channel* of a bin is one term of its Fourier transform: the shell average of j_L(ks) times one
of the bin's polynomials. Signal channels, (L, degree), carry the power; noise channels, (L, 0),
carry the shot noise. Two channels couple through ∫d³s Q(s): Q_𝒲, Q_× or Q_𝒮 as none, one or both
of them are noise.
"""

from collections.abc import Sequence

import numpy as np

from covdisc_like.limits import check_kernel_bytes
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bessel import bessel_moments, blocks, window_quadrature
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import triple_means
from covdisc_like.window.window import Window

_SEPARATION_BLOCK = 512


class Couplings:
    """Couplings of the channels: signal ones by L, then degree, followed by the noise ones."""

    def __init__(
        self,
        window: Window,
        bins: Bins,
        *,
        orders: Sequence[int],
        noise_orders: Sequence[int],
        degrees: int,
    ) -> None:
        tables = np.concatenate([window.signal, window.cross, window.noise])
        s, weights = window_quadrature(window.s, tables, 2 * bins.upper[-1])
        check_kernel_bytes(8 * len(orders) * s.size * (len(bins) * degrees + 3 * len(orders)))
        signs = (-1.0) ** (np.array(orders) // 2)
        angular = triple_means(orders, orders, window.ells) * np.outer(signs, signs)[..., None]
        by_window = weights.reshape(3, 1, len(window.ells), s.size)
        # (window, L, L', s), with the 2 / W0² of the covariance
        self._weights = 2 / window.w0**2 * angular @ by_window
        self._moments = bessel_moments(bins, orders, s, degrees)
        self._noise = [orders.index(order) for order in noise_orders]
        # (is noise, index of L, number of degrees) for each run of channels
        self._runs = [(0, index, degrees) for index in range(len(orders))]
        self._runs += [(1, index, 1) for index in self._noise]

    def of_means(self, window: int) -> Array:
        """Degree 0 with degree 0 under window 0, 1 or 2, with shape (bin, L, bin, L').

        Noise channels stand on the left for Q_×, and on both sides for Q_𝒮.
        """
        means = self._moments[:, :, 0]
        every = list(range(means.shape[1]))
        left, right = (self._noise if window > side else every for side in (0, 1))
        result = np.empty((len(means), len(left), len(means), len(right)))
        for row, first in enumerate(left):
            for column, second in enumerate(right):
                if left == right and column < row:
                    result[:, row, :, column] = result[:, column, :, row].T
                else:
                    weighted = means[:, first] * self._weights[window, first, second]
                    result[:, row, :, column] = weighted @ means[:, second].T
        return result

    def of_neighbours(self, start: int, stop: int) -> Array:
        """Bin i with bin i + d for start <= d < stop, with shape (bin, channel, d, channel)."""
        n_bins, _, _, n_s = self._moments.shape
        ends = np.cumsum([degrees for _, _, degrees in self._runs])
        n_signal = ends[-1] - len(self._noise)
        result = np.zeros((n_bins, ends[-1], stop - start, ends[-1]))
        weighted = np.empty((ends[-1], n_s))
        for i in range(n_bins - start):
            own, others = self._moments[i], self._moments[i + start : i + stop]
            for (is_noise, order, degrees), end in zip(self._runs, ends, strict=True):
                weights = self._weights[is_noise:, :, order]
                np.multiply(own, weights[0, :, None], out=weighted[:n_signal].reshape(own.shape))
                weighted[n_signal:] = own[self._noise, 0] * weights[1, self._noise]
                product = weighted @ others[:, order, :degrees].reshape(-1, n_s).T
                result[i, :, : len(others), end - degrees : end] = product.reshape(
                    ends[-1], -1, degrees
                )
        return result

    def covariance(self, amplitudes: Array) -> Array:
        """The matrix for amplitudes (bin, component, channel), with no coupling left out."""
        n_bins, n_orders, degrees, n_s = self._moments.shape
        signal = amplitudes[..., : n_orders * degrees].reshape(n_bins, -1, n_orders, degrees)
        noise = np.zeros((*signal.shape[:3], 1))
        noise[:, :, self._noise, 0] = amplitudes[..., n_orders * degrees :]
        size = n_bins * amplitudes.shape[1]
        total = np.zeros((size, size))
        for block in blocks(n_s, _SEPARATION_BLOCK):
            moments, weights = self._moments[..., block], self._weights[..., block]
            # (s, L, component and bin)
            transforms = [
                (part.swapaxes(1, 2) @ moments[:, :, : part.shape[-1]])
                .transpose(3, 1, 2, 0)
                .reshape(-1, n_orders, size)
                for part in (signal, noise)
            ]
            weights = np.moveaxis(weights, -1, 1)
            for side, transform in enumerate(transforms):
                coupled = weights[side] @ transforms[0] + weights[side + 1] @ transforms[1]
                total += transform.reshape(-1, size).T @ coupled.reshape(-1, size)
        return total
