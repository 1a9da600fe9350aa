"""The figures of docs/curved_sky.md: the covariance against exact calculations and real mocks.

    python benchmarks/curved_sky.py --keep DIR [PART ...]

`cap`, `distant` and `holes` are synthetic. `mocks`, `xi` and `definite` read $COVDISC_DATA.
`reference` and `direction` read reference/curved_sky beside that folder. Windows and exact matrices
are kept in DIR for next time. All the parts take about a quarter of an hour on one core.
"""

import argparse
import logging
import os
import sys
from itertools import product
from pathlib import Path

import numpy as np
from scipy.linalg import eigh, eigvalsh

import covdisc_like as cd

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import curved_cases as cases
from exact_sky import ALPHA, ELLS, ExactSky, cap, kaiser_multipoles

GALAXIES = {"ngc_z3": 455363, "ngc_z1": 448758, "sgc_z3": 165000}


def boss():
    if "COVDISC_DATA" not in os.environ:
        sys.exit("Set COVDISC_DATA to the folder of BOSS DR12 files.")
    return Path(os.environ["COVDISC_DATA"])


def kept_window(path, measure):
    if not path.exists():
        cd.write_window(path, measure())
    return cd.read_window(path)


def kept_probes(path, sky, count):
    if not path.exists():
        np.save(path, sky().covariance(count, np.random.default_rng(0)))
    probes = np.load(path)
    errors = np.einsum("pii->pi", probes).std(axis=0) / probes.mean(axis=0).diagonal() / count**0.5
    print(f"  The exact variances are known to {errors.min():.1%} to {errors.max():.1%}.")
    return probes.mean(axis=0)


def stand_in(folder, sample):
    def measure():
        randoms = cd.read_randoms(boss() / sample / "randoms.fits")
        return cd.measure_window(randoms, n_galaxies=GALAXIES[sample], estimator_alpha=ALPHA)

    return kept_window(folder / f"{sample}.txt", measure)


def report(window, bins, power, exact):
    kernel = cd.MultipoleCovariance(window, bins)
    for label, matrix in {
        "the paper's equations": cd.MultipoleCovariance(window, bins, equations="paper")(power),
        "two lines of sight": kernel.from_nodes(power(kernel.nodes)),
        "and the effective power": kernel(power),
    }.items():
        print(f"  {label}: {cases.Agreement.of(matrix, exact, bins)}")
    ratios = eigvalsh(exact, kernel(power))
    print(f"  unmerged eigenvalues: {ratios[:3].round(2)} ... {ratios[-3:].round(2)}")


def reference_inputs(folder):
    source = boss().parent / "reference" / "curved_sky"
    cells = cases.read_cells(source / "cells.npz")
    window = kept_window(folder / "cells.txt", lambda: cases.measured_window(cells, 10**6, None))
    return cells, window, cd.read_power(source / "power.txt"), np.load(source / "covariance.npy")


def reference(folder):
    """A survey like BOSS NGC z3, against another code's exact matrix."""
    _, window, power, exact = reference_inputs(folder)
    report(window, cd.Bins.linear(0.01, 0.08, 0.005), power, exact)


def direction(folder):
    """The variance along the direction that fits that matrix worst, over ours."""
    cells, window, power, exact = reference_inputs(folder)
    edges = np.linspace(0.01, 0.08, 15)
    ratios, vectors = eigh(exact, cd.MultipoleCovariance(window, cd.Bins.from_edges(edges))(power))
    print(f"  in that matrix: {ratios[-1]:.2f}")

    def linear(k):
        return np.interp(k, power.k, power.values[0], right=0) / kaiser_multipoles([1])[0, 0]

    worst = np.float32(vectors[:, -1].reshape(len(ELLS), 1, -1))
    for box in (None, (128, 128, 128), (72, 108, 144)):
        sky = ExactSky(cells, linear, edges, box=box)
        shells = {
            ell: np.tensordot(v, sky.shells(ell), 1) for ell, v in zip(ELLS, worst, strict=True)
        }
        probes = sky.covariance(4, np.random.default_rng(0), shells).sum(axis=(1, 2))
        label = f"the modes of a box of {box} cells" if box else "continuous shells"
        print(f"  with {label}: {probes.mean():.2f} ± {probes.std(ddof=1) / 2:.2f}")


def wide_cap(folder):
    """A cap of radius 60° from 400 to 1000 Mpc/h."""
    cells, linear = cap(400, 1000, 60, 40.0), cases.linear_power(0.065)
    edges = np.linspace(0.01, 0.05, 9)
    window = kept_window(folder / "cap.txt", lambda: cases.measured_window(cells, 400_000, 3e7))
    exact = kept_probes(folder / "cap.npy", lambda: ExactSky(cells, linear, edges), 200)
    report(window, cd.Bins.from_edges(edges), cases.power_table(linear, 0.12), exact)


def distant(folder):
    """A cap of radius 0.5° at 50 Gpc/h: two lines of sight over one, for the same power."""
    cells = cap(50_000, 50_600, 0.5, 30.0)
    window = kept_window(
        folder / "distant.txt", lambda: cases.measured_window(cells, 400_000, 2e7, ell_max=16)
    )
    power, bins = cases.power_table(cases.linear_power(1), 0.3), cd.Bins.linear(0.01, 0.2, 0.01)
    kernel = cd.MultipoleCovariance(window, bins)
    flat = cd.MultipoleCovariance(window, bins, equations="paper")(power)
    for label, matrix in {
        "without the effective power": kernel.from_nodes(power(kernel.nodes)),
        "with it": kernel(power),
    }.items():
        ratios = eigvalsh(matrix, flat)
        print(f"  {label}: eigenvalues {ratios[0]:.4f} to {ratios[-1]:.4f}")


