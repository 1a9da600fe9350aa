"""Surveys whose covariance is known from mocks, with all that the analytic one needs of each.

The folders eboss_dr16, desi_boxes, synthetic_surveys and reference lie beside $COVDISC_DATA.
Nothing is taken from a mock covariance: the power and b1 come from the mocks' mean spectrum.
"""

import os
import runpy
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path

import numpy as np
from scipy.optimize import least_squares
from scipy.special import eval_legendre, roots_legendre

import covdisc_like as cd

ELLS = (0, 2)
# b1 is fitted where the power is close to linear theory, in h/Mpc.
LINEAR_RANGE = (0.02, 0.1)
K = np.r_[np.geomspace(1e-4, 0.01, 12, endpoint=False), np.arange(0.01, 0.6, 0.005)]

BOSS_GALAXIES = {"ngc_z3": 455363, "ngc_z1": 448758, "sgc_z3": 165000}
# b1 is fitted to the mocks' mean P0 and P2 in that range; f is that of their cosmology.
BOSS_BIAS = {
    "ngc_z3": {"b1": 2.038, "growth_rate": 0.789},
    "ngc_z1": {"b1": 1.892, "growth_rate": 0.711},
}
BOSS_LINEAR_FILES = {"ngc_z3": "linear_power.txt", "ngc_z1": "linear_power_z1.txt"}


@dataclass
class Survey:
    """`mean` (ell, bin) and `mocks` are the mean and the covariance of the mocks' P0 and P2."""

    geometry: cd.Window | cd.PeriodicBox
    bins: cd.Bins
    mean: np.ndarray
    mocks: np.ndarray
    n_mocks: int
    linear: cd.LinearPower
    power: cd.Power
    bias: dict
    conventions: cd.EstimatorConventions | None = None

    @cached_property
    def disconnected(self):
        if isinstance(self.geometry, cd.PeriodicBox):
            return cd.DiagonalCovariance(*self.geometry, self.bins, ells=ELLS)(self.power)
        return cd.MultipoleCovariance(self.geometry, self.bins, ells=ELLS)(self.power)

    def connected(self, **options):
        return cd.AnalyticConnected(
            self.geometry,
            self.bins,
            self.linear,
            ells=ELLS,
            conventions=self.conventions,
            **options,
        )


def boss_folder():
    return Path(os.environ["COVDISC_DATA"])


def kept_window(path, randoms, **options):
    """The window in `path`. If there is none, it is measured from the result of `randoms()`."""
    if not path.exists():
        cd.write_window(path, cd.measure_window(randoms(), **options))
    return cd.read_window(path)


def boss_window(sample, windows):
    randoms = partial(cd.read_randoms, boss_folder() / sample / "randoms.fits")
    return kept_window(
        windows / f"{sample}.txt", randoms, n_galaxies=BOSS_GALAXIES[sample], estimator_alpha=0.02
    )


def boss_power(sample):
    return cd.read_power(boss_folder() / sample / "patchy_extended_power.txt")


def boss_linear(sample):
    path = boss_folder().parent / "reference/connected" / BOSS_LINEAR_FILES[sample]
    return cd.LinearPower(*np.loadtxt(path).T)


def patchy(sample, windows):
    window, power = boss_window(sample, windows), boss_power(sample)
    bins = cd.Bins.linear(0.01, 0.25, 0.005)
    mean = cd.convolve(window, power, bins, ells=ELLS)
    mocks = np.loadtxt(boss_folder() / sample / "patchy_covariance.txt")
    return Survey(window, bins, mean, mocks, 2048, boss_linear(sample), power, BOSS_BIAS[sample])


def eboss(tracer, z, n_galaxies, first_row, windows):
    """The northern cap. The headers are pypower's, so its normalisation is assumed."""
    folder = boss_folder().parent / "eboss_dr16"
    randoms = partial(cd.read_randoms, folder / f"{tracer}_randoms.fits")
    window = kept_window(
        windows / f"eboss_{tracer}.txt", randoms, n_galaxies=n_galaxies, estimator_alpha=0.05
    )
    path = folder / f"{tracer}_mock_mean.txt"
    window = window.for_estimator(shot_noise=cd.read_measurement(path).shot_noise)
    bins, mean = cd.Bins.linear(0.02, 0.3, 0.01), np.loadtxt(path)[2:, 1:3].T
    rows = first_row + np.r_[2:30, 32:60]
    mocks = np.load(folder / "mock_covariance.npy")[np.ix_(rows, rows)]
    linear = cd.read_template(folder / "template.txt", z=z)
    power, bias = fitted_power(window, bins, mean, linear, cd.growth_rate(z, 0.307115))
    conventions = cd.EstimatorConventions(normalisation_from="product")
    return Survey(window, bins, mean, mocks, 1000, linear, power, bias, conventions)


