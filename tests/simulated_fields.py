"""Gaussian fields of two tracers on a lattice, with shot noise, under non-uniform windows.

This module imports nothing from the package. Every estimator of Li et al. (2019) is a sum over
pairs, Σ δ_W(x) δ_W(x + s) K(s), so each is given by its kernel K and evaluated with one FFT.
The line of sight is oblique to the lattice, so that no plane of the lattice falls on a bin edge.
The shot noise is Gaussian, so the covariance has no connected part.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft
from scipy.interpolate import RectBivariateSpline
from scipy.spatial.transform import Rotation
from scipy.special import eval_legendre, j0, j1

SPECTRA = (("a", "a"), ("a", "b"), ("b", "b"))
ALPHA = 0.1
SHARED = 0.6  # of the sparser tracer's galaxies at each place, those that are in both samples
CORRELATION = 0.7  # between the two tracers' signals
_TILT = Rotation.from_euler("xyz", [0.55, 0.37, 0.2]).as_matrix()


@dataclass(frozen=True)
class Survey:
    """Two overlapping ellipsoids, or ellipses, that are `width` cells across together.

    In three dimensions the last axis is the line of sight, and `depth` flattens the survey along
    it. In two, tracer b is a continuous field with uniform noise. The spectrum is a Gaussian in k,
    with correlations over a cell or two; `peaked` gives it the turnover of a galaxy spectrum.
    `reach` lengthens the correlations, and thins the galaxies to match. `holes` is the share of the
    lattice's cells that are masked at random.
    """

    dimension: int
    width: int
    cell: float
    depth: float = 0.7
    peaked: bool = False
    reach: float = 1.0
    holes: float = 0.0

    def density(self, name, x):
        """n̄ at positions of shape (..., dimension); for the continuous field, its mask."""
        u = x / (self.width * self.cell / 2 * np.array([1, 1, self.depth])[-self.dimension :])
        centre, radius, peak = {"a": (-0.08, 0.92, 0.5), "b": (0.2, 0.8, 1.0)}[name]
        r2 = ((u[..., 0] - centre) ** 2 + (u[..., 1:] ** 2).sum(axis=-1)) / radius**2
        if self.is_field(name):
            return 1.0 * (r2 < 1)
        return peak * (1 - r2).clip(0) * (1 + 0.5 * u[..., 1]) / self._unit * self._unmasked(x)

    @property
    def _unit(self):
        return (self.cell * self.reach) ** self.dimension

    def _unmasked(self, x):
        if not self.holes:
            return 1.0
        mask = np.random.default_rng(7).random([2 * self.width] * 3) >= self.holes
        return mask[tuple(np.moveaxis(np.rint(x @ _TILT.T / self.cell).astype(int), -1, 0))]

    def weight(self, name, x):
        if self.is_field(name):
            r2 = (x[..., 0] / (self.width * self.cell / 2) - 0.2) ** 2 / 0.8**2
            return self.density(name, x) * (1 - r2).clip(0)
        per_cell = self.density(name, x) * self._unit
        return 1 / (1 + per_cell) if name == "a" else 2 + 0 * per_cell

    def shared_density(self, x):
        smaller = np.minimum(self.density("a", x), self.density("b", x))
        return smaller * (0 if self.is_field("b") else SHARED)

    def is_field(self, name):
        return name == "b" and self.dimension == 2

    @property
    def field_noise(self):
        return 1.5 * self.cell**2

    def power(self, pair, k, mu=0.0):
        """P^ab(k, μ), which has multipoles up to 4."""
        amplitudes = [self._amplitude(name, k, mu) for name in pair]
        return amplitudes[0] * amplitudes[1] * (1 if pair[0] == pair[1] else CORRELATION)

    def _amplitude(self, name, k, mu):
        x = k * self.cell * self.reach
        bias, anisotropy = {"a": (2.6, 0.5), "b": (2.0, 0.2)}[name]
        shape = np.exp(-(x**2) / 3.5) * (1 + anisotropy * (x * mu) ** 2)
        if self.peaked:
            shape = shape * np.sqrt(4 * (x / 0.3) / (1 + (x / 0.3) ** 2) ** 1.1)
        return bias * shape * np.sqrt(self._unit)

    def lattice(self, size):
        """Positions of shape (size, ..., dimension) in FFT order, in the survey's frame."""
        steps = fft.fftfreq(size, 1 / size) * self.cell
        grid = np.stack(np.meshgrid(*[steps] * self.dimension, indexing="ij"), axis=-1)
        if self.dimension == 2:
            return grid
        return grid @ _TILT

    def randoms(self, name, count, rng):
        """About `count` positions drawn from n̄, and ∫n̄."""
        x = self.lattice(self.width + 2)
        peak, total = 1.05 * self.density(name, x).max(), self.integral(self.density(name, x))
        half = self.width * self.cell / 2
        tries = int(count * peak * (2 * half) ** self.dimension / total)
        x = rng.uniform(-half, half, (tries, self.dimension))
        return x[rng.uniform(0, peak, tries) < self.density(name, x)], total

    def integral(self, field):
        return field.sum() * self.cell**self.dimension


