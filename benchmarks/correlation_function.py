"""The correlation function likelihood: its speed, and its results on the BOSS wedges.

    python benchmarks/correlation_function.py [--samples N] [--north FILE --south FILE]

It needs $COVDISC_DATA and the extra `eft`. The two windows, from `covdisc window`, add the error of
`area_factor`.
"""

import argparse
import json
import logging
import os
import time
from functools import partial
from itertools import cycle, product
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
from chains import chain, moments, shipped_input
from cobaya import get_model
from scipy.linalg import eigvalsh

import covdisc_like as cd

NAME = "covdisc_like.CorrelationFunction"
REPORTED = ("fsigma8", "alpha_par", "alpha_perp", "b1")
MARGINALISES = {"kaiser": False, "eft": True, "halo": True, "bao": False}
# 3 x 32 points. No model reaches s = 0, so they start at 20 Mpc/h.
BINS = cd.Bins.linear(20, 180, 5)
THIRDS = np.linspace(0, 1, 4)


def median_seconds(*calls, rounds, repeat):
    """CPU time. The calls take turns, so that a busy machine slows them alike."""
    times = np.empty((rounds, len(calls)))
    for round_, index in np.ndindex(times.shape):
        start = time.process_time()
        for _ in range(repeat):
            calls[index]()
        times[round_, index] = (time.process_time() - start) / repeat
    return np.median(times, axis=0).tolist()


def stepper(info):
    """A function that evaluates the posterior with every parameter moving, and no refresh."""
    model = get_model(info)
    random = np.random.default_rng(0)
    points = cycle([model.prior.reference(random_state=random) for _ in range(50)])
    return lambda: model.logposterior(next(points))


def steps():
    """The shipped wedges against the shipped power spectrum multipoles, with the same model."""
    results = {}
    for model, marginalise in MARGINALISES.items():
        options = {"model": model, "marginalise": marginalise, "connected": None, "update_every": 0}
        inputs = [shipped_input(name, **options) for name in ("boss_dr12_xi", "boss_dr12_eft")]
        xi, power = median_seconds(*map(stepper, inputs), rounds=20, repeat=25)
        results |= {f"xi_{model}_step_seconds": xi, f"xi_{model}_step_over_power": xi / power}
    return results


def refresh(folder):
    """A whole refresh of 96 points, Cholesky factor included, against `xi_wedge_covariance`."""
    table = np.vstack([BINS.lower, BINS.upper, np.outer([1.2, 1, 0.7], (BINS.centres / 8) ** -2)])
    np.savetxt(folder / "wedges.txt", table.T, header="s_min s_max xi_3w,1 xi_3w,2 xi_3w,3")
    data = Path(os.environ["COVDISC_DATA"], "ngc_z3")
    window = cd.read_window(data / "window.txt")
    patchy = cd.read_power(data / "patchy_extended_power.txt")
    one_off = partial(cd.xi_wedge_covariance, window, patchy, BINS, mu_edges=THIRDS)
    results = {"xi_one_off_seconds": median_seconds(one_off, rounds=2, repeat=1)[0]}
    for model in ("kaiser", "eft"):
        options = {"data": str(folder / "wedges.txt"), "s_range": None, "marginalise": False}
        options["area_factor"] = 1
        info = shipped_input("boss_dr12_xi", model=model, **options)
        core = get_model(info).likelihood[NAME].core
        power = patchy(core.response.k, core.response.ells)
        call = partial(core.refreshed, power, None)
        (seconds,) = median_seconds(call, rounds=10, repeat=5)
        results[f"xi_{model}_refresh_seconds"] = seconds
        results[f"xi_{model}_refresh_speed_up"] = results["xi_one_off_seconds"] / seconds
    # On one grid, since the table's own rows hold the noise of the mocks.
    k, ells = core.response.longer_k, core.response.ells
    kernel, gridded = (
        core.sample.transform.kernel_on(k, ells, diagonal=False),
        cd.Power(k, patchy(k)),
    )
    ratios = eigvalsh(kernel(gridded(k, ells)), core.sample.covariance(gridded))
    return results | {"xi_kernel_error": float(np.abs(ratios - 1).max())}


def patchy_options():
    return {
        "covariance": str(Path(os.environ["COVDISC_DATA"], "xi_wedges_z3_covariance.txt")),
        "n_mocks": 2000,  # the file does not say
        "connected": None,
        "area_factor": 1,
    }


