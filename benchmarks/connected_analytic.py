"""The figures of docs/connected.md: the analytic connected part against mocks and simulations.

    python benchmarks/connected_analytic.py --windows DIR [SECTION ...]

It reads $COVDISC_DATA and the folders beside it. Eight windows are measured and kept in DIR for
next time. Then all the sections take about six minutes on one core. `shape` needs camb.
"""

import argparse
import json
import logging
import os
import sys
import tempfile
import time
from functools import cache, partial
from pathlib import Path

import numpy as np
from scipy.linalg import eigvalsh
from scipy.linalg.lapack import dpotrf
from scipy.special import digamma
from surveys_with_mocks import BOSS_BIAS as BIAS
from surveys_with_mocks import SURVEYS, boss_folder, boss_linear, boss_power, boss_window

import covdisc_like as cd
from covdisc_like.connected.conventions import TRISPECTRUM_CHOICES
from covdisc_like.connected.from_mocks import low_rank_factors
from covdisc_like.models.template import make_template

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from poisson_fields import Lattice, excess_variances

# The real galaxies' shot noise, from the headers of Beutler's spectra.
REAL_SHOT_NOISE = {"ngc_z3": 7380.51, "ngc_z1": 3676.27}
BEUTLER_RESCALING = {"ngc_z3": 1.0985, "ngc_z1": 1.1072}
FULL_BINS = cd.Bins.linear(0.01, 0.4, 0.005)
# The options of AnalyticConnected, and of its call.
VARIANTS = {
    "disconnected alone": ({}, {"amplitude": 0.0}),
    "analytic": ({}, {}),
    "with the real shot noise": ({}, {}),
    "with b2 = 0": ({}, {"b2": 0.0}),
    **{f"trispectrum {form}": ({"trispectrum": form}, {}) for form in TRISPECTRUM_CHOICES[1:]},
    "shot noise from randoms": ({"conventions": cd.EstimatorConventions("randoms")}, {}),
    "normalisation product": ({"conventions": cd.EstimatorConventions("galaxies", "product")}, {}),
    "normalisation fixed": ({"conventions": cd.EstimatorConventions("galaxies", "fixed")}, {}),
}


class Inputs:
    """The BOSS files, the reference terms beside them, and the stand-ins' windows."""

    def __init__(self, windows):
        self.data, self.windows = boss_folder(), windows
        self.reference = self.data.parent / "reference/connected"
        self.window = cache(partial(boss_window, windows=windows))
        self.power, self.linear = boss_power, boss_linear

    def beutler(self, sample):
        """P0, P2 and P4 for 0.01 < k < 0.25, from his 40 bins of each of five multipoles."""
        (path,) = self.data.glob(f"beutler/C_2048_BOSS_DR12_NGC_{sample[-2:]}_*")
        rows = np.concatenate([40 * ell + np.arange(1, 25) for ell in (0, 2, 4)])
        return np.loadtxt(path)[np.ix_(rows, rows)] / BEUTLER_RESCALING[sample] ** 2


def divergence(mocks, model, *, free_scale=False):
    ratios = eigvalsh(mocks, model)
    ratios /= ratios.mean() if free_scale else 1
    return np.sum(ratios - 1 - np.log(ratios)) / 2


def error_over_scatter(mocks, model, template):
    """The error that the model claims for the template's amplitude, over its true scatter."""
    weights = np.linalg.solve(model, template)
    return np.sqrt(weights @ template / (weights @ mocks @ weights))


def span(values):
    return f"{np.min(values):.3f} to {np.max(values):.3f}"


def reference(inputs):
    print("Each term against the reference: the largest error over the largest element of its row")
    bias = json.loads((inputs.reference / "inputs.json").read_text())["bias"]
    terms = cd.AnalyticConnected(
        cd.read_window(inputs.data / "ngc_z3/window.txt"),
        FULL_BINS,
        inputs.linear("ngc_z3"),
        conventions=cd.EstimatorConventions(shot_noise_from="randoms"),
        trispectrum=True,
    ).terms(b1=bias["b1"], growth_rate=bias["f"])
    stored = np.load(inputs.reference / "terms.npz")
    labels = ("PP", "B", "snake", "star", "BC", "LA", "LAP", "FIX")
    for label, (name, term) in zip(labels, terms.items(), strict=True):
        errors = np.abs(term - stored[label]).max(axis=1) / np.abs(stored[label]).max(axis=1)
        print(f"  {name}: {errors.max():.2%}")