class Simulation:
    """Realisations of a survey, and the kernels of its estimators."""

    def __init__(self, survey):
        self.survey, self.volume = survey, survey.cell**survey.dimension
        # The signal is periodic in a box a little wider than the survey; pairs get a wider one.
        self.size = fft.next_fast_len(int(survey.width * (1 + survey.peaked / 2)) + 4, real=True)
        self.padded = max(fft.next_fast_len(int(1.6 * survey.width), real=True), self.size)
        self.axes = tuple(range(-survey.dimension, 0))
        self.x = fft.fftshift(survey.lattice(self.size), range(survey.dimension))
        self.windows = {n: survey.density(n, self.x) * survey.weight(n, self.x) for n in "ab"}
        lags = survey.lattice(self.padded)
        self.s = np.linalg.norm(lags, axis=-1)
        self.along = np.abs(lags[..., 2]) if survey.dimension == 3 else 0 * self.s
        self.across = np.linalg.norm(lags[..., :2], axis=-1)

    def _transform(self, field):
        """The padded FFT, an axis at a time so that rows of zeros are never transformed."""
        modes = fft.rfft(field, self.padded)
        for axis in self.axes[:-1]:
            modes = fft.fft(modes, self.padded, axis)
        return modes

    @cached_property
    def pair_windows(self):
        """Q_W^ab(s), made even in s."""
        modes = {name: self._transform(window) for name, window in self.windows.items()}
        return {
            (a, b): fft.irfftn((modes[a] * modes[b].conj()).real, self.s.shape) * self.volume
            for a, b in SPECTRA
        }

    def band_power(self, pair, edges, shapes):
        """Kernels of |δ_W(k)|² / W0 in shells, for each (μ_min, μ_max, f(μ)) in `shapes`."""
        nodes, weights = np.polynomial.legendre.leggauss(32)
        nodes, weights = (nodes + 1) / 2, weights / 2
        grid = np.arange(0, self.s.max() + self.survey.cell, self.survey.cell / 4)
        for low, high, f in shapes:
            mu = low + (high - low) * nodes
            for inner, outer in itertools.pairwise(edges):
                k = inner + (outer - inner) * nodes[:, None]
                shares = k**2 * weights[:, None] / (k[:, 0] ** 2 @ weights) * weights * f(mu)
                rings = j0(np.outer(grid, k * np.sqrt(1 - mu**2))) * shares.ravel()
                table = rings @ np.cos(np.outer(k * mu, grid))
                kernel = RectBivariateSpline(grid, grid, table).ev(self.across, self.along)
                yield kernel / self.pair_windows[pair].flat[0]

    def ring_power(self, pair, edges):
        """Kernels of |δ_W(k)|² / W0 in rings at k_∥ = 0, which on the sky is C(ℓ)."""
        r = self.across.clip(1e-9 * self.survey.cell)
        for inner, outer in itertools.pairwise(edges):
            mean = 2 * (outer * j1(outer * r) - inner * j1(inner * r)) / r / (outer**2 - inner**2)
            yield mean / self.pair_windows[pair].flat[0]

    def shell_counts(self, pair, edges, shapes):
        """Kernels of DD / RR in shells and at each μ, then averaged over μ as in `band_power`."""
        ranks = self._lattice_radii
        for low, high, f in shapes:
            for inner, outer in itertools.pairwise(edges):
                shell = (ranks > inner) & (ranks <= outer)
                mu = self.along[shell] / self.s[shell]
                rr = np.polynomial.Legendre.fit(mu**2, self.pair_windows[pair][shell], 3)(mu**2)
                wedge = (mu >= low) & (mu < high)
                kernel = np.zeros(shell.shape)
                kernel[shell] = wedge * f(mu) / rr / (wedge.sum() * self.volume)
                yield kernel

    def ring_counts(self, pair, edges):
        """Kernels of DD / RR in rings of s_⊥ for any s_∥, which on the sky is w(θ)."""
        radii = self.across if self.survey.dimension == 3 else self._lattice_radii
        for inner, outer in itertools.pairwise(edges):
            ring = (radii > inner) & (radii <= outer)
            yield ring / (self.pair_windows[pair][ring].sum() * self.volume)

    @cached_property
    def _lattice_radii(self):
        """For each lag, the radius of the ball with the volume of all lags up to it.

        Cutting on this and not on |s| gives each bin the volume of its continuous counterpart.
        """
        order = np.argsort(self.s, axis=None, kind="stable")
        ranks = np.empty(self.s.size)
        ranks[order] = np.arange(self.s.size)
        # A lag and its opposite must fall in one bin.
        ranks = ranks.reshape(self.s.shape)
        ranks = np.maximum(ranks, np.roll(np.flip(ranks), 1, self.axes))
        ball = np.pi if self.survey.dimension == 2 else 4 * np.pi / 3
        return (ranks * self.volume / ball) ** (1 / self.survey.dimension)

    def fields(self, count, rng):
        """Yield batches of δ_W for both tracers, each of shape (realisation, size, ...)."""
        survey, shape = self.survey, self.x.shape[:-1]
        waves = survey.lattice(self.size)[..., : self.size // 2 + 1, :]
        waves = waves * 2 * np.pi / (self.size * survey.cell**2)
        k = np.linalg.norm(waves, axis=-1)
        mu = waves[..., 2] / k.clip(1e-30) if survey.dimension == 3 else 0.0
        filters = {n: np.float32(np.sqrt(survey.power((n, n), k, mu) / self.volume)) for n in "ab"}
        windows = {name: np.float32(window) for name, window in self.windows.items()}
        common, noises = survey.shared_density(self.x), {}
        for name in "ab":
            factor = survey.field_noise if survey.is_field(name) else 1 + ALPHA
            variances = np.array([common, factor * survey.density(name, self.x) - common])
            noises[name] = np.float32(
                survey.weight(name, self.x) * np.sqrt(variances / self.volume)
            )
        batch = 10
        for _ in range(count // batch):
            white = rng.standard_normal((5, batch, *shape), dtype=np.float32)
            first, second = fft.rfftn(white[:2], axes=self.axes)
            modes = {"a": first, "b": CORRELATION * first + (1 - CORRELATION**2) ** 0.5 * second}
            yield {
                name: windows[name] * fft.irfftn(filters[name] * modes[name], shape, self.axes)
                + noises[name][0] * white[2]
                + noises[name][1] * own
                for name, own in zip("ab", white[3:], strict=True)
            }

    def measure(self, estimators, count, rng):
        """From {label: (pair, kernels)} to {label: estimates of shape (realisation, kernel)}.

        The shot noise that the estimators subtract is a constant, and is left in.
        """
        multiplicity = np.full(self.padded // 2 + 1, 2.0)  # a real FFT holds half of the modes
        multiplicity[[0, -1]] = 1, 1 + self.padded % 2
        scale = multiplicity * self.volume**2 / self.s.size
        weights = {
            label: np.array([np.float32(fft.rfftn(k).real * scale).ravel() for k in kernels])
            for label, (_, kernels) in estimators.items()
        }
        estimates = {label: [] for label in estimators}
        for fields in self.fields(count, rng):
            modes = {name: self._transform(f).reshape(len(f), -1) for name, f in fields.items()}
            products = {(a, b): (modes[a] * modes[b].conj()).real.copy() for a, b in SPECTRA}
            for label, (pair, _) in estimators.items():
                estimates[label].append(products[pair] @ weights[label].T)
        return {label: np.concatenate(rows).astype(float) for label, rows in estimates.items()}


def multipoles(ells):
    return [(0, 1, lambda mu, ell=ell: (2 * ell + 1) * eval_legendre(ell, mu)) for ell in ells]


def wedges(edges):
    return [(low, high, np.ones_like) for low, high in itertools.pairwise(edges)]


@dataclass(frozen=True)
class Residuals:
    """A sample covariance S against a prediction C.

    `ratios` is S_ii / C_ii. `scatter` is the rms of all the elements of C^-1/2 S C^-1/2 - 1, in
    units of their sampling noise, so that it is 1 ± `scatter_error` if C is right. `trace` is
    tr(C⁻¹S) / n, the mean χ² for each point, which is then 1 ± `trace_error`.
    """

    ratios: np.ndarray
    trace: float
    trace_error: float
    scatter: float
    scatter_error: float

    @classmethod
    def of(cls, estimates, predicted):
        count, size = estimates.shape
        scaled = (estimates - estimates.mean(axis=0)) * np.sqrt(count / (count - 1))
        scaled /= np.sqrt(predicted.diagonal())
        values, vectors = np.linalg.eigh(predicted / np.sqrt(np.outer(*[predicted.diagonal()] * 2)))
        white = scaled @ vectors / np.sqrt(np.abs(values))
        sample, chi2 = white.T @ white / count, (white**2).sum(axis=1)
        # An estimate from few modes is far from Gaussian, so the noise is from fourth moments.
        noise = ((chi2**2).mean() - (sample**2).sum()) / count
        return cls(
            (scaled**2).mean(axis=0),
            chi2.mean() / size,
            chi2.std() / size / np.sqrt(count),
            np.sqrt(((sample - np.diag(np.sign(values))) ** 2).sum() / noise),
            1 / np.sqrt(size * (size + 1)),
        )