def holes(folder):
    """Rules for the effective power, where 20% is masked in holes of 14 Mpc/h: variance ratios."""
    whole, linear = cap(1500, 1950, 9, 14.0), cases.linear_power(0.17)
    edges, power = np.linspace(0.03, 0.13, 5), cases.power_table(linear, 0.35)
    bins = cd.Bins.from_edges(edges)
    for name, share in (("none", 0), ("cubes", 0.2), ("tubes", 0.2)):
        print(f" Holes: {name}")
        cells = whole.without(share, np.random.default_rng(1), tubes=name == "tubes")
        window = kept_window(
            folder / f"holes_{name}.txt", lambda c=cells: cases.measured_window(c, 400_000, 1e7)
        )
        exact = kept_probes(
            folder / f"holes_{name}.npy", lambda c=cells: ExactSky(c, linear, edges), 40
        )
        kernel = cd.MultipoleCovariance(window, bins)
        true, f = power(kernel.nodes), kernel.effective_power.unmasked
        convolved = (
            true * (cd.convolve(window, power, bins) / cd.convolve(None, power, bins))[..., None]
        )
        for label, matrix in {
            "P": kernel.from_nodes(true),
            "f P": kernel.from_nodes(f * true),
            "convolved P": kernel.from_nodes(convolved),
            "the mean of those two": kernel.from_nodes((f * true + convolved) / 2),
            "the effective power": kernel(power),
        }.items():
            ratios = matrix.diagonal() / exact.diagonal()
            print(f"  {label}: {ratios.min():.2f} to {ratios.max():.2f}, mean {ratios.mean():.3f}")


def mocks(folder):
    """var(P4) / var(P0) at 0.01 < k < 0.02 over that of Beutler's mocks, with stand-in randoms."""
    for sample in ("ngc_z3", "ngc_z1"):
        window = stand_in(folder, sample)
        paper, best = (
            cases.hexadecapole_over_mocks(boss(), sample, window, e) for e in ("paper", None)
        )
        f = cd.MultipoleCovariance(window, cd.Bins.from_edges([0, 0.01])).effective_power.unmasked
        print(f"  {sample}: the paper's equations {paper:.3f}, the default {best:.3f}; f = {f:.3f}")


def xi_mocks(folder):
    """Our variances of three ξ wedges of NGC + SGC at 40 < s < 160, over those of Patchy mocks."""
    window = stand_in(folder, "ngc_z3") + stand_in(folder, "sgc_z3")
    power = cd.read_power(boss() / "ngc_z3" / "patchy_extended_power.txt")
    variances = np.loadtxt(boss() / "xi_wedges_z3_covariance.txt").diagonal().reshape(3, -1)[:, 8:]
    bins, edges = cd.Bins.linear(40, 160, 5), np.linspace(0, 1, 4)
    # In NGC the real galaxies' shot noise is 7381, and that of the stand-in randoms 6627.
    noisier = window.for_estimator(shot_noise=window.shot_noise * 7381 / 6627)
    for label, chosen, equations in (
        ("the paper's equations", window, "paper"),
        ("the default", window, None),
        ("the default, with the real galaxies' shot noise", noisier, None),
    ):
        matrix = cd.xi_wedge_covariance(chosen, power, bins, mu_edges=edges, equations=equations)
        ratios = matrix.diagonal() / variances.ravel()
        print(f"  {label}: {ratios.min():.2f} to {ratios.max():.2f}, mean {ratios.mean():.3f}")


def definite(folder):
    """The least eigenvalue of the correlation matrix: the paper's equations, then the default."""
    power = cd.read_power(boss() / "ngc_z3" / "patchy_unwindowed_mean.txt")
    layouts = [(0.005, 0.4, (0, 2, 4)), (0.0025, 0.4, (0, 2, 4)), (0.0025, 0.2, (0, 2))]
    layouts += [(0.005, 0.2, (0, 2, 4, 6)), (0.005, 0.1, (0, 2, 4, 6, 8)), (0.001, 0.06, (0,))]
    for sample, (width, k_max, ells) in product(GALAXIES, layouts):
        window, bins = stand_in(folder, sample), cd.Bins.linear(0.01, k_max, width)
        kernels = (
            cd.MultipoleCovariance(window, bins, ells=ells, equations=equations, cache=False)
            for equations in ("paper", None)
        )
        paper, best = (cases.least_correlation_eigenvalue(kernel(power)) for kernel in kernels)
        print(f"  {sample}, bins of {width} to {k_max}, ell to {ells[-1]}: {paper:.1e}, {best:.1e}")


PARTS = {
    "reference": reference,
    "direction": direction,
    "cap": wide_cap,
    "distant": distant,
    "holes": holes,
    "mocks": mocks,
    "xi": xi_mocks,
    "definite": definite,
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(PARTS))
    parser.add_argument("--keep", type=Path, required=True, metavar="DIR")
    args = parser.parse_args()
    if unknown := set(args.parts) - set(PARTS):
        parser.error(f"unknown part: {', '.join(sorted(unknown))}")
    logging.basicConfig(format="warning: %(message)s")
    args.keep.mkdir(parents=True, exist_ok=True)
    for part in args.parts or PARTS:
        print(PARTS[part].__doc__, flush=True)
        PARTS[part](args.keep)
