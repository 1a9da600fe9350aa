"""Synthetic files for the names that, in the manual, stand for the reader's own.

All describe the quickstart's survey. The spectra are P0, P2 and P4 in 24 bins from 0.01 to 0.25.
"""

import re
import shutil
from pathlib import Path

import numpy as np

import covdisc_like as cd
from covdisc_like.example import EXAMPLE_REDSHIFT, example_file, write_randoms
from covdisc_like.io.text.table import write_table

N_MOCKS, N_RANDOMS, N_GALAXIES = 200, 10_000, 1_000


def catalogue(path, rows):
    """The survey's footprint and n(z), thinned to as many galaxies as galaxies.fits has."""
    from astropy.table import Table

    text = path.with_name("stand-in.txt")
    n_galaxies = write_randoms(text, N_RANDOMS + N_GALAXIES)
    table = Table(np.loadtxt(text)[rows], names=["RA", "DEC", "Z", "NZ", "WEIGHT_FKP"])
    table["NZ"] *= N_GALAXIES / n_galaxies
    table.write(path)
    text.unlink()


def measured_spectrum():
    """The bins, the values and their analytic covariance."""
    data = cd.read_measurement(example_file("pk.txt"))
    kernel = cd.MultipoleCovariance(cd.read_window(example_file("window.txt")), data.bins)
    return data.bins, data.values, kernel(cd.read_power(example_file("pk.txt")))


def covariance(path):
    bins, _, matrix = measured_spectrum()
    cd.write_covariance(path, matrix, bins=bins, ells=(0, 2, 4))


def mocks(folder):
    bins, values, matrix = measured_spectrum()
    draws = np.random.default_rng(0).multivariate_normal(values.ravel(), matrix, N_MOCKS)
    folder.mkdir()
    for number, draw in enumerate(draws):
        rows = np.transpose([bins.lower, bins.upper, *draw.reshape(values.shape)])
        write_table(
            folder / f"pk_{number:03}.txt", rows, names=["k_min", "k_max", "P0", "P2", "P4"]
        )


def correlation_function(path):
    k, bins = np.geomspace(1e-4, 10, 600), cd.Bins.linear(20, 180, 10)
    power = cd.Power(k, np.outer([5.2, 2.5, 0.15], cd.read_template(z=EXAMPLE_REDSHIFT)(k)))
    sample = cd.read_xi_sample(window=example_file("window.txt"), bins=bins, ells=(0, 2, 4))
    xi = np.random.default_rng(0).multivariate_normal(
        sample.convolve(power), sample.covariance(power)
    )
    rows = np.transpose([bins.lower, bins.upper, *xi.reshape(3, -1)])
    write_table(path, rows, names=["s_min", "s_max", "xi0", "xi2", "xi4"])


def redshift_density(path):
    z = np.linspace(0.4, 0.8, 21)
    write_table(path, np.transpose([z, 4e-4 * np.exp(-30 * (z - 0.57) ** 2)]), names=["z", "nbar"])


def montepython_checkout(folder):
    (folder / "montepython/likelihoods").mkdir(parents=True)


MAKERS = {
    "randoms.fits": lambda path: catalogue(path, slice(N_RANDOMS)),
    "galaxies.fits": lambda path: catalogue(path, slice(N_RANDOMS, None)),
    "pk.txt": lambda path: shutil.copy(example_file("pk.txt"), path),
    "window.txt": lambda path: shutil.copy(example_file("window.txt"), path),
    "covariance.txt": covariance,
    "mocks/": mocks,
    "xi.txt": correlation_function,
    "nz.txt": redshift_density,
    "montepython_public": montepython_checkout,
    "~/montepython_public": montepython_checkout,
}


def provide_stand_ins(code):
    """Make the files that `code` names, unless they exist or it writes them itself."""
    for name, make in MAKERS.items():
        mention = re.search(rf"(?<![\w./:-]){re.escape(name)}", code)
        path = Path(name).expanduser()
        if not mention or path.exists():
            continue
        before = code[: mention.start()]
        is_output = re.search(r"""(-o |--output |> |(write_\w+|savetxt)\(\s*["'])\Z""", before)
        if not is_output and not re.search(r"(?m)covdisc example \.(\s|$)", before):
            make(path)
