"""Synthetic surveys made of cubic cells, and the Gaussian variance of their P0 with no window."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

import covdisc_like as cd

ALPHA = 0.02
FKP_P0 = 1e4


def galaxy_power(bias=2.0):
    """Linear and isotropic, and cut off before the cells would alias it."""
    k = np.geomspace(1e-4, 3, 900)
    monopole = bias**2 * cd.read_template(z=0.6)(k) * np.exp(-((k / 0.2) ** 4))
    return cd.Power(k, np.array([monopole, 0 * k, 0 * k]))


@dataclass
class LatticeSurvey:
    """`filled` says which cells, of side `cell`, hold galaxies of the density `nbar`."""

    filled: np.ndarray
    cell: float
    nbar: float = 5e-4

    @classmethod
    def box(cls, *sides, cell=12.0, **options):
        return cls(np.ones([round(side / cell) for side in sides], bool), cell, **options)

    def window(self, randoms=100_000, pairs=3e6):
        rng = np.random.default_rng(0)
        cells = rng.choice(np.argwhere(self.filled), randoms)
        ones = np.ones(randoms)
        chunk = cd.RandomsChunk(
            (cells + rng.random(cells.shape)) * self.cell,
            self.nbar * ones,
            ones / (1 + self.nbar * FKP_P0),
            ones,
        )
        return cd.measure_window(
            chunk,
            n_galaxies=self.nbar * self.filled.sum() * self.cell**3,
            estimator_alpha=ALPHA,
            line_of_sight="z",
            pairs=pairs,
            threads=1,
        )

    def covariance(self, power, bins, probes):
        """2 tr(Q C Q' C), from random probes. C is the covariance of the cells' overdensities.

        The estimator of a bin is δᵀ Q δ, where Q is the mean of j0(k s) over its shell. The arrays
        are padded to twice their size, so that no product wraps around.
        """
        shape = [fft.next_fast_len(2 * n - 1, real=True) for n in self.filled.shape]
        axes = np.ix_(*(self.cell * np.minimum(np.arange(n), n - np.arange(n)) for n in shape))
        s = np.sqrt(sum(axis**2 for axis in axes))
        rows = np.arange(0, s.max() + 2)

        def kernel(k, weights):
            values = np.sinc(np.outer(rows, k) / np.pi) @ weights
            return fft.rfftn(np.interp(s, rows, values)).real.astype("f4")

        def forward(field):
            return fft.rfftn(field, shape)

        def back(modes):
            return fft.irfftn(modes, shape)[tuple(map(slice, self.filled.shape))] * self.filled

        k = np.arange(2.5e-4, 0.4, 5e-4)
        xi = kernel(k, power(k, (0,))[0] * k**2 * 5e-4 / (2 * np.pi**2))
        noise = (1 + ALPHA) / (self.nbar * self.cell**3)
        steps = (np.arange(50) + 0.5) / 50
        shells = [
            kernel(k, k**2 / (k @ k)) for k in bins.lower[:, None] + np.outer(bins.widths, steps)
        ]

        def times_c(field):
            return back(xi * forward(field)) + noise * field

        rng, total = np.random.default_rng(1), 0
        for _ in range(probes):
            z = rng.choice(np.float32([-1, 1]), self.filled.shape) * self.filled
            plain, correlated = forward(z), forward(times_c(z))
            left = np.array([times_c(back(shell * plain)).ravel() for shell in shells], float)
            right = np.array([back(shell * correlated).ravel() for shell in shells], float)
            total += left @ right.T
        return (total + total.T) / probes * (self.cell**3 / self.filled.sum()) ** 2
