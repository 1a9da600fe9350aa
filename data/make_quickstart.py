"""Make the quickstart's synthetic survey: window.txt, pk.txt and truth.json in this folder.

    python data/make_quickstart.py

The window is measured from seeded synthetic randoms. The spectrum is the convolved kaiser model
plus one seeded draw from its analytic covariance.
"""

import json
import tempfile
from pathlib import Path

import numpy as np

import covdisc_like as cd
from covdisc_like.example import EXAMPLE_REDSHIFT, write_randoms
from covdisc_like.io.text.table import write_table
from covdisc_like.models.kaiser import Kaiser

TRUTH = {
    "fsigma8": 0.47,
    "alpha_par": 1.0,
    "alpha_perp": 1.0,
    "b1": 2.0,
    "sigma_fog": 3.0,
    "shot0": 0.0,
}
SEED = 2019
ELLS = (0, 2, 4)


def true_power():
    template = cd.read_template(z=EXAMPLE_REDSHIFT)
    k = np.union1d(np.geomspace(1e-4, 0.01, 30), np.linspace(0.012, Kaiser.k_limit, 495))
    model = Kaiser(k, ELLS)
    geometry = cd.Geometry(
        TRUTH["fsigma8"] / template.sigma8, TRUTH["alpha_par"], TRUTH["alpha_perp"]
    )
    projected = model.project(Kaiser.tabulate(template), geometry)
    return cd.Power(k, model.power(projected, {**TRUTH, "bao_damping": 1.0}), ELLS)


def measurement(window):
    power, bins = true_power(), cd.Bins.linear(0.01, 0.25, 0.01)
    covariance = cd.MultipoleCovariance(window, bins)(power)
    white = np.random.default_rng(SEED).standard_normal(len(covariance))
    noise = (np.linalg.cholesky(covariance) @ white).reshape(len(ELLS), -1)
    return bins, cd.convolve(window, power, bins) + noise


def main():
    folder = Path(__file__).parent
    with tempfile.TemporaryDirectory() as scratch:
        path = Path(scratch) / "randoms.txt"
        n_galaxies = write_randoms(path, 1_000_000)
        window = cd.measure_window(
            cd.read_randoms(path), n_galaxies=n_galaxies, estimator_alpha=0.02, progress=True
        )
    bins, data = measurement(window)
    cd.write_window(folder / "window.txt", window, overwrite=True)
    write_table(
        folder / "pk.txt",
        np.transpose([bins.lower, bins.upper, *data]),
        names=["k_min", "k_max", "P0", "P2", "P4"],
        header={"source": "synthetic, from make_quickstart.py"},
        overwrite=True,
    )
    (folder / "truth.json").write_text(json.dumps(TRUTH, indent=2) + "\n")


if __name__ == "__main__":
    main()