def noise_floor(n_points, n_mocks):
    """The mean divergence of the sample covariance of Gaussian mocks from their true one."""
    freedom = n_mocks - 1
    return -np.sum(digamma((freedom - np.arange(n_points)) / 2) - np.log(freedom / 2)) / 2


def surveys(inputs):
    print("P0 and P2 of each survey: KL; error over scatter of all and of P2; the largest")
    print(
        "eigenvalue of the mocks over our total, and the least of that over its disconnected part"
    )
    for name, make in SURVEYS.items():
        survey = make(inputs.windows)
        floor = noise_floor(survey.mean.size, survey.n_mocks)
        print(f"  {name}, b1 = {survey.bias['b1']:.2f}, where noise gives a KL of {floor:.2f}")
        totals = {"disconnected alone": survey.disconnected}
        for form in TRISPECTRUM_CHOICES:
            part = survey.connected(trispectrum=form)
            totals[f"trispectrum {form}"] = survey.disconnected + part(**survey.bias)
        for label, total in totals.items():
            templates = survey.mean, survey.mean * [[0], [1]]
            errors = [error_over_scatter(survey.mocks, total, t.ravel()) for t in templates]
            print(
                f"    {label}: {divergence(survey.mocks, total):.3f}; "
                f"{errors[0]:.3f} {errors[1]:.3f}; {eigvalsh(survey.mocks, total)[-1]:.2f} "
                f"{eigvalsh(total, survey.disconnected)[0]:.2f}"
            )


def mocks(inputs):
    print("Patchy P0, P2: KL, eigenvalues, error over scatter of all and of P2; Beutler's: KL")
    fine, wide = cd.Bins.linear(0.01, 0.25, 0.005), cd.Bins.linear(0.01, 0.25, 0.01)
    for sample, bias in BIAS.items():
        window, power, linear = inputs.window(sample), inputs.power(sample), inputs.linear(sample)
        patchy = np.loadtxt(inputs.data / sample / "patchy_covariance.txt")
        beutler, mean = inputs.beutler(sample), cd.convolve(window, power, fine, ells=(0, 2))
        noisier = window.for_estimator(shot_noise=REAL_SHOT_NOISE[sample])
        for label, (options, parameters) in VARIANTS.items():
            survey = noisier if label == "with the real shot noise" else window
            total, wide_total = (
                cd.MultipoleCovariance(survey, bins, ells=ells)(power)
                + cd.AnalyticConnected(survey, bins, linear, ells=ells, **options)(
                    **bias, **parameters
                )
                for bins, ells in ((fine, (0, 2)), (wide, (0, 2, 4)))
            )
            errors = [
                error_over_scatter(patchy, total, t.ravel()) for t in (mean, mean * [[0], [1]])
            ]
            print(
                f"  {sample}, {label}: {divergence(patchy, total):.3f}, "
                f"{span(eigvalsh(patchy, total))}, {errors[0]:.3f} {errors[1]:.3f}; "
                f"{divergence(beutler, wide_total, free_scale=True):.3f}"
            )


