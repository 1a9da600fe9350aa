"""The integrals over separation that couple one k bin to another: sections 2.2 and 2.5.

    ∫ 4π s² ds  i^(L-L') Q_LL'(s) ⟨p(k) j_L(ks)⟩ ⟨p'(k') j_L'(k's)⟩,

where each mean is over a shell, and p is one of that bin's polynomials. On a flat sky,
Q_LL' = Σ_ℓ (L L' ℓ; 0 0 0)² Q_ℓ.

A *channel* of a bin is one choice of L and p. Signal channels carry the power; noise channels, with
p = 1, carry the shot noise. Two channels couple through Q_𝒲, Q_× or Q_𝒮 as none, one or both of
them are noise.

`contraction` gives the same integral for one power spectrum. This route exists because it leaves
the power out, so that a chain can put it in at the cost of a few small matrix products.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from covdisc_like.limits import check_kernel_bytes
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bessel import bessel_moments, blocks, window_quadrature
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import triple_means
from covdisc_like.window.window import Window

_SEPARATION_BLOCK = 512


class WindowTerms(NamedTuple):
    """One array for each term: P² with Q_𝒲, P × P_shot with Q_×, and P_shot² with Q_𝒮."""

    signal: Array
    cross: Array
    noise: Array


def flat_order_windows(window: Window, orders: Sequence[int]) -> WindowTerms:
    """Q_LL' of a flat sky, each with shape (L, L', s)."""
    means = triple_means(orders, orders, window.ells)
    return WindowTerms(means @ window.signal, means @ window.cross, means @ window.noise)


class Couplings:
    """Couplings of the channels: signal ones by L, then degree, followed by the noise ones.

    `order_windows` are the Q_LL' on the rows of `window`. In the cross term, L is the signal's.
    """

    def __init__(
        self,
        window: Window,
        order_windows: WindowTerms,
        bins: Bins,
        *,
        orders: Sequence[int],
        noise_orders: Sequence[int],
        degrees: int,
    ) -> None:
        self.prefactor, self.frequency = 2 / window.w0**2, 2 * bins.upper[-1]
        tables = np.reshape(order_windows, (-1, window.s.size))
        s, weights = window_quadrature(window.s, tables, self.frequency)
        check_kernel_bytes(8 * len(orders) * s.size * (len(bins) * degrees + 3 * len(orders)))
        signs = (-1.0) ** (np.array(orders) // 2)
        weights = weights.reshape(3, len(orders), len(orders), s.size)
        self._weights = WindowTerms(*(self.prefactor * np.outer(signs, signs)[..., None] * weights))
        self._moments = bessel_moments(bins, orders, s, degrees)
        self._every = list(range(len(orders)))
        self._noise = [orders.index(order) for order in noise_orders]

    @property
    def mean_bessels(self) -> Array:
        """⟨j_L(ks)⟩ over each shell, with shape (bin, L, s)."""
        return self._moments[:, :, 0]

    def of_means(self) -> WindowTerms:
        """The channels with p = 1, each with shape (bin, L, bin, L').

        The noise channels stand on the left in the cross term.
        """
        every, noise, weights = self._every, self._noise, self._weights
        return WindowTerms(
            signal=self._of_means(weights.signal, every, every, symmetric=True),
            cross=self._of_means(weights.cross.swapaxes(0, 1), noise, every, symmetric=False),
            noise=self._of_means(weights.noise, noise, noise, symmetric=True),
        )

    def _of_means(
        self, weights: Array, left: list[int], right: list[int], *, symmetric: bool
    ) -> Array:
        means = self.mean_bessels
        result = np.empty((len(means), len(left), len(means), len(right)))
        for row, first in enumerate(left):
            for column, second in enumerate(right):
                if symmetric and column < row:
                    result[:, row, :, column] = result[:, column, :, row].T
                else:
                    weighted = means[:, first] * weights[first, second]
                    result[:, row, :, column] = weighted @ means[:, second].T
        return result

    def of_neighbours(self, start: int, stop: int) -> Array:
        """Bin i with bin i + d for start <= d < stop, with shape (bin, channel, d, channel)."""
        n_bins, n_orders, degrees, n_s = self._moments.shape
        n_signal = n_orders * degrees
        n_channels = n_signal + len(self._noise)
        signal, cross, noise = self._weights
        # For each L' of the other bin: its channels, and its weights with the signal and the noise.
        runs = [
            (order, slice(order * degrees, (order + 1) * degrees), signal[:, order], cross[order])
            for order in self._every
        ]
        runs += [
            (order, slice(channel, channel + 1), cross[:, order], noise[:, order])
            for channel, order in enumerate(self._noise, start=n_signal)
        ]
        result = np.zeros((n_bins, n_channels, stop - start, n_channels))
        weighted = np.empty((n_channels, n_s))
        for i in range(n_bins - start):
            own, others = self._moments[i], self._moments[i + start : i + stop]
            for order, channels, with_signal, with_noise in runs:
                count = channels.stop - channels.start
                np.multiply(own, with_signal[:, None], out=weighted[:n_signal].reshape(own.shape))
                weighted[n_signal:] = own[self._noise, 0] * with_noise[self._noise]
                product = weighted @ others[:, order, :count].reshape(-1, n_s).T
                result[i, :, : len(others), channels] = product.reshape(n_channels, -1, count)
        return result

    def covariance(self, amplitudes: Array) -> Array:
        """The matrix for amplitudes (bin, component, channel), with no coupling left out."""
        n_bins, n_orders, degrees, n_s = self._moments.shape
        of_signal = amplitudes[..., : n_orders * degrees].reshape(n_bins, -1, n_orders, degrees)
        of_noise = np.zeros((*of_signal.shape[:3], 1))
        of_noise[:, :, self._noise, 0] = amplitudes[..., n_orders * degrees :]
        size = n_bins * amplitudes.shape[1]
        total = np.zeros((size, size))
        for block in blocks(n_s, _SEPARATION_BLOCK):
            moments = self._moments[..., block]
            # Each has shape (s, L, component and bin).
            signal, noise = (
                (part.swapaxes(1, 2) @ moments[:, :, : part.shape[-1]])
                .transpose(3, 1, 2, 0)
                .reshape(-1, n_orders, size)
                for part in (of_signal, of_noise)
            )
            weights = WindowTerms(*(np.moveaxis(w[..., block], -1, 0) for w in self._weights))
            with_signal = weights.signal @ signal + weights.cross @ noise
            with_noise = weights.cross.mT @ signal + weights.noise @ noise
            total += signal.reshape(-1, size).T @ with_signal.reshape(-1, size)
            total += noise.reshape(-1, size).T @ with_noise.reshape(-1, size)
        return total
