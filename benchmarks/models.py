"""Check the models against velocileptors, the Patchy mocks and BOSS DR12, and time their stages.

    COVDISC_DATA=... python benchmarks/models.py [accuracy] [mocks] [data] [covariances] [speed]

The fits go through the Cobaya likelihood. The exit status is 1 if a stated bound is missed.
"""

import os

os.environ.setdefault("OMP_NUM_THREADS", "1")

import argparse
import dataclasses
import logging
import runpy
import sys
import tempfile
import time
import timeit
from functools import partial
from pathlib import Path

import numpy as np
from cobaya import run
from cobaya.yaml import yaml_load_file

from covdisc_like.io.paths import resolve_path
from covdisc_like.io.text.table import read_table
from covdisc_like.models.base import Geometry
from covdisc_like.models.linear import LinearPower
from covdisc_like.models.registry import model_class
from covdisc_like.models.template import BOSS_TEMPLATE, growth_rate, read_template
from covdisc_like.numerics.distances import comoving_distance, expansion_rate
from covdisc_like.tasks.fit import best_fit

ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))
import model_references as references  # noqa: E402

LIKELIHOOD = "covdisc_like.PowerMultipoles"
Z = 0.61
FIDUCIAL_OMEGA_M = 0.31
PATCHY = {
    "omega_m": 0.307115,
    "h": 0.6777,
    "ombh2": 0.048 * 0.6777**2,
    "sigma8": 0.8288,
    "ns": 0.9611,
    "mnu": 0.0,
}
REPORTED = ("fsigma8", "alpha_par", "alpha_perp")


def check(passed, claim):
    print(f"  {'ok' if passed else 'MISSED'}: {claim}")
    return bool(passed)


def accuracy():
    """The largest difference in P_0, P_2 or P_4 from velocileptors, over P_0."""
    eft, linear = model_class("eft"), read_template(z=Z, cache=False)
    tables = eft.tabulate(linear)
    geometries = [Geometry(0.79, 1, 1), Geometry(0.5, 1.08, 0.95), Geometry(1.0, 0.92, 1.05)]
    grid = {"kmin": 1e-3, "kmax": 1.0, "nk": 400, "rbao": 105}
    settings = {
        "the same settings": {},
        "its default integration": grid,
        "a finer, wider integration": grid | {"N": 16000, "extrap_min": -6, "extrap_max": 2},
    }
    results = []
    for label, options in settings.items():
        theory = references.velocileptors_theory(linear, **options)
        worst = dict.fromkeys((0.2, 0.3, 0.4), 0.0)
        for geometry in geometries:
            point = references.EFT_POINT
            k, expected = references.velocileptors_multipoles(theory, geometry, point, k_max=0.4)
            error = np.abs(references.evaluate(eft, tables, k, geometry, point) - expected)
            for k_max in worst:
                worst[k_max] = max(worst[k_max], (error / np.abs(expected[0]))[:, k < k_max].max())
        figures = ", ".join(f"{error:.1e} for k < {k_max}" for k_max, error in worst.items())
        print(f"eft against velocileptors with {label}: {figures}")
        if options != grid:  # the defaults are themselves not converged to 0.1%
            results.append(check(worst[0.4] < 1e-3, "within 0.1%"))
    return results


def patchy_truth():
    """What a fit with the packaged template should find in the mocks.

    The template's wiggles lie at the fiducial sound horizon, so the alphas carry the ratio of
    the horizons in Mpc/h, and the template's 8 Mpc/h is stretched by it too.
    """
    make_template = runpy.run_path(str(ROOT / "data/make_template.py"))["make_template"]
    k, power, header = make_template(**PATCHY, z=Z)
    horizon = header["r_drag_h"] / read_table(BOSS_TEMPLATE).number("r_drag_h")
    true, fiducial = PATCHY["omega_m"], FIDUCIAL_OMEGA_M
    return {
        "fsigma8": growth_rate(Z, true) * LinearPower(k, power).sigma(8 * horizon),
        "alpha_par": expansion_rate(Z, fiducial) / expansion_rate(Z, true) / horizon,
        "alpha_perp": comoving_distance(Z, true) / comoving_distance(Z, fiducial) / horizon,
    }


def report(label, source, truth=None, starts=None):
    fit = best_fit(source, starts=starts, progress=lambda line: None)
    if not fit.converged:
        sys.exit(f"{label}: the fit did not converge.")
    print(f"{label}: chi2 = {fit.chi2:.1f} for {fit.n_data} points")
    for name in REPORTED:
        value, error = fit.params[name], fit.errors[name]
        offset = f" ({(value - truth[name]) / error:+.2f} sigma)" if truth else ""
        print(f"  {name} = {value:.4f} +- {error:.4f}{offset}")
    return fit