def window_free(inputs):
    print("Window-free mocks, convolved, P0 and P2 to k = 0.38: KL, error over scatter")
    window, power, bins = (
        inputs.window("ngc_z3"),
        inputs.power("ngc_z3"),
        cd.Bins.linear(0.02, 0.38, 0.01),
    )
    spectra = np.load(inputs.data / "ngc_z3/patchy_unwindowed_mocks.npy")
    matrix = cd.convolution_matrix(window, bins, FULL_BINS.centres, ells=(0, 2))
    spectra = np.tensordot(spectra, matrix, axes=([1, 2], [2, 3])).reshape(len(spectra), -1)
    covariance, mean = np.cov(spectra, rowvar=False), spectra.mean(axis=0)
    # Their weights hold α, so they fall as the number of galaxies rises.
    sums = window.counts.sums
    own = cd.EstimatorConventions(2 - 2 * sums[1, 3] / sums[1, 2], 2 - 2 * sums[2, 3] / sums[2, 2])
    disconnected = cd.MultipoleCovariance(window, bins, ells=(0, 2))(power)
    totals = {"disconnected alone": disconnected}
    variants = {"default conventions": {}, "their own conventions": {"conventions": own}}
    for form in TRISPECTRUM_CHOICES[1:]:
        variants[f"those, trispectrum {form}"] = {"conventions": own, "trispectrum": form}
    for label, options in variants.items():
        part = cd.AnalyticConnected(window, bins, inputs.linear("ngc_z3"), ells=(0, 2), **options)
        totals[label] = disconnected + part(**BIAS["ngc_z3"])
    for label, total in totals.items():
        error = error_over_scatter(covariance, total, mean)
        print(f"  {label}: {divergence(covariance, total):.2f}, {error:.2f}")

    print("  Fitted at the automatic rank to some of the first 1024, and judged on the last 1024")
    held_out = np.cov(spectra[1024:], rowvar=False)
    for label in ("disconnected alone", "their own conventions"):
        fits = {0: totals[label]}
        for count in (100, 300, 1024):
            few = np.cov(spectra[:count], rowvar=False)
            factors = low_rank_factors(few, totals[label], n_mocks=count, rank=None)
            fits[count] = totals[label] + factors.T @ factors
        for count, total in fits.items():
            error = error_over_scatter(held_out, total, mean)
            print(f"    {label}, {count} mocks: {divergence(held_out, total):.2f}, {error:.2f}")


def xi(inputs):
    print("Xi wedges of NGC + SGC: KL and the largest eigenvalue, for s above 0, 10, 20 and 40")
    window, bins = inputs.window("ngc_z3") + inputs.window("sgc_z3"), cd.Bins.linear(0, 160, 5)
    patchy = np.loadtxt(inputs.data / "xi_wedges_z3_covariance.txt")
    part = cd.connected_for_xi(window, inputs.linear("ngc_z3"), **BIAS["ngc_z3"])
    for label, connected in (("disconnected alone", None), ("analytic", part)):
        total = cd.xi_wedge_covariance(
            window, inputs.power("ngc_z3"), bins, mu_edges=np.linspace(0, 1, 4), connected=connected
        )
        cuts = [np.ix_(*[np.tile(bins.lower >= s, 3)] * 2) for s in (0, 10, 20, 40)]
        pairs = [(patchy[cut], total[cut]) for cut in cuts]
        print(
            f"  {label}:", "; ".join(f"{divergence(*p):.2f} {eigvalsh(*p)[-1]:.2f}" for p in pairs)
        )


def shape(inputs):
    print("Following another linear spectrum, against a basis built for it, to k = 0.4:")
    print("eigenvalues, and the largest change in the errors of four parameters")
    window, bias = inputs.window("ngc_z3"), BIAS["ngc_z3"]
    first, kernel = cd.read_template(z=0.61), cd.MultipoleCovariance(window, FULL_BINS)
    part = cd.AnalyticConnected(window, FULL_BINS, first)
    others = {
        f"tilt {tilt:+}": cd.LinearPower(first.k, first.power * (first.k / 0.035) ** tilt)
        for tilt in (-0.1, 0.1)
    }
    for omega_m in (0.25, 0.4):
        with tempfile.TemporaryDirectory() as folder:
            make_template(Path(folder) / "linear.txt", omega_m=omega_m, z=0.61)
            others[f"Omega_m {omega_m}"] = cd.read_template(Path(folder) / "linear.txt", z=0.61)
    b1, f = bias["b1"], bias["growth_rate"]
    kaiser = np.c_[
        [b1**2 + 2 * b1 * f / 3 + f**2 / 5, 4 * b1 * f / 3 + 4 * f**2 / 7, 8 * f**2 / 35]
    ]
    by_f = np.c_[[2 * b1 / 3 + 2 * f / 5, 4 * b1 / 3 + 8 * f / 7, 16 * f / 35]]
    for label, linear in others.items():
        k = FULL_BINS.centres
        # The derivatives by the amplitude, f, the tilt and a dilation.
        slopes = [kaiser * linear(k), by_f * linear(k), kaiser * linear(k) * np.log(k)]
        slopes = np.reshape([*slopes, kaiser * (linear(1.001 * k) - linear(k))], (4, -1))
        followed = kernel(cd.Power(linear.k, kaiser * linear.power))
        exact = followed + cd.AnalyticConnected(window, FULL_BINS, linear)(**bias)
        frozen = followed + part(**bias)
        part.add_to(followed, linear=linear, **bias)
        errors = [
            np.sqrt(np.linalg.inv(slopes @ np.linalg.solve(total, slopes.T)).diagonal())
            for total in (exact, followed, frozen)
        ]
        changes = np.abs(errors[1:] / errors[0] - 1).max(axis=1)
        print(
            f"  {label}: {span(eigvalsh(followed, exact))}, {changes[0]:.2%}; "
            f"with the shape frozen {span(eigvalsh(frozen, exact))}, {changes[1]:.2%}"
        )


