"""What a user would give the package for the surveys of `exact_sky`, and how to judge it."""

from typing import NamedTuple

import numpy as np
from exact_sky import ALPHA, Cells, kaiser_multipoles
from scipy.linalg import eigvalsh

import covdisc_like as cd


def linear_power(cutoff):
    """A synthetic spectrum with the turnover of the matter's, that ends near k = `cutoff`."""

    def linear(k):
        x = k / 0.02
        return 3e4 * x / (1 + x**2) ** 1.05 * np.exp(-((k / cutoff) ** 6))

    return linear


def power_table(linear, k_max):
    k = np.linspace(0, k_max, 300)
    return cd.Power(k, kaiser_multipoles(linear(k)))


def measured_window(cells, randoms, pairs, *, seed=0, **options):
    chunk = cd.RandomsChunk(*cells.randoms(randoms, np.random.default_rng(seed)))
    return cd.measure_window(
        chunk, n_galaxies=cells.n_galaxies, estimator_alpha=ALPHA, pairs=pairs, seed=seed, **options
    )


def read_cells(path):
    """The cubes of a file with `position`, `nbar` and `weight`."""
    stored = np.load(path)
    return Cells(*(stored[name].astype(float) for name in ("position", "nbar", "weight")), 27.5)


class Agreement(NamedTuple):
    """Our variances over the exact ones, the KL divergence, and the exact matrix's eigenvalues
    against ours once the bins are merged in twos."""

    variances: np.ndarray
    kl: float
    merged: np.ndarray

    @classmethod
    def of(cls, ours, exact, bins):
        ratios = eigvalsh(exact, ours)
        merge = np.kron(np.eye(len(bins) // 2), [1, 1]) * bins.volumes()
        merge = np.kron(np.eye(len(ours) // len(bins)), merge)
        merged = eigvalsh(merge @ exact @ merge.T, merge @ ours @ merge.T)
        kl = np.sum(ratios - 1 - np.log(ratios)) / 2
        return cls(ours.diagonal() / exact.diagonal(), kl, merged)

    def __str__(self):
        return (
            f"variances {self.variances.min():.3f} to {self.variances.max():.3f}, "
            f"KL {self.kl:.3f}, merged eigenvalues {self.merged[0]:.3f} to {self.merged[-1]:.3f}"
        )


def hexadecapole_over_mocks(boss, sample, window, equations):
    """Our var(P4) / var(P0) at 0.01 < k < 0.02, over that of Beutler's Patchy mocks."""
    name = f"C_2048_BOSS_DR12_NGC_{sample[-2:]}_V6C_1_1_1_1_1_10_200_200_prerecon.matrix.gz"
    mocks = np.loadtxt(boss / "beutler" / name).diagonal().reshape(5, 40)[:, 1]
    kernel = cd.MultipoleCovariance(window, cd.Bins.from_edges([0.01, 0.02]), equations=equations)
    ours = kernel(cd.read_power(boss / sample / "patchy_extended_power.txt")).diagonal()
    return (ours[2] / ours[0]) / (mocks[4] / mocks[0])


def least_correlation_eigenvalue(matrix):
    sigma = np.sqrt(np.abs(matrix.diagonal()))
    return np.linalg.eigvalsh(matrix / np.outer(sigma, sigma))[0]