def model_ranges():
    """Each model's best fit from several least separations, under Patchy's covariance."""
    results = {}
    for (model, marginalise), least in product(MARGINALISES.items(), (20, 30, 40)):
        options = {"model": model, "marginalise": marginalise, "s_range": [least, 160]}
        info = shipped_input("boss_dr12_xi", **options, **patchy_options())
        fit = cd.best_fit(info, starts=1, progress=lambda line: None)
        name = next(iter(fit.params))
        results[f"{model} from {least}"] = (
            f"chi2 {fit.chi2:.1f} for {fit.n_data}; "
            f"{name} {fit.params[name]:.3f} +- {fit.errors[name]:.3f}"
        )
    return results


def linear_shape_error():
    """The covariance for the mocks' power with `covariance_k_max: 0.1`, over that without."""
    core = get_model(shipped_input("boss_dr12_xi", connected=None)).likelihood[NAME].core
    response, k, results = core.response, core.response.longer_k, {}
    kernel = core.sample.transform.kernel_on(k, response.ells, diagonal=False)
    for sample in ("ngc_z1", "ngc_z3"):
        table = cd.read_power(Path(os.environ["COVDISC_DATA"], sample, "patchy_extended_power.txt"))
        shaped = core.covariance(table(response.k, response.ells))
        whole = kernel(table(k, response.ells)) / core.sample.area_factor
        variances = shaped.diagonal() / whole.diagonal()
        results[f"linear shape, {sample}"] = {
            "variances": np.round([variances.min(), variances.max()], 3).tolist(),
            "eigenvalues": eigvalsh(shaped, whole)[[0, -1]].round(3).tolist(),
        }
    return results


def posteriors(samples):
    """The shipped chain against one under Patchy's covariance: shifts in σ, and ratios of σ."""
    results, reference = {}, None
    for name, options in {"patchy": patchy_options(), "shipped": {}}.items():
        info = shipped_input("boss_dr12_xi", **options)
        fit = cd.best_fit(info, starts=1, progress=lambda line: None)
        mean, sigma = moments([chain(info, samples, seed=1, fit=fit)], REPORTED, skip=0.05)
        reference = reference or (mean, sigma)
        results[f"xi_{name}"] = {
            "chi2": round(fit.chi2, 1),
            "points": fit.n_data,
            **{p: f"{m:.4f} +- {s:.4f}" for p, m, s in zip(REPORTED, mean, sigma, strict=True)},
            "shifts": ((mean - reference[0]) / reference[1]).round(3).tolist(),
            "error_ratios": (sigma / reference[1]).round(3).tolist(),
        }
    return results


def area_factor_error(north, south):
    """The north's window with the shipped factor, against the sum of the two windows."""
    options = shipped_input("boss_dr12_xi")["likelihood"][NAME]
    power = cd.read_power(Path(os.environ["COVDISC_DATA"], "ngc_z3/patchy_extended_power.txt"))
    read = partial(cd.read_xi_sample, options["data"], s_range=options["s_range"])
    scaled = read(north, area_factor=options["area_factor"]).covariance(power)
    ratios = eigvalsh(scaled, read([north, south]).covariance(power))
    return {"xi_area_factor_eigenvalues": ratios[[0, -1]].round(4).tolist()}


def measure(samples=40_000, windows=None) -> dict:
    """`samples` accepted steps go into each posterior; with 0 there are only the timings."""
    if "COVDISC_DATA" not in os.environ:
        return {}
    with TemporaryDirectory() as folder:
        results = steps() | refresh(Path(folder))
    if windows:
        results |= area_factor_error(*windows)
    return results | (posteriors(samples) if samples else {})


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--samples", type=int, default=40_000, help="accepted steps of each chain")
    parser.add_argument("--north", metavar="FILE")
    parser.add_argument("--south", metavar="FILE")
    args = parser.parse_args()
    if "COVDISC_DATA" not in os.environ or bool(args.north) != bool(args.south):
        parser.error("set COVDISC_DATA, and give both windows or neither")
    logging.disable(logging.INFO)
    results = measure(args.samples, args.north and (args.north, args.south))
    print(json.dumps(results | model_ranges() | linear_shape_error(), indent=2))