def poisson(_):
    print("Poisson-sampled fields: the excess variance over the Gaussian one, measured and")
    print("predicted; then its change from the first row, which has less noise")
    choices = [("galaxies", name) for name in ("fixed", "randoms", "product")]
    choices += [("randoms", "randoms"), ("fixed", "fixed"), ("fixed", "product")]
    for label, lattice in (("ball", Lattice(32, 0.3)), ("box", Lattice(24, 0.15, periodic=True))):
        results = excess_variances(lattice, lattice.draw(40_000, seed=1), choices)
        first_shares, first_terms = results[choices[0]]
        for choice, (shares, terms) in results.items():
            predicted = sum(terms.values())
            cells = [
                f"{values.mean():.3f} ± {values.std() / np.sqrt(values.size):.3f}, {expected:.3f}"
                for values, expected in (
                    (shares, predicted),
                    (shares - first_shares, predicted - sum(first_terms.values())),
                )
            ]
            print(
                "  {}, shot noise from {}, normalisation {}: {}; {}".format(label, *choice, *cells)
            )


def speed(inputs):
    print("3 x 78 bins: CPU time of a build, and medians of interleaved calls")
    window, linear, bias = inputs.window("ngc_z3"), inputs.linear("ngc_z3"), BIAS["ngc_z3"]
    total = cd.MultipoleCovariance(window, FULL_BINS)(inputs.power("ngc_z3"))
    for trispectrum in (False, "damped", "response"):
        start = time.process_time()
        part = cd.AnalyticConnected(window, FULL_BINS, linear, trispectrum=trispectrum, cache=False)
        print(f"  trispectrum {trispectrum}: built in {time.process_time() - start:.1f} s")
        quick, times = total.copy(), []
        part.add_to(quick, **bias)
        print(f"    a refresh over a call: {span(eigvalsh(quick, total + part(**bias)))}")
        for other in (None, linear):
            for _ in range(300):
                start = time.perf_counter()
                dpotrf(total.T, lower=1, clean=0)
                middle = time.perf_counter()
                part.add_to(quick, linear=other, **bias)
                times.append((middle - start, time.perf_counter() - middle))
            cholesky, refresh = 1e3 * np.median(times[-300:], axis=0)
            print(
                f"    {'another' if other else 'the same'} shape: {refresh:.2f} ms, or "
                f"{refresh / cholesky:.1f} Cholesky factorisations of {cholesky:.2f} ms"
            )


SECTIONS = {
    f.__name__: f for f in (reference, surveys, mocks, window_free, xi, shape, poisson, speed)
}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--windows", type=Path, required=True, metavar="DIR")
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    args = parser.parse_args()
    if "COVDISC_DATA" not in os.environ:
        parser.error("set COVDISC_DATA to the folder of BOSS DR12 files")
    if unknown := set(args.sections) - set(SECTIONS):
        parser.error(f"there is no section {', '.join(sorted(unknown))}")
    logging.disable(logging.WARNING)
    inputs = Inputs(args.windows)
    for name in args.sections or SECTIONS:
        SECTIONS[name](inputs)


if __name__ == "__main__":
    main()