def mocks():
    """Fit the mean of the mocks under the covariance of one, with no Hartlap factor."""
    folder = resolve_path("$COVDISC_DATA/ngc_z3/patchy_unwindowed_mocks.npy", what="Mocks").parent
    spectra = np.load(folder / "patchy_unwindowed_mocks.npy", allow_pickle=False)
    truth = patchy_truth()
    print("Patchy truth:", ", ".join(f"{name} = {value:.4f}" for name, value in truth.items()))
    with tempfile.TemporaryDirectory() as scratch:
        covariance = Path(scratch) / "covariance.npy"
        np.save(covariance, np.cov(spectra.reshape(len(spectra), -1), rowvar=False))

        def fit(model, k_range, marginalise=False, starts=None):
            options = {
                "data": str(folder / "patchy_unwindowed_mean.txt"),
                "window": None,
                "covariance": str(covariance),
                "z": Z,
                "k_range": k_range,
                "model": model,
                "marginalise": marginalise,
            }
            label = f"{model} on the Patchy mean, k in {k_range}, marginalise: {marginalise}"
            return report(label, {"likelihood": {LIKELIHOOD: options}}, truth, starts)

        fit("kaiser", {0: [0.02, 0.2], 2: [0.02, 0.2], 4: [0.02, 0.15]})
        results = []
        for marginalise in (False, True):
            eft = fit("eft", [0.01, 0.2], marginalise)
            offsets = [abs(eft.params[name] - truth[name]) / eft.errors[name] for name in REPORTED]
            results.append(check(max(offsets) < 0.5, "all within half of one survey's error"))
        fit("halo", [0.02, 0.25])
        # There are two minima: one near the fiducial values, and a deeper one.
        for starts in (1, 30):
            print(f"The best of {starts} starts:")
            halo = fit("halo", [0.02, 0.4], starts=starts)
            results.append(check(halo.chi2 < 0.2 * halo.n_data, "chi2 below 20% of the points"))
        return results


def data():
    """Fit the real ngc_z3 measurement with the shipped inputs."""
    results = []
    for name in ("boss_dr12_ngc_z3", "boss_dr12_eft", "boss_dr12_halo"):
        fit = report(f"yaml/{name}.yaml", ROOT / f"yaml/{name}.yaml")
        results.append(check(fit.chi2 < fit.n_data, "chi2 below the number of points"))
    return results


def covariances():
    """Sample eft on the real P_0 and P_2, under the analytic and the Patchy covariance."""
    patchy = "${COVDISC_DATA}/ngc_z3/patchy_covariance.txt"
    choices = {
        "paper's": {"equations": "paper", "connected": None},
        "analytic": {},
        "Patchy": {"covariance": patchy, "n_mocks": 2048, "connected": None},
    }
    for label, options in choices.items():
        info = yaml_load_file(str(ROOT / "yaml/boss_dr12_eft.yaml"))
        info["likelihood"][LIKELIHOOD] |= {"k_range": {0: [0.01, 0.2], 2: [0.01, 0.2]}, **options}
        info["sampler"]["mcmc"]["seed"] = 1
        _, sampler = run(info, output=False, debug=logging.WARNING)
        chain = sampler.samples(skip_samples=0.2, to_getdist=True)
        print(f"eft posterior under the {label} covariance:")
        for name in (*REPORTED, "b1", "true_chi2"):
            print(f"  {name} = {chain.mean(name):.3f} +- {chain.std(name):.3f}")
    return []


def speed():
    """CPU time of each stage, for three multipoles at 90 wavenumbers."""

    def seconds(call, number):
        timer = timeit.Timer(call, timer=time.process_time)
        return min(timer.repeat(repeat=7, number=number)) / number

    template, geometry = read_template(z=Z, cache=False), Geometry(0.78, 1.02, 0.99)
    for name in ("kaiser", "eft", "halo"):
        model = model_class(name)
        instance = model(np.linspace(0.002, model.k_limit, 90), (0, 2, 4))
        tables, params = model.tabulate(template), references.start_values(model)
        projected = instance.project(tables, geometry)
        linear = [key for key, each in model.parameters.items() if each.linear and each.gaussian]
        steps = {
            "project": partial(instance.project, tables, geometry),
            "power": partial(instance.power, projected, params),
            "linear_terms": partial(instance.linear_terms, projected, params, linear),
        }
        # A fresh copy has none of the spectrum's derived quantities at hand.
        slow = seconds(lambda model=model: model.tabulate(dataclasses.replace(template)), 1)
        fast = [f"{stage} {seconds(call, 200) * 1e6:.0f} us" for stage, call in steps.items()]
        print(f"{name}: tabulate {slow * 1e3:.0f} ms, {', '.join(fast)}")
    return []


def main():
    parts = {part.__name__: part for part in (accuracy, mocks, data, covariances, speed)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default, all")
    chosen = parser.parse_args().parts or list(parts)
    if unknown := set(chosen) - set(parts):
        parser.error(f"unknown part {unknown.pop()}")
    logging.disable(logging.INFO)
    results = [passed for name in chosen for passed in parts[name]()]
    sys.exit(0 if all(results) else 1)


if __name__ == "__main__":
    main()
