"""Record a release: files that it writes from a synthetic survey, its numbers, and its interface.

    cd tests && PYTHONPATH=CHECKOUT_OF_THE_RELEASE python -m release.make_snapshot COMMIT

This makes the folder tests/release/COMMIT, which test_releases.py then finds. A folder that has
been committed is never made again.
"""

import json
import shutil
import sys
import tempfile
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import numpy as np
from cobaya.yaml import yaml_dump_file
from release import interface, stored

import covdisc_like as cd
from covdisc_like.cli import main

SURVEY = "--n-galaxies 995436 --estimator-alpha 0.02 --pairs 3e6"
BINNED = "--window window.txt --power power.txt --k-edges {} {} {} --ells 0 2".format(
    *stored.K_BINS
)


def covdisc(words):
    assert main(words.split()) == 0, words


def write_thinned(name, window, rows):
    """Keep about this many of a window's rows, so that the file is small."""
    every = max(1, window.s.size // rows)
    tables = ("s", "field", "signal", "cross", "noise")
    thinned = replace(window, **{part: getattr(window, part)[..., ::every] for part in tables})
    cd.write_any_window(name, thinned)


def write_windows():
    covdisc("example survey")
    lines = Path("survey/randoms.txt").read_text().splitlines(keepends=True)
    Path("randoms.txt").write_text("".join(lines[:24]))
    covdisc(f"window survey/randoms.txt {SURVEY} --geometry projected -o survey/projected.txt")
    covdisc(
        f"window survey/randoms.txt {SURVEY} --geometry angular --area 5954 -o survey/angular.txt"
    )
    tracers = " ".join(
        f"--tracer {name} 995436 0.02 survey/randoms.txt" for name in ("red", "blue")
    )
    covdisc(f"window {tracers} --shared red blue 2e5 --pairs 1e6 --ell-max 2 -o survey/tracers.txt")
    for name, rows in {"window": 70, "angular": 50, "projected": 50, "tracers": 20}.items():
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


def write_fit(folder):
    data = cd.read_measurement("survey/pk.txt")
    # The example's bins are half as wide as those of the stored matrices.
    table = np.column_stack([data.bins.lower, data.bins.upper, *data.values[:2]])
    np.savetxt("survey/two.txt", table[1:11], header="k_min k_max P0 P2")
    data = cd.read_measurement("survey/two.txt", rebin=2)
    table = np.column_stack([data.bins.lower, data.bins.upper, *data.values])
    np.savetxt("pk.txt", table, fmt="%.6g", header="k_min k_max P0 P2")
    options = {"data": str(folder / "pk.txt"), "window": str(folder / "window.txt"), "z": 0.6}
    fixed = {"alpha_par": 1.0, "alpha_perp": 1.0, "sigma_fog": 3.0}
    yaml_dump_file("input.yaml", {"likelihood": {stored.LIKELIHOOD: options}, "params": fixed})
    covdisc("fit input.yaml -o fit --no-plots")


def record(folder):
    write_windows()
    write_matrices()
    write_fit(folder)
    shutil.rmtree("survey")
    numbers = {
        "contents": stored.contents(folder),
        "covariances": stored.covariances(folder),
        "convolution": stored.convolution(folder),
        "loglikes": stored.loglikes(folder),
    }
    values = stored.returned_values(folder, cd.best_fit("input.yaml"))
    for name, content in {"numbers": numbers, "interface": interface.interface(values)}.items():
        Path(f"{name}.json").write_text(as_json(content))
    for path in folder.rglob("*.yaml"):
        path.write_text(path.read_text().replace(str(folder), stored.PLACEHOLDER))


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