def desi_box(tracer, z, n_galaxies, _):
    """The mean is that of N-body boxes, and the covariance that of EZmocks."""
    folder, volume = boss_folder().parent / "desi_boxes", 8e9
    # Pairs of bins are joined, each by its share of the modes.
    fine, bins = cd.Bins.linear(0, 0.5, 0.005), cd.Bins.linear(0.02, 0.3, 0.01)
    inside = np.abs(fine.centres - bins.centres[:, None]) < 0.005
    join = np.kron(np.eye(len(ELLS)), inside * fine.volumes() / bins.volumes()[:, None])
    mean = join @ np.loadtxt(folder / f"{tracer}_mean.txt")[:, 1:].T.ravel()
    mean = mean.reshape(len(ELLS), -1)
    mocks = join @ np.load(folder / f"{tracer}_covariance.npy") @ join.T
    linear = cd.read_template(folder / "template.txt", z=z)
    power, bias = fitted_power(None, bins, mean, linear, cd.growth_rate(z, 0.31519))
    box = cd.PeriodicBox(volume, volume / n_galaxies)
    return Survey(box, bins, mean, mocks, 1000, linear, power, bias)


def synthetic(name, windows):
    folder = boss_folder().parent / "synthetic_surveys"
    generator = runpy.run_path(str(folder / "generate.py"))
    tracer, share = generator["TRACERS"][name], 1 / generator["RANDOMS_PER_GALAXY"]
    positions = generator["randoms"](tracer)
    nbar, weight = generator["density_and_weight"](positions, tracer)
    window = kept_window(
        windows / f"synthetic_{name}.txt",
        partial(cd.RandomsChunk, positions, nbar, weight, np.ones(len(positions))),
        n_galaxies=share * len(positions),
        estimator_alpha=share,
        pairs=4e7,
    )
    spectra, bins = np.load(folder / "spectra.npz")[name], cd.Bins.linear(0.01, 0.3, 0.01)
    mean, mocks = spectra.mean(axis=0).reshape(len(ELLS), -1), np.cov(spectra, rowvar=False)
    linear = boss_linear("ngc_z3")
    power, bias = fitted_power(window, bins, mean, linear, generator["GROWTH_RATE"])
    return Survey(window, bins, mean, mocks, len(spectra), linear, power, bias)


def fitted_power(window, bins, mean, linear, f):
    """An unconvolved power that gives this mean, and the bias of its large scales.

    The model is Kaiser's, with fingers of God. A smooth fit to what it leaves is added.
    """
    mu, weights = roots_legendre(24)
    projection = np.array([(ell + 0.5) * weights * eval_legendre(ell, mu) for ell in (0, 2, 4)])
    convolution = cd.convolution_matrix(window, bins, K, ells=ELLS)

    def model(b1, sigma):
        damping = (1 + np.outer(mu, K * sigma) ** 2 / 2) ** -2
        return projection @ ((b1 + f * mu[:, None] ** 2) ** 2 * damping) * linear(K)

    def residuals(parameters):
        return (mean - np.tensordot(convolution, model(*parameters))) * bins.centres / mean[0]

    is_linear = (bins.centres > LINEAR_RANGE[0]) & (bins.centres < LINEAR_RANGE[1])
    b1, sigma = least_squares(lambda x: residuals(x)[:, is_linear].ravel(), [2.0, 3.0]).x
    values = model(b1, sigma)
    shapes = values[0] * np.minimum(K, bins.upper[-1]) ** np.arange(5)[:, None]
    for row in range(len(ELLS)):
        design = convolution[row, :, row] @ shapes.T * (bins.centres / mean[0])[:, None]
        values[row] += np.linalg.lstsq(design, residuals([b1, sigma])[row])[0] @ shapes
    return cd.Power(K, values), {"b1": b1, "growth_rate": f}


# Each takes the folder in which the windows are kept.
SURVEYS = {
    "BOSS z3": partial(patchy, "ngc_z3"),
    "BOSS z1": partial(patchy, "ngc_z1"),
    "eBOSS LRG": partial(eboss, "lrg", 0.70, 249787, 0),
    "eBOSS ELG": partial(eboss, "elg", 0.845, 104974, 90),
    "DESI LRG box": partial(desi_box, "lrg", 0.8, 8015724),
    "DESI ELG box": partial(desi_box, "elg", 1.1, 24e6),
    **{f"Synthetic {name}": partial(synthetic, name) for name in ("red", "blue", "rich")},
}
