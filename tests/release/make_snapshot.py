"""Record a release: files that it writes from a synthetic survey, its numbers, and its interface.

    cd tests && PYTHONPATH=CHECKOUT_OF_THE_RELEASE python -m release.make_snapshot COMMIT

This makes the folder tests/release/COMMIT, which test_releases.py then finds. A folder that has
been committed is never made again.
"""

import json
import shlex
import shutil
import sys
import tempfile
from contextlib import chdir
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
from cobaya.yaml import yaml_dump_file
from release import interface, stored, stored_since

import covdisc_like as cd
from covdisc_like.cli import main

SURVEY = "--n-galaxies 995436 --estimator-alpha 0.02 --pairs 3e6"
BINNED = "--window window.txt --power power.txt --k-edges {} {} {} --ells 0 2".format(
    *stored.K_BINS
)
# Members that the release declares private, though they have no underscore.
NOT_PUBLIC = {
    "kernel",
    "transform",
    "xi_kernel",
    "check_use",
    "normalisation_powers",
    "shot_noise_powers",
}


def covdisc(words):
    assert main(words.split()) == 0, words


def write_thinned(name, window, rows):
    """Keep about this many of a window's rows, to five digits, so that the file is small."""
    every = max(1, window.s.size // rows)
    rounded = np.vectorize(lambda value: float(f"{value:.5g}"))

    def thinned(value, *tables, **others):
        parts = {part: rounded(getattr(value, part)[..., ::every]) for part in tables}
        return replace(value, **parts, **others)

    extras = {}
    if isinstance(window, cd.Window):
        extras["sights"] = thinned(window.sights, "signal", "cross", "noise")
        extras["counts"] = thinned(window.counts, "count", "count_signal", "count_noise")
    cd.write_any_window(name, thinned(window, "s", "field", "signal", "cross", "noise", **extras))


def write_windows():
    covdisc("example survey")
    lines = Path("survey/randoms.txt").read_text().splitlines(keepends=True)
    Path("randoms.txt").write_text("".join(lines[:24]))
    covdisc(f"window survey/randoms.txt {SURVEY} -o survey/window.txt --force")
    covdisc(f"window survey/randoms.txt {SURVEY} --geometry projected -o survey/projected.txt")
    covdisc(
        f"window survey/randoms.txt {SURVEY} --geometry angular --area 5954 -o survey/angular.txt"
    )
    tracers = " ".join(
        f"--tracer {name} 995436 0.02 survey/randoms.txt" for name in ("red", "blue")
    )
    covdisc(f"window {tracers} --shared red blue 2e5 --pairs 1e6 --ell-max 2 -o survey/tracers.txt")
    for name, rows in {"window": 40, "angular": 50, "projected": 50, "tracers": 20}.items():
        write_thinned(f"{name}.txt", cd.read_any_window(f"survey/{name}.txt"), rows)
    window = cd.read_window("window.txt")
    field = np.column_stack([window.s, *window.field[:3] / window.w0])
    np.savetxt("field_window.txt", field, fmt="%.5g", header="s W0 W2 W4")


def write_matrices():
    k = np.geomspace(1e-4, 10, 80)
    shape = 1.2e5 * (k / 0.02) / (1 + (k / 0.02) ** 2) ** 1.15
    power = cd.Power(k, [shape, 0.5 * shape, 0.03 * shape])
    cd.write_power("power.txt", power)
    covdisc(f"covariance {BINNED} -o covariance.txt")
    covdisc(f"covariance {BINNED} -o covariance.npy")

    bins = cd.Bins.linear(*stored.K_BINS)
    mean = cd.convolve(cd.read_window("window.txt"), power, bins, ells=(0, 2)).ravel()
    covariance = np.load("covariance.npy") + np.outer(0.02 * mean, 0.02 * mean)
    np.save("mocks.npy", np.random.default_rng(0).multivariate_normal(mean, covariance, 60))
    covdisc(f"connected --mocks mocks.npy {BINNED} --rank 1 -o connected.txt")
    analytic = "--connected analytic --z 0.6 --b1 2 --growth-rate 0.8"
    covdisc(f"connected --mocks mocks.npy {BINNED} {analytic} --rank 1 -o remainder.txt")

    k = np.linspace(0.002, 0.24, 60)
    np.savetxt("matrix_k.txt", k, fmt="%.6g")
    matrix = cd.convolution_matrix(cd.read_window("window.txt"), bins, k, ells=(0, 2))
    np.save("matrix.npy", matrix.reshape(2 * len(bins), -1).astype(np.float32))


def write_fit(folder):
    data = cd.read_measurement("survey/pk.txt")
    # The example's bins are half as wide as those of the stored matrices.
    table = np.column_stack([data.bins.lower, data.bins.upper, *data.values[:2]])
    np.savetxt("survey/two.txt", table[1:11], header="k_min k_max P0 P2")
    np.savetxt("fine.txt", table[1:15], fmt="%.6g", header="k_min k_max P0 P2")
    data = cd.read_measurement("survey/two.txt", rebin=2)
    table = np.column_stack([data.bins.lower, data.bins.upper, *data.values])
    np.savetxt("pk.txt", table, fmt="%.6g", header="k_min k_max P0 P2")
    options = {"data": str(folder / "pk.txt"), "window": str(folder / "window.txt"), "z": 0.6}
    fixed = {"alpha_par": 1.0, "alpha_perp": 1.0, "sigma_fog": 3.0}
    yaml_dump_file("input.yaml", {"likelihood": {stored.LIKELIHOOD: options}, "params": fixed})
    covdisc("fit input.yaml -o fit --no-plots")


def write_other_statistics(folder):
    """Wedges and correlation functions of a model near the fit's, and two of their covariances."""
    spectrum = stored_since.model_spectrum(folder)
    power = spectrum.power
    replace(spectrum, power=cd.Power(power.k[::3], power.values[:, ::3])).write("model.txt")
    k_bins, s_bins = cd.Bins.linear(*stored.K_BINS), cd.Bins.linear(40, 140, 20)
    wedges = {"mu_edges": stored_since.MU_EDGES}
    for name, read, bins, angles, header, covariance in [
        ("wedges", cd.read_sample, k_bins, wedges, "k_min k_max P1 P2", "wedge"),
        ("xi", cd.read_xi_sample, s_bins, {"ells": (0, 2)}, "s_min s_max xi0 xi2", "xi"),
        ("xi_wedges", cd.read_xi_sample, s_bins, wedges, "s_min s_max xi1 xi2", None),
    ]:
        sample = read(window="window.txt", bins=bins, **angles)
        table = np.column_stack([bins.lower, bins.upper, *sample.split(sample.convolve(power))])
        np.savetxt(f"{name}.txt", table, fmt="%.5g", header=header)
        if covariance:
            sample.write_covariance(f"{covariance}_covariance.txt", sample.covariance(power))


def write_forecast(folder):
    options = {"window": str(folder / "window.txt"), "z": 0.6, "k_edges": list(stored.K_BINS)}
    options |= {"k_range": {0: [0.02, 0.12], 2: [0.02, 0.1]}, "marginalise": True}
    info = {"likelihood": {stored.LIKELIHOOD: options}, "fiducial": {"b1": 2.1}}
    yaml_dump_file("forecast.yaml", info | {"params": {"sigma_fog": 3.0}})
    forecast = cd.forecast("forecast.yaml", seed=1)
    cd.write_forecast("forecast", forecast, plots=False)
    return forecast


def write_emulator(folder):
    options = stored_since.POWER | stored_since.DIRECT | {"model": "eft", "marginalise": True}
    options |= {"data": str(folder / "pk.txt"), "window": str(folder / "window.txt")}
    omega_m = {"prior": {"dist": "norm", "loc": 0.31, "scale": 0.02}, "ref": 0.31}
    info = {"theory": {stored_since.TOY: None}, "likelihood": {"sample": options}}
    yaml_dump_file("exact.yaml", info | {"params": {"amplitude": 1.0, "omega_m": omega_m}})
    join = shlex.join
    with (
        # The emulator keeps the command that trained it, and a digest forbids editing it later.
        mock.patch("shlex.join", lambda words: join(words).replace(str(folder), "FOLDER")),
        # With few points, so that the file is small.
        mock.patch.multiple("covdisc_like.emulator.training", _TEST_POINTS=1, _TAIL_POINTS=1),
    ):
        assert cd.emulate("exact.yaml", "emulator", reach=2, processes=1).converged
    shutil.rmtree("emulator/points")
    Path("exact.yaml").unlink()


def write_montepython():
    Path("checkout/montepython/likelihoods").mkdir(parents=True)
    covdisc("montepython checkout")
    covdisc("montepython checkout --name covdisc_xi --xi")
    shutil.move("checkout/montepython/likelihoods", "montepython")
    shutil.rmtree("checkout")
    for module in list(Path("montepython").rglob("*.py")):  # a record, which no linter may touch
        module.rename(module.with_suffix(".txt"))


def record(folder):
    write_windows()
    write_matrices()
    write_fit(folder)
    shutil.rmtree("survey")
    write_other_statistics(folder)
    forecast = write_forecast(folder)
    write_emulator(folder)
    write_montepython()
    labels = [*stored_since.SAMPLES, *stored_since.WRITTEN_INPUTS]
    numbers = {
        "contents": stored.contents(folder),
        "covariances": stored.covariances(folder),
        "convolution": stored.convolution(folder),
        "loglikes": stored.loglikes(folder),
        "further contents": stored_since.contents(folder),
        "samples": stored_since.sample_numbers(folder),
        "posteriors": {label: stored_since.posterior(folder, label) for label in labels},
        "montepython": {
            name: stored_since.montepython_loglike(folder, name)
            for name in stored_since.MONTEPYTHON
        },
    }
    values = stored.returned_values(folder, cd.best_fit("input.yaml"))
    values |= stored_since.returned_values(folder, forecast)
    offered = promised(interface.interface(values))
    for name, content in {"numbers": numbers, "interface": offered}.items():
        Path(f"{name}.json").write_text(as_json(content))
    for path in folder.rglob("*.yaml"):
        path.write_text(path.read_text().replace(str(folder), stored.PLACEHOLDER))


def promised(offered):
    if not isinstance(offered, dict):
        return offered
    return {name: promised(entry) for name, entry in offered.items() if name not in NOT_PUBLIC}


def as_json(value, depth=2):
    """One line for each entry of each section."""
    if not (depth and isinstance(value, dict)):
        return json.dumps(value, default=np.ndarray.tolist)
    entries = [f"{json.dumps(key)}: {as_json(entry, depth - 1)}" for key, entry in value.items()]
    return "{\n" + ",\n".join(entries) + "\n}"


if __name__ == "__main__":
    (commit,) = sys.argv[1:]
    destination = Path(__file__).resolve().parent / commit
    print(f"Recording {Path(cd.__file__).parent} in {destination}")
    with tempfile.TemporaryDirectory() as scratch:
        with chdir(scratch):
            record(Path.cwd())
        shutil.copytree(scratch, destination)
