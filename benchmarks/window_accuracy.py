"""Measured windows against known ones, at the default number of pairs.

    python benchmarks/window_accuracy.py [--seeds N]

The BOSS part needs ngc_z3 in $COVDISC_DATA, and takes about 30 s of CPU for each seed.
"""

import argparse
import os
import sys
from pathlib import Path

import numpy as np
from scipy.linalg import eigh

from covdisc_like.covariance.multipoles import MultipoleCovariance
from covdisc_like.io.randoms import read_randoms
from covdisc_like.io.stored.power import read_power
from covdisc_like.io.stored.window import read_window
from covdisc_like.numerics.bins import Bins
from covdisc_like.window.counting.catalogue import Tracer
from covdisc_like.window.measure import measure_tracer_windows, measure_window

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from gaussian_window import gaussian_window, toy_power
from synthetic_randoms import chunk, gaussian_blob

BINS = Bins.linear(0.01, 0.4, 0.005)


def compare(label, window, known, power):
    got, wanted = (
        MultipoleCovariance(w, BINS, equations="paper", cache=False)(power) for w in (window, known)
    )
    diagonal, values = got.diagonal() / wanted.diagonal(), eigh(got, wanted, eigvals_only=True)
    print(
        f"{label}: W0 {window.w0 / known.w0 - 1:+.1e}, S0 {window.s0 / known.s0 - 1:+.1e}, "
        f"diagonal {diagonal.min():.4f} to {diagonal.max():.4f}, "
        f"eigenvalues {values[0]:.3f} to {values[-1]:.3f}",
        flush=True,
    )


def gaussian():
    randoms, total = gaussian_blob(10**6, np.random.default_rng(0), [600, 600, 300], 3e-4)
    window = measure_window(randoms, n_galaxies=total, estimator_alpha=0, line_of_sight="z")
    compare("Gaussian survey", window, gaussian_window(600, 300, n_s=2000), toy_power())


def overlaps():
    rng = np.random.default_rng(0)
    for count in (10**4, 10**5):
        cube = rng.uniform(0, 400, (count, 3))
        column = rng.uniform([100, 100, 0], [300, 300, 400], (count, 3))
        boxes = {
            "a": Tracer(chunk(cube, 1e-3), 64_000, 0),
            "b": Tracer(chunk(column, 1e-3), 16_000, 0),
        }
        blobs = {
            name: Tracer(*gaussian_blob(count, rng, [width] * 3, 1e-3), 0)
            for name, width in (("a", 100), ("b", 70))
        }
        product = 1e-6 * (2 * np.pi / (100**-2 + 70**-2)) ** 1.5
        for label, tracers, exact in [("nested boxes", boxes, 16), ("Gaussians", blobs, product)]:
            ratio = measure_tracer_windows(tracers, pairs=1e6).w0[0, 1] / exact
            print(f"W0^ab of {label}, {count} randoms each: {ratio - 1:+.1%}", flush=True)


def boss(folder, seeds):
    known = read_window(folder / "window.txt")
    power = read_power(folder / "patchy_extended_power.txt")
    for seed in range(seeds):
        randoms = read_randoms(folder / "randoms.fits")
        window = measure_window(randoms, n_galaxies=455363, estimator_alpha=0.02, seed=seed)
        compare(f"ngc_z3 stand-in, seed {seed}", window, known, power)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=3)
    seeds = parser.parse_args().seeds
    gaussian()
    overlaps()
    if data := os.environ.get("COVDISC_DATA"):
        boss(Path(data) / "ngc_z3", seeds)
