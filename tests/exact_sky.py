"""The Gaussian covariance of endpoint multipoles on a lattice, with no approximation.

This module imports nothing from the package, and uses no window function. Each band power is a
quadratic form δᵀ E δ in the weighted field δ = A z, where z is white noise. So its covariance is
2 tr(M M′) with M = Aᵀ E A, and a random z gives 2 (M z)·(M′ z) as an unbiased estimate of that.
Each such *probe* is worth about as many realisations as a bin has modes.

    E(x, y) = (2ℓ+1) (−i)^ℓ ⟨j_ℓ(k |x − y|)⟩ [L_ℓ(ŝ·x̂) + L_ℓ(ŝ·ŷ)] / 2 W0

is applied by FFTs on a lattice twice as wide as the survey, so nothing wraps round and the shells
of k are continuous. The signal is linear theory along each point's own line of sight.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from scipy import fft
from scipy.special import factorial, lpmv, spherical_jn

ELLS = (0, 2, 4)
ALPHA, BIAS, GROWTH = 0.02, 2.0, 0.79


@dataclass(frozen=True)
class Cells:
    """Cubes of side `size` on a lattice, with the observer at the origin."""

    positions: np.ndarray
    nbar: np.ndarray
    weight: np.ndarray
    size: float

    @property
    def n_galaxies(self):
        return self.nbar.sum() * self.size**3

    def randoms(self, count, rng):
        """Positions, n̄, w and multiplicity of points that are spread evenly inside the cubes."""
        cell = rng.choice(len(self.nbar), count, p=self.nbar / self.nbar.sum())
        positions = self.positions[cell] + self.size * rng.uniform(-0.5, 0.5, (count, 3))
        return positions, self.nbar[cell], self.weight[cell], np.ones(count)

    def without(self, share, rng, *, tubes):
        """The survey less a share of its cubes: each alone, or in columns along the z axis."""
        index = np.rint((self.positions - self.positions.min(axis=0)) / self.size).astype(int)
        index = index[:, :2] if tubes else index
        kept = (rng.random(index.max(axis=0) + 1) >= share)[tuple(index.T)]
        return Cells(self.positions[kept], self.nbar[kept], self.weight[kept], self.size)


def cap(inner, outer, degrees, size, density=4e-4):
    """A shell over a cap of this radius about the z axis, with a falling n̄ and FKP weights."""
    across = outer * np.sin(np.radians(min(degrees, 90)))
    x = size * (np.arange(-across // size, across // size + 1) + 0.5)
    z = np.arange(inner * np.cos(np.radians(degrees)), outer, size) + size / 2
    positions = np.stack(np.meshgrid(x, x, z, indexing="ij"), axis=-1).reshape(-1, 3)
    r = np.linalg.norm(positions, axis=1)
    inside = (r > inner) & (r < outer) & (positions[:, 2] > r * np.cos(np.radians(degrees)))
    nbar = density * np.exp(-(((r[inside] - inner) / (outer - inner)) ** 2))
    return Cells(positions[inside], nbar, 1 / (1 + 1e4 * nbar), size)


def kaiser_multipoles(linear):
    """P0, P2 and P4 for these values of the linear power."""
    b, f = BIAS, GROWTH
    return np.outer(
        [b * b + 2 * b * f / 3 + f * f / 5, 4 * b * f / 3 + 4 * f * f / 7, 8 * f * f / 35], linear
    )


def harmonics(ell, vectors):
    """2ℓ+1 real functions of direction, whose products at a and b sum to L_ℓ(â·b̂)."""
    x, y, z = vectors
    mu, phi = z / np.sqrt(x * x + y * y + z * z).clip(1e-30), np.arctan2(y, x)
    rows = [lpmv(0, ell, mu)]
    for m in range(1, ell + 1):
        polar = np.sqrt(2 * factorial(ell - m) / factorial(ell + m)) * lpmv(m, ell, mu)
        rows += [polar * np.cos(m * phi), polar * np.sin(m * phi)]
    return np.float32(rows)


class ExactSky:
    """A survey of `cells` whose linear matter power is the function `linear`.

    With `box`, a number of cells along each axis, the shells are instead the discrete modes of
    that periodic box, as in an FFT estimator.
    """

    def __init__(self, cells, linear, edges, *, box=None):
        self.edges, self.discrete, self.volume = edges, box is not None, cells.size**3
        index = np.rint((cells.positions - cells.positions.min(axis=0)) / cells.size).astype(int)
        self.shape = box or [fft.next_fast_len(2 * n + 1, real=True) for n in index.max(axis=0)]
        self.where = np.ravel_multi_index(index.T, self.shape)

        self.window = np.float32(cells.nbar * cells.weight)
        self.noise = np.float32(np.sqrt((1 + ALPHA) * cells.nbar / self.volume) * cells.weight)
        self.w0 = float((cells.nbar**2 * cells.weight**2).sum() * self.volume)
        self.sights = {ell: harmonics(ell, cells.positions.T) for ell in ELLS}

        self.lags = np.meshgrid(
            *[fft.fftfreq(n, 1 / n) * cells.size for n in self.shape], indexing="ij"
        )
        waves = [2 * np.pi * fft.fftfreq(n, cells.size) for n in self.shape]
        waves[2] = np.abs(waves[2][: self.shape[2] // 2 + 1])
        self.waves = np.meshgrid(*waves, indexing="ij")
        self.k = np.sqrt(sum(axis**2 for axis in self.waves))
        # A real FFT holds half of the modes.
        self.repeats = np.where((waves[2] == 0) | np.isclose(waves[2] * cells.size, np.pi), 1, 2)

        # b + f μ² = (b + f / 3) + (2 f / 3) L_2(μ), term by term in x̂ and k̂.
        amplitude = np.sqrt(linear(self.k) / self.volume) * (self.k > 0)
        self.of_place = np.vstack([self.sights[0], self.sights[2]]) * self.window
        self.of_mode = np.float32(
            [
                (BIAS + GROWTH / 3) * amplitude,
                *(2 * GROWTH / 3 * amplitude * harmonics(2, self.waves)),
            ]
        )

    def shells(self, ell):
        """E in Fourier space without its factors of x̂, with shape (bin, m, *modes)."""
        scale = (2 * ell + 1) * self.volume**2 / self.w0
        if self.discrete:
            directions, total = harmonics(ell, self.waves), np.prod(self.shape)
            inside = [(self.k >= a) & (self.k < b) for a, b in itertools.pairwise(self.edges)]
            return np.float32(
                [scale * total * i / (i * self.repeats).sum() * directions for i in inside]
            )
        s = np.sqrt(sum(axis**2 for axis in self.lags))
        grid = np.linspace(0, s.max(), 20_000)
        unit, weights = np.polynomial.legendre.leggauss(32)
        directions, kernels = harmonics(ell, self.lags), []
        for low, high in itertools.pairwise(self.edges):
            k = low + (high - low) * (unit + 1) / 2
            mean = spherical_jn(ell, np.outer(grid, k)) @ (weights * k**2) / (weights @ k**2)
            radial = np.float32(scale * (-1) ** (ell // 2) * np.interp(s, grid, mean))
            kernels.append(fft.rfftn(radial * directions, axes=(1, 2, 3)).real.copy())
        return np.array(kernels)

    def field(self, rng):
        """One realisation of the weighted overdensity in the cells."""
        white = fft.rfftn(rng.standard_normal(self.shape, dtype=np.float32))
        signal = sum(
            x * self._in_cells(k * white) for x, k in zip(self.of_place, self.of_mode, strict=True)
        )
        return signal + self.noise * rng.standard_normal(len(self.noise), dtype=np.float32)

    def covariance(self, n_probes, rng, shells=None):
        """An estimate from each probe, with shape (probe, point, point).

        `shells` may replace those of the bins, for each ℓ, by combinations of them.
        """
        shells = shells or {ell: self.shells(ell) for ell in ELLS}
        estimates = []
        for _ in range(n_probes):
            field = self.field(rng)
            rows = [
                self._transposed(y) for ell in ELLS for y in self._apply(ell, shells[ell], field)
            ]
            rows = np.array(rows)
            estimates.append(2 * np.float64(rows @ rows.T))
        return np.array(estimates)

    def _apply(self, ell, shells, field):
        """E δ for each bin."""
        sights, plain = self.sights[ell], self._modes(field)
        weighted = [self._modes(x * field) for x in sights]
        for shell in shells:
            here = sum(x * self._in_cells(k * plain) for x, k in zip(sights, shell, strict=True))
            there = self._in_cells(sum(k * modes for k, modes in zip(shell, weighted, strict=True)))
            yield (here + there) / 2

    def _transposed(self, values):
        """Aᵀ applied to values in the cells: the signal's modes, then the noise's cells."""
        modes = sum(
            k * self._modes(x * values) for x, k in zip(self.of_place, self.of_mode, strict=True)
        )
        modes *= np.float32(np.sqrt(self.repeats / np.prod(self.shape)))
        return np.r_[modes.ravel().view(np.float32), self.noise * values]

    def _modes(self, values):
        lattice = np.zeros(self.shape, np.float32)
        lattice.ravel()[self.where] = values
        return fft.rfftn(lattice)

    def _in_cells(self, modes):
        return fft.irfftn(modes, self.shape).ravel()[self.where]
