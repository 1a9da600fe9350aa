"""Synthetic galaxies, Poisson-sampled on a lattice, and their spectra under each convention.

The density is 1 + g + β (g² - ⟨g²⟩) / 2 for a Gaussian g. That is the tracer with b2 = β b1² in the
limit of a large b1, where gravity's own kernels drop out, and it is never negative. The Gaussian
part of the covariance is summed exactly over the lattice, so what is left is the connected part.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from covdisc_like.connected.analytic import AnalyticConnected
from covdisc_like.connected.conventions import EstimatorConventions
from covdisc_like.connected.survey_sums import PeriodicBox
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.bins import Bins
from covdisc_like.window.counts import SUMS, CountWindows
from covdisc_like.window.window import Window

CELL = 40.0
QUADRATIC = 0.55
# Up to half the Nyquist frequency, so that the sum of two modes is never aliased.
BINS = Bins.from_edges(np.array([0.6, 1.1, 1.35, 1.55]) / CELL)
AXES = (-3, -2, -1)


def gaussian_power(k):
    """The power of g, whose variance is about 0.3."""
    return 3.6 * CELL**3 / (1 + (k * CELL / 1.5) ** 6)


@dataclass
class Lattice:
    """A ball whose n̄ falls from `density` galaxies a cell, with FKP weights; or the whole box."""

    size: int
    density: float
    periodic: bool = False

    def __post_init__(self):
        x = np.arange(self.size) - (self.size - 1) / 2
        self.radius = 0.48 * self.size
        position = np.stack(np.meshgrid(x, x, x, indexing="ij"))
        nbar, weight = self.profiles(np.linalg.norm(position, axis=0))
        self.inside = nbar > 0
        self.position = position[:, self.inside]
        self.nbar, self.weight = nbar[self.inside], weight[self.inside]

        k = 2 * np.pi * fft.fftfreq(self.size), 2 * np.pi * fft.rfftfreq(self.size)
        self.k = np.stack(np.meshgrid(k[0], k[0], k[1], indexing="ij"))
        length = np.linalg.norm(self.k, axis=0) / CELL
        self.power = gaussian_power(length) / CELL**3
        if self.periodic:
            self.power[0, 0, 0] = 0
        self.xi = fft.irfftn(self.power, (self.size,) * 3)

        # One of each pair of modes ±k.
        upper = np.tensordot([1, 1e2, 1e4], self.k, 1) > 0
        self.modes = upper & (length >= BINS.lower[0]) & (length < BINS.upper[-1])
        members = np.searchsorted(BINS.upper, length[self.modes]) == np.c_[: len(BINS)]
        self.to_bins = (members / members.sum(axis=1, keepdims=True)).T

    def profiles(self, r):
        """n̄ and w at a distance of r cells from the centre."""
        if self.periodic:
            return np.full(r.shape, self.density), np.ones(r.shape)
        nbar = self.density * (1 - (r / self.radius) ** 2).clip(0)
        return nbar, 1 / (1 + nbar / self.density)

    def integral(self, i, j):
        return np.sum(self.nbar**i * self.weight**j)

    def draw(self, count, seed):
        """For each realisation: |F|² in the bins, and Σ n̄w², Σ w² and Σ 1 over the galaxies."""
        random, shape = np.random.default_rng(seed), (self.size,) * 3
        root = np.sqrt(self.power).astype(np.float32)
        sums = np.transpose([self.nbar * self.weight**2, self.weight**2, np.ones(self.nbar.size)])
        batch, rows = 20, []
        field = np.zeros((batch, *shape), np.float32)
        for _ in range(count // batch):
            white = random.standard_normal((batch, *shape), np.float32)
            g = fft.irfftn(fft.rfftn(white, axes=AXES) * root, shape, axes=AXES)[:, self.inside]
            density = 1 + g + QUADRATIC / 2 * (g**2 - self.xi[0, 0, 0])
            galaxies = random.poisson(self.nbar * density)
            counts = galaxies @ sums
            alpha = counts[:, 2:] / self.integral(1, 0)
            field[:, self.inside] = self.weight * (galaxies - alpha * self.nbar)
            squares = np.abs(fft.rfftn(field, axes=AXES)[:, self.modes]) ** 2
            rows.append(np.c_[squares @ self.to_bins, counts])
        return np.concatenate(rows)

    def spectra(self, draws, conventions):
        """What an estimator with these conventions, and endless randoms, makes of the draws."""
        squares, (signal, self_pairs, number) = draws[:, :-3], draws[:, -3:].T[..., None]
        alpha, i22, i12 = number / self.integral(1, 0), self.integral(2, 2), self.integral(1, 2)
        normalisation = {
            "randoms": alpha * i22,
            "galaxies": signal,
            "product": alpha * signal,
            "fixed": i22,
        }[conventions.normalisation_from]
        shot_noise = {
            "galaxies": self_pairs / normalisation,
            "randoms": alpha * i12 / normalisation,
            "fixed": i12 / i22,
        }[conventions.shot_noise_from]
        return (squares / normalisation - shot_noise) * CELL**3

    def disconnected(self):
        """The covariance that the spectra would have if the galaxies' field were Gaussian."""
        shape = (self.size,) * 3
        phases = (self.k[:, self.modes].T @ self.position).astype(np.float32)
        waves = np.concatenate([np.cos(phases), np.sin(phases)]) * self.weight.astype(np.float32)
        waves -= (waves @ self.nbar / self.nbar.sum())[:, None]  # the mean density is measured
        power = fft.rfftn(self.xi + QUADRATIC**2 / 2 * self.xi**2).real.astype(np.float32)
        grid, correlated = np.zeros(shape, np.float32), np.empty_like(waves)
        for row, wave in enumerate(waves):
            grid[self.inside] = wave * self.nbar
            clustering = fft.irfftn(fft.rfftn(grid) * power, shape)[self.inside]
            correlated[row] = self.nbar * (clustering + wave)
        to_bins = np.tile(self.to_bins, (2, 1)) * CELL**3 / self.integral(2, 2)
        return 2 * to_bins.T @ (waves @ correlated.T).astype(float) ** 2 @ to_bins

    def predicted_terms(self, conventions):
        """The package's terms. A density that is quadratic in g has no star diagram."""
        k, b1 = np.geomspace(1e-4, 1, 300), 1e3
        survey = self.window() if not self.periodic else self.box()
        linear = LinearPower(k, gaussian_power(k))
        part = AnalyticConnected(
            survey, BINS, linear, ells=(0,), conventions=conventions, trispectrum=True
        )
        terms = part.terms(b1=b1, growth_rate=0, amplitude=b1**-2, b2=QUADRATIC * b1**2, b_g2=0)
        del terms["trispectrum_star"]
        return terms

    def box(self):
        return PeriodicBox((self.size * CELL) ** 3, CELL**3 / self.density)

    def window(self):
        s = np.linspace(0, 2 * self.radius, 80)
        r = (np.arange(100) + 0.5) / 100 * self.radius
        cosine = (np.arange(60) + 0.5) / 30 - 1
        far = np.sqrt(r**2 + s[:, None, None] ** 2 + 2 * r * s[:, None, None] * cosine[:, None])
        (nbar, weight), (far_nbar, far_weight) = self.profiles(r), self.profiles(far)
        shells = 4 * np.pi * r**2 * (r[1] - r[0])

        def correlation(i, j, m, n):
            """Of n̄^i w^j with n̄^m w^n. A ball has a monopole only."""
            monopole = (far_nbar**m * far_weight**n).mean(axis=1) @ (shells * nbar**i * weight**j)
            return np.outer([1, 0, 0], monopole) * CELL ** (3 - 3 * (i + m))

        sums = {(i, j): self.integral(i, j) * CELL ** (3 - 3 * i) for i, j in SUMS}
        with_count = [correlation(1, 0, *powers) for powers in ((1, 0), (2, 2), (1, 2))]
        return Window(
            s=s * CELL,
            field=correlation(1, 1, 1, 1),
            signal=correlation(2, 2, 2, 2),
            cross=correlation(2, 2, 1, 2),
            noise=correlation(1, 2, 1, 2),
            w0=sums[2, 2],
            s0=sums[1, 2],
            estimator_alpha=0.0,
            counts=CountWindows(sums, sums[1, 2], *with_count),
        )


def excess_variances(lattice, draws, choices):
    """The variance of the mean of the bins, over its Gaussian value, less 1.

    For each (shot_noise_from, normalisation_from) of `choices`, this gives each realisation's
    share of the measured excess, and the predicted excess by term.
    """
    disconnected = lattice.disconnected()
    weights = np.linalg.solve(disconnected, np.ones(len(BINS)))
    weights /= np.sqrt(weights @ disconnected @ weights)
    results = {}
    for choice in choices:
        conventions = EstimatorConventions(*choice)
        mean = lattice.spectra(draws, conventions) @ weights
        terms = lattice.predicted_terms(conventions)
        predicted = {name: weights @ term @ weights for name, term in terms.items()}
        results[choice] = (mean - mean.mean()) ** 2 - 1, predicted
    return results
