"""Synthetic surveys whose power spectrum is known exactly: Poisson points in a Gaussian field.

The field has linear redshift-space distortions along each point's own line of sight. Its amplitude
is so low that the density is positive. The mask has veto holes, and completeness varies on the sky.
"""

from itertools import combinations_with_replacement

import numpy as np
from scipy import fft
from scipy.optimize import least_squares
from scipy.spatial import KDTree

import covdisc_like as cd

B1, F, Z = 2.0, 0.8, 0.6
SIDE, CELLS = 720.0, 48
STEP, CORNER = SIDE / CELLS, np.array([800.0, -SIDE / 2, -SIDE / 2])
NEAR, FAR, COSINE = 900.0, 1400.0, np.cos(np.radians(12.5))
PEAK_DENSITY, FKP_POWER = 2e-3, 500.0
HOLE_RADIUS, HOLES = np.radians(0.15), 8500  # they cover a quarter of the sky
K = np.linspace(1e-4, 0.4, 401)
LINEAR = 0.04 * cd.read_template(z=Z, cache=False)(K) * np.exp(-((K / 0.15) ** 8))


def kaiser(b1, f):
    weights = [b1**2 + 2 * b1 * f / 3 + f**2 / 5, 4 * b1 * f / 3 + 4 * f**2 / 7, 8 * f**2 / 35]
    return cd.Power(K, np.outer(weights, LINEAR))


def mean_density(r):
    return PEAK_DENSITY * np.exp(-(((r - 1150) / 250) ** 2) / 2) * (r > NEAR) * (r < FAR)


class GaussianSurveys:
    def __init__(self):
        sideways = np.random.default_rng(0).uniform(-0.38, 0.38, (HOLES, 2))
        self.holes = KDTree(np.column_stack([np.sqrt(1 - (sideways**2).sum(axis=1)), sideways]))
        along = 2 * np.pi * fft.fftfreq(CELLS, STEP)
        self.k = np.ix_(along, along, along[: CELLS // 2 + 1])
        self.k2 = sum(k**2 for k in self.k) + 1e-20
        # The density is even within each cell, which smooths it by this much.
        x, y, z = (np.sinc(k * STEP / (2 * np.pi)) for k in self.k)
        self.amplitude = np.sqrt(np.interp(self.k2**0.5, K, LINEAR, left=0) / STEP**3) / (x * y * z)
        centres = CORNER + STEP * (np.indices((CELLS,) * 3).reshape(3, -1).T + 0.5)
        r = np.linalg.norm(centres, axis=1)
        is_near = (centres[:, 0] > (COSINE - 0.004) * r) & (r > NEAR - STEP) & (r < FAR + STEP)
        self.cells = np.flatnonzero(is_near)
        self.centres, self.sights = centres[is_near], centres[is_near] / r[is_near, None]

    def contrast(self, random):
        """b1 δ + f (x̂ · ∇)² ∇⁻² δ in each cell."""
        delta = self.amplitude * fft.rfftn(random.standard_normal((CELLS,) * 3))
        total = 0
        for i, j in combinations_with_replacement(range(3), 2):
            tide = fft.irfftn(delta * self.k[i] * self.k[j] / self.k2).ravel()[self.cells]
            radial = self.sights[:, i] * self.sights[:, j]
            total += tide * (B1 + F * radial if i == j else 2 * F * radial)
        return total

    def points(self, random, density, *, complete):
        """`density` is relative to the mean. Incomplete galaxies are weighted up."""
        counts = random.poisson(PEAK_DENSITY * STEP**3 * density, len(self.cells))
        x = np.repeat(self.centres, counts, axis=0)
        x += STEP * (random.random(x.shape) - 0.5)
        r = np.linalg.norm(x, axis=1)
        nbar = mean_density(r)
        share = np.ones(len(x)) if complete else 0.85 + 0.15 * np.sin(30 * x[:, 1] / r)
        kept = (x[:, 0] > COSINE * r) & (PEAK_DENSITY * random.random(len(x)) < share * nbar)
        nearest, _ = self.holes.query(x[kept] / r[kept, None], distance_upper_bound=HOLE_RADIUS)
        kept[kept] = nearest > HOLE_RADIUS
        nbar = nbar[kept]
        return cd.RandomsChunk(x[kept], nbar, 1 / (1 + nbar * FKP_POWER), 1 / share[kept])

    def galaxies(self, seed):
        random = np.random.default_rng([1, seed])
        return self.points(random, (1 + self.contrast(random)).clip(0), complete=False)

    def randoms(self, per_galaxy):
        random = np.random.default_rng(2)
        return [self.points(random, 1.0, complete=True) for _ in range(per_galaxy)]


def fitted(sample, spectra):
    """b1 and f from the mean of the spectra (survey, point), with their errors from its scatter."""
    covariance = sample.covariance(kaiser(B1, F))
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    # The model is a quadratic form in b1 and f.
    bb, ff, both = (sample.convolve(kaiser(*pair)) for pair in ((1, 0), (0, 1), (1, 1)))

    def residuals(p):
        model = p[0] ** 2 * bb + p[1] ** 2 * ff + p[0] * p[1] * (both - bb - ff)
        return whiten @ (model - spectra.mean(axis=0))

    fit = least_squares(residuals, [1.0, 0.3])
    each = np.linalg.pinv(fit.jac) @ whiten @ spectra.T
    return fit.x, each.std(axis=1, ddof=1) / np.sqrt(len(spectra))
