"""Time, memory and noise of `covdisc window` on synthetic catalogues of a BOSS-like survey.

    python benchmarks/window_speed.py [--randoms 1e8]

Each run is the whole command in a process of its own, from a FITS file to the table, on two
threads. Corrfunc's DDsmu_mocks is timed beside it if it can be imported. With --randoms there is
only one run, of that many; 1e8 needs 2 GB of temporary disk.
"""

import argparse
import importlib.util
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from astropy.io import fits
from scipy.linalg import eigh
from scipy.special import eval_legendre

from covdisc_like.covariance.multipoles import MultipoleCovariance
from covdisc_like.io.randoms import RandomsChunk
from covdisc_like.io.stored.window import read_window
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.distances import comoving_distance
from covdisc_like.window.measure import measure_window
from covdisc_like.window.window import evaluate_table

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from gaussian_window import toy_power

THREADS = 2
STERADIANS = np.radians(140) * np.sin(np.radians(60))
SMALL = 50_000
FILE_SIZE = 10**7
# The child reports its own peak memory, since getrusage would include its parent's.
COMMAND = """
import resource, sys
from pathlib import Path
from covdisc_like.cli import main
assert main(sys.argv[1:]) == 0
status = Path("/proc/self/status")
if status.exists():
    print(1024 * int(status.read_text().split("VmHWM:")[1].split()[0]))
else:
    print(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def catalogue(count, part=0):
    """Columns for 7000 square degrees at 0.5 < z < 0.75 with a falling n̄, and ∫n̄."""
    rng = np.random.default_rng(count + part)
    z = np.linspace(0.5, 0.75, 2000)
    nbar = 4e-4 * np.exp(-(((z - 0.5) / 0.14) ** 2))
    shells = np.diff(comoving_distance(z, 0.31) ** 3) / 3 * STERADIANS
    running = np.append(0, np.cumsum(shells * (nbar[1:] + nbar[:-1]) / 2))
    drawn = np.interp(rng.uniform(0, running[-1], count), running, z)
    columns = {
        "RA": rng.uniform(110, 250, count),
        "DEC": np.degrees(np.arcsin(rng.uniform(0, np.sin(np.radians(60)), count))),
        "Z": drawn,
        "NZ": np.interp(drawn, z, nbar),
    }
    return columns | {"WEIGHT_FKP": 1 / (1 + 1e4 * columns["NZ"])}, running[-1]


def write_catalogue(path, count, part=0):
    columns, n_galaxies = catalogue(count, part)
    table = [fits.Column(name, "E", array=values) for name, values in columns.items()]
    fits.BinTableHDU.from_columns(table).writeto(path)
    return n_galaxies


def run_command(paths, n_galaxies, seed):
    """The window, and the wall time, CPU time and peak memory that it took."""
    output = paths[0].with_suffix(f".{seed}.txt")
    words = f"--n-galaxies {n_galaxies} --estimator-alpha 0.02 --seed {seed} --threads {THREADS} -q"
    command = [sys.executable, "-c", COMMAND, "window", *paths, "-o", output, *words.split()]
    start, before = time.perf_counter(), os.times()
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr)
    cost = {
        "seconds": time.perf_counter() - start,
        "cpu_seconds": sum(os.times()[2:4]) - sum(before[2:4]),
        "gigabytes": int(done.stdout) / 1e9,
    }
    return read_window(output), cost


def growth_and_noise(folder):
    small, large = folder / "small.fits", folder / "large.fits"
    _, tenth = run_command([small], write_catalogue(small, 10**6), seed=0)
    n_galaxies = write_catalogue(large, 10**7)
    (first, cost), (second, _) = (run_command([large], n_galaxies, seed) for seed in (0, 1))
    bins = Bins.linear(0.01, 0.4, 0.005)
    one, other = (MultipoleCovariance(w, bins, cache=False)(toy_power()) for w in (first, second))
    return {
        **{f"window_1e7_{name}": value for name, value in cost.items()},
        **{f"window_1e6_{name}": value for name, value in tenth.items()},
        "window_time_at_ten_times_randoms": cost["seconds"] / tenth["seconds"],
        "window_memory_at_ten_times_randoms": cost["gigabytes"] / tenth["gigabytes"],
        "window_seed_noise_diagonal": np.abs(one.diagonal() / other.diagonal() - 1).max(),
        "window_seed_noise_eigenvalues": np.abs(eigh(one, other, eigvals_only=True) - 1).max(),
    }


def one_run(count):
    """The cost of `count` randoms, in files of at most `FILE_SIZE`."""
    n_files = -(-count // FILE_SIZE)
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"randoms{part}.fits") for part in range(n_files)]
        for part, path in enumerate(paths):
            n_galaxies = write_catalogue(path, count // n_files, part)
        _, cost = run_command(paths, n_galaxies, seed=0)
    return {name: float(f"{value:.4g}") for name, value in cost.items()}


def beside_corrfunc():
    """All four windows from us, against one of them from a complete count by Corrfunc."""
    from Corrfunc.mocks import DDsmu_mocks

    columns, n_galaxies = catalogue(SMALL)
    distance, weight = comoving_distance(columns["Z"], 0.31), columns["WEIGHT_FKP"]
    ra, dec = np.radians(columns["RA"]), np.radians(columns["DEC"])
    positions = distance * [np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)]
    randoms = RandomsChunk(positions.T, columns["NZ"], weight, np.ones(SMALL))
    start = time.perf_counter()
    window = measure_window(randoms, n_galaxies=n_galaxies, estimator_alpha=0.02, threads=THREADS)
    ours = time.perf_counter() - start

    edges, n_mu = np.geomspace(128, 4096, 31), 100
    start = time.perf_counter()
    counts = DDsmu_mocks(
        *(1, 1, THREADS, 1.0, n_mu, edges, columns["RA"], columns["DEC"], distance),
        weights1=weight * n_galaxies / SMALL,
        weight_type="pair_product",
        is_comoving_dist=True,
    )
    theirs = time.perf_counter() - start

    sums = (counts["npairs"] * counts["weightavg"]).reshape(-1, n_mu)
    ells, mu = np.array([[0], [2], [4]]), (np.arange(n_mu) + 0.5) / n_mu
    shells = Bins.from_edges(edges)
    exact = (2 * ells + 1) * eval_legendre(ells, mu) @ sums.T / shells.volumes()
    nodes, weights = shells.quadrature(16)
    binned = (evaluate_table(window.s, window.field[:3], nodes) * weights).sum(axis=-1)
    return {
        "window_5e4_seconds": ours,
        "corrfunc_5e4_seconds_one_window": theirs,
        "window_difference_from_corrfunc": np.abs(binned - exact).max() / window.w0,
    }


def measure() -> dict:
    with tempfile.TemporaryDirectory() as folder:
        results = growth_and_noise(Path(folder))
    if importlib.util.find_spec("Corrfunc"):
        results |= beside_corrfunc()
    return {name: float(f"{value:.4g}") for name, value in results.items()}


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--randoms", type=float, metavar="N", help="time one run of this many")
    count = parser.parse_args().randoms
    print(json.dumps(one_run(int(count)) if count else measure(), indent=2))
