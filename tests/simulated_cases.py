"""Each covariance of the package, set beside the estimates of `simulated_fields`.

The package sees what a user would give it: random catalogues and a table of the power.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import eval_legendre
from simulated_fields import ALPHA, SPECTRA, Residuals, Simulation, Survey, multipoles, wedges
from synthetic_randoms import chunk

from covdisc_like.covariance.angular import (
    angular_correlation_covariance,
    angular_power_covariance,
)
from covdisc_like.covariance.cross import cross_power_covariance
from covdisc_like.covariance.multipoles import MultipoleCovariance
from covdisc_like.covariance.projected import projected_power_covariance, projected_xi_covariance
from covdisc_like.covariance.wedges import WedgeCovariance
from covdisc_like.covariance.xi import xi_covariance, xi_wedge_covariance
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.power import Power
from covdisc_like.window.counting.catalogue import NoisyField, Tracer
from covdisc_like.window.measure import measure_tracer_windows

AA = SPECTRA[0]
MU_EDGES = (0, 1 / 3, 2 / 3, 1)

# For each statistic: its estimators, the spectra that it covers, and its predicted covariance.
VOLUME = {
    "P multipoles": (
        ["P02", "P4"],
        [AA],
        lambda c: MultipoleCovariance(c.window, c.k, cache=False)(c.powers[AA]),
    ),
    "P wedges": (
        ["P wedges"],
        [AA],
        lambda c: WedgeCovariance(c.window, c.k, mu_edges=MU_EDGES, cache=False)(c.powers[AA]),
    ),
    "xi multipoles": (["xi02", "xi4"], [AA], lambda c: xi_covariance(c.window, c.powers[AA], c.s)),
    "xi wedges": (
        ["xi wedges"],
        [AA],
        lambda c: xi_wedge_covariance(c.window, c.powers[AA], c.s, mu_edges=MU_EDGES),
    ),
    "P_perp": (
        ["P ring"],
        [AA],
        lambda c: projected_power_covariance(c.projected.window("a"), c.powers[AA], c.k),
    ),
    "P_perp from the window's multipoles": (
        ["P ring"],
        [AA],
        lambda c: projected_power_covariance(c.window, c.powers[AA], c.k),
    ),
    "xi_perp": (
        ["xi ring"],
        [AA],
        lambda c: projected_xi_covariance(c.projected.window("a"), c.powers[AA], c.s),
    ),
    "P_perp with P0, P2": (
        ["P ring", "P02"],
        [AA],
        lambda c: projected_power_covariance(c.window, c.powers[AA], c.k, ells=(0, 2)),
    ),
    "xi_perp with xi0, xi2": (
        ["xi ring", "xi02"],
        [AA],
        lambda c: projected_xi_covariance(c.window, c.powers[AA], c.s, ells=(0, 2)),
    ),
    "two tracers: P0, P2": (
        ["P02"],
        SPECTRA,
        lambda c: cross_power_covariance(c.windows, c.powers, c.k, ells=(0, 2)),
    ),
    "two tracers: xi0, xi2": (
        ["xi02"],
        SPECTRA,
        lambda c: xi_covariance(c.windows, c.powers, c.s, ells=(0, 2)),
    ),
    "two tracers: P_perp": (
        ["P ring"],
        SPECTRA,
        lambda c: projected_power_covariance(c.projected, c.powers, c.k),
    ),
    "two tracers: xi_perp": (
        ["xi ring"],
        SPECTRA,
        lambda c: projected_xi_covariance(c.projected, c.powers, c.s),
    ),
    "two tracers: P_perp with P0, P2": (
        ["P ring", "P02"],
        SPECTRA,
        lambda c: projected_power_covariance(
            c.windows, c.powers, c.k, ells=(0, 2), projected_window=c.projected
        ),
    ),
}
SKY = {
    "C(l)": (["P ring"], [AA], lambda c: angular_power_covariance(c.window, c.powers[AA], c.k)),
    "w(theta)": (
        ["xi ring"],
        [AA],
        lambda c: angular_correlation_covariance(c.window, c.powers[AA], c.s),
    ),
    "galaxies and a noisy field: C(l)": (
        ["P ring"],
        SPECTRA,
        lambda c: angular_power_covariance(c.windows, c.powers, c.k),
    ),
    "galaxies and a noisy field: w(theta)": (
        ["xi ring"],
        SPECTRA,
        lambda c: angular_correlation_covariance(c.windows, c.powers, c.s),
    ),
}


@dataclass
class Comparison:
    """One simulated survey. The edges are in units of the cell, and of its inverse."""

    survey: Survey
    k_edges: np.ndarray
    s_edges: np.ndarray
    realisations: int
    randoms: int
    pairs: float
    only: tuple[str, ...] = ()
    ell_max: int = 10
    seed: int = 0

    def __post_init__(self):
        self.k = Bins.from_edges(self.k_edges / self.survey.cell)
        self.s = Bins.from_edges(self.s_edges * self.survey.cell)
        known = VOLUME if self.survey.dimension == 3 else SKY
        self.statistics = {name: known[name] for name in self.only or known}

    def estimates(self, name):
        kinds, spectra, _ = self.statistics[name]
        return np.hstack([self._estimates[kind, pair] for kind in kinds for pair in spectra])

    def predicted(self, name):
        return self.statistics[name][2](self)

    def residuals(self, name):
        return Residuals.of(self.estimates(name), self.predicted(name))

    @cached_property
    def _estimates(self):
        simulation = Simulation(self.survey)
        k, s = self.k_edges / self.survey.cell, self.s_edges * self.survey.cell
        kernels = {
            "P ring": lambda pair: simulation.ring_power(pair, k),
            "xi ring": lambda pair: simulation.ring_counts(pair, s),
        }
        shapes = {"02": multipoles([0, 2]), "4": multipoles([4]), " wedges": wedges(MU_EDGES)}
        for suffix, shape in shapes.items():
            kernels[f"P{suffix}"] = lambda pair, f=shape: simulation.band_power(pair, k, f)
            kernels[f"xi{suffix}"] = lambda pair, f=shape: simulation.shell_counts(pair, s, f)
        estimators = {
            (kind, pair): (pair, kernels[kind](pair))
            for kinds, spectra, _ in self.statistics.values()
            for kind in kinds
            for pair in spectra
        }
        return simulation.measure(estimators, self.realisations, np.random.default_rng(self.seed))

    @cached_property
    def powers(self):
        k = np.union1d(np.linspace(0, 0.3, 60), np.linspace(0.3, 5, 160)) / self.survey.cell
        if self.survey.dimension == 2:
            return {pair: Power(k, [self.survey.power(pair, k)], (0,)) for pair in SPECTRA}
        mu, weights = np.polynomial.legendre.leggauss(8)
        ells = np.array([0, 2, 4])[:, None]
        projector = (2 * ells + 1) / 2 * weights * eval_legendre(ells, mu)
        return {p: Power(k, projector @ self.survey.power(p, k, mu[:, None])) for p in SPECTRA}

    @cached_property
    def windows(self):
        return self._measure("3d" if self.survey.dimension == 3 else "angular")

    @cached_property
    def projected(self):
        return self._measure("projected")

    @cached_property
    def window(self):
        return self.windows.window("a")

    def _measure(self, geometry):
        survey, rng, tracers = self.survey, np.random.default_rng(self.seed + 1), {}
        several = any(len(spectra) > 1 for _, spectra, _ in self.statistics.values())
        for name in "ab" if several else "a":
            x, total = survey.randoms(name, self.randoms, rng)
            positions = x if survey.dimension == 3 else _onto_sphere(x)
            randoms = chunk(positions, survey.density(name, x), survey.weight(name, x))
            if survey.is_field(name):
                tracers[name] = NoisyField(randoms, total, survey.field_noise)
            else:
                tracers[name] = Tracer(randoms, total, ALPHA)
        in_both = survey.integral(survey.shared_density(survey.lattice(survey.width + 2)))
        shared = {("a", "b"): in_both} if several and in_both else {}
        return measure_tracer_windows(
            tracers,
            shared=shared,
            geometry=geometry,
            line_of_sight="z",
            ell_max=self.ell_max,
            pairs=self.pairs,
            threads=1,
        )


def _onto_sphere(x):
    """Lambert's projection, which keeps areas."""
    r2 = (x**2).sum(axis=1, keepdims=True)
    return np.hstack([x * np.sqrt(1 - r2 / 4), 1 - r2 / 2])
