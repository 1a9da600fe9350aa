"""The accuracy and the speed of `covdisc measure`, as docs/measure.md gives them.

    python benchmarks/measure.py triumvirate --python PYTHON   # against Triumvirate's multipoles
    python benchmarks/measure.py recovery                      # b1 and f from surveys with holes
    python benchmarks/measure.py padding                       # what the mesh's discrete modes cost
    python benchmarks/measure.py box                           # the same for a periodic box
    python benchmarks/measure.py spectrum [--python PYTHON]    # 1e6 points on 256³, and jax-power
    python benchmarks/measure.py boss FOLDER                   # the whole command, for BOSS

PYTHON is the interpreter of an environment that has the other code. `boss` needs COVDISC_DATA.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

import gaussian_surveys as gaussian

import covdisc_like as cd


def example_catalogues(folder: Path) -> list[cd.RandomsChunk]:
    """The example's clustered galaxies and their randoms, with uneven weights."""
    cd.write_example(folder)
    random, catalogues = np.random.default_rng(0), []
    for name in ("galaxies", "randoms"):
        (points,) = cd.read_randoms(folder / "catalogue" / f"{name}.txt")
        weight = 1 / (1 + 3 * np.exp(-(((points.positions[:, 0] - 1500) / 200) ** 2)))
        own = random.uniform(0.7, 1.3, len(points))
        catalogues.append(cd.RandomsChunk(points.positions, points.nbar, weight, own))
    return catalogues


def run_peer(python: str, code: str, catalogues: list, spectrum, nodes: int) -> np.ndarray:
    """The other code's result for the same points, box and bins, on a mesh of nodes³."""
    galaxies, randoms = (np.column_stack(list(vars(each).values())) for each in catalogues)
    record, bins = spectrum.record, spectrum.bins
    with tempfile.TemporaryDirectory() as folder:
        job, result = Path(folder, "job.npz"), Path(folder, "result.npy")
        mesh = {"shape": [nodes] * 3, "sides": record["mesh_side"], "corner": record["mesh_corner"]}
        edges = np.append(bins.lower, bins.upper[-1])
        np.savez(job, galaxies=galaxies, randoms=randoms, edges=edges, **mesh)
        script = Path(__file__).with_name("measure_peers.py")
        subprocess.run([python, script, code, job, result], check=True)
        return np.load(result)


def triumvirate(args: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as folder:
        catalogues = example_catalogues(Path(folder))
    # The last bin ends at 0.8 of the Nyquist wavenumber.
    options = {"k_edges": (0.01, 0.2, 0.01), "mesh": 80, "mesh_side": 1005.0, "discrete": True}
    ours = cd.measure(*catalogues, z=0.6, spectrum_only=True, **options).spectrum
    *theirs, modes = run_peer(args.python, "triumvirate", catalogues, ours, args.mesh)
    print(f"The numbers of modes differ by at most {np.abs(modes - ours.modes).max():g}.")
    for ell, own, other in zip(ours.ells, ours.values, theirs, strict=True):
        of_monopole, of_itself = np.abs((own - other) / theirs[0]), np.abs(own / other - 1)
        print(
            f"P{ell} differs by at most {of_monopole.max():.3%} of P0. Over itself, the median is "
            f"{np.median(of_itself):.3%}, and the most is {of_itself.max():.3%}."
        )


def gaussian_spectra(count: int, edges: tuple, folder: Path, **options) -> np.ndarray:
    """Measure `count` surveys into `folder`, and return their points, (survey, point)."""
    surveys = gaussian.GaussianSurveys()
    galaxies = [surveys.galaxies(seed) for seed in range(count)]
    options |= {"z": gaussian.Z, "k_edges": edges, "output": folder, "each": True, "pairs": 2e7}
    result = cd.measure(galaxies, surveys.randoms(20), overwrite=True, **options)
    return np.array([own.values.ravel() for own in result.spectra.values()])


def recovery(args: argparse.Namespace) -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = args.keep or Path(name)
        spectra = gaussian_spectra(args.surveys, (0.02, 0.14, 0.01), folder)
        sample = cd.read_sample(folder / "pk.txt", folder / "window.txt")
    (b1, f), errors = gaussian.fitted(sample, spectra)
    print(f"b1 = {b1:.4f} +- {errors[0]:.4f} for {gaussian.B1}")
    print(f"f = {f:.4f} +- {errors[1]:.4f} for {gaussian.F}")
    truth = gaussian.kaiser(gaussian.B1, gaussian.F)
    inverse, residuals = np.linalg.inv(sample.covariance(truth)), spectra - sample.convolve(truth)
    mean = residuals.mean(axis=0)
    print(
        f"For {len(sample)} points, the mean has chi2 = {len(spectra) * mean @ inverse @ mean:.1f},"
    )
    print(f"and one survey has {((residuals @ inverse) * residuals).sum(axis=1).mean():.1f}.")


def padding(args: argparse.Namespace) -> None:
    """The same surveys in the default box, and in one so large that it holds every pair."""
    surveys = gaussian.GaussianSurveys()
    galaxies, randoms = [surveys.galaxies(seed) for seed in range(args.surveys)], surveys.randoms(5)
    window = cd.measure_window(randoms, galaxies=galaxies[0], line_of_sight="endpoint", pairs=1e7)
    cases = {"exact": {"mesh_side": 2000}, "default": {}, "discrete": {"discrete": True}}
    for step in (0.005, 0.01, 0.02):
        bins, spectra = cd.Bins.linear(0.02, 0.06, step), {}
        for label, options in cases.items():
            common = {"z": gaussian.Z, "k_edges": bins, "each": True, "spectrum_only": True}
            result = cd.measure(galaxies, randoms, **common, **options)
            spectra[label] = np.array([own.values.ravel() for own in result.spectra.values()])
        covariance = cd.MultipoleCovariance(window, bins)(gaussian.kaiser(gaussian.B1, gaussian.F))
        whiten, exact = np.linalg.inv(np.linalg.cholesky(covariance)), spectra.pop("exact")
        for label, values in spectra.items():
            moves = (values - exact) @ whiten.T
            noise = moves.var(axis=0, ddof=1).mean()
            bias = np.sqrt(max((moves.mean(axis=0) ** 2).mean() - noise / len(moves), 0))
            print(
                f"Bins of {step:g}, {label}: points "
                f"move by {bias:.2f} sigma in the mean, and scatter by {noise**0.5:.2f} sigma."
            )


def box(args: argparse.Namespace) -> None:
    """Kaiser's multipoles averaged over a box's own modes, against their average over all k."""
    side, bins, k = 1000, cd.Bins.linear(0.02, 0.2, 0.005), np.linspace(1e-4, 0.5, 1000)
    power = cd.Power(k, np.outer([5.18, 2.46, 0.14], cd.read_template(z=0.6)(k)))
    points = side * np.random.default_rng(0).random((100_000, 3))
    matrix = cd.measure(points, box=side, z=0.6, k_edges=bins).window_matrix
    moves = np.tensordot(matrix.matrix, power(matrix.k)) - cd.convolve(None, power, bins)
    errors = cd.DiagonalCovariance(side**3, 2500, bins)(power).diagonal().reshape(3, -1) ** 0.5
    for ell, row in zip(power.ells, moves / errors, strict=True):
        print(f"P{ell} differs by {np.sqrt(np.mean(row**2)):.2f} sigma.")


def spectrum(args: argparse.Namespace) -> None:
    random, catalogues = np.random.default_rng(0), []
    for count in (100_000, 900_000):
        positions = random.uniform([500, -800, -800], [2100, 800, 800], (count, 3))
        ones = np.ones(count)
        catalogues.append(cd.RandomsChunk(positions, 1e5 / 1600**3 * ones, ones, ones))
    options = {"k_edges": (0, 0.32, 0.005), "mesh": 256, "mesh_side": 2000, "spectrum_only": True}
    for label in ("with imports", "again"):
        wall, cpu = time.perf_counter(), time.process_time()
        ours = cd.measure(*catalogues, z=0.5, **options).spectrum
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
        print(f"covdisc-like, {label}: {wall:.1f} s, and {cpu:.1f} s of CPU", flush=True)
    if args.python:
        run_peer(args.python, "jax-power", catalogues, ours, 256)


def write_boss_catalogue(path: Path, count: int, seed: int) -> None:
    """Unclustered points with the footprint and n(z) of the stand-in randoms, for 5e5 galaxies."""
    from astropy.table import Table

    source = Table.read(Path(os.environ["COVDISC_DATA"], "ngc_z3/randoms.fits"))
    random = np.random.default_rng(seed)
    sky, depth = random.integers(len(source), size=(2, count))
    columns = {name: source[name][sky] + random.normal(0, 0.2, count) for name in ("RA", "DEC")}
    columns["Z"] = source["Z"][depth] + random.uniform(-1e-5, 1e-5, count).astype("f4")
    columns["NZ"] = (source["NZ"][depth] * 5e5 / 455363).astype("f4")
    Table(columns | {"WEIGHT_FKP": 1 / (1 + 1e4 * columns["NZ"])}).write(path)


def boss(args: argparse.Namespace) -> None:
    args.folder.mkdir(parents=True, exist_ok=True)
    galaxies, randoms = args.folder / "galaxies.fits", args.folder / f"{args.randoms:g}.fits"
    for seed, (path, count) in enumerate([(galaxies, 500_000), (randoms, int(args.randoms))]):
        if not path.exists():
            # In a process of its own, or the command would inherit this one's peak memory.
            with ProcessPoolExecutor(1) as pool:
                pool.submit(write_boss_catalogue, path, count, seed).result()
    command = [Path(sys.executable).with_name("covdisc"), "measure", galaxies, "--randoms", randoms]
    command += ["--z", "0.61", "--k-edges", "0", "0.3", "0.005", "-f", "-o", args.folder / "survey"]
    with tempfile.TemporaryDirectory() as cache:
        start = time.perf_counter()
        process = subprocess.Popen(command, env=os.environ | {"COVDISC_CACHE": cache})
        _, status, used = os.wait4(process.pid, 0)
        wall = time.perf_counter() - start
    if status:
        sys.exit("The command failed.")
    cpu, peak = used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e9
    print(f"From an empty cache: {wall:.0f} s, {cpu:.0f} s of CPU, and at most {peak:.1f} GB.")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(required=True)
    own = {}
    for command in (triumvirate, recovery, padding, box, spectrum, boss):
        own[command] = commands.add_parser(command.__name__)
        own[command].set_defaults(run=command)
    own[triumvirate].add_argument("--python", default=sys.executable)
    # On our mesh of 80³, its own aliases raise its last bins by 1%.
    own[triumvirate].add_argument("--mesh", type=int, default=128, help="Triumvirate's mesh")
    own[spectrum].add_argument("--python")
    own[recovery].add_argument("--surveys", type=int, default=200)
    own[recovery].add_argument("--keep", type=Path, help="a folder for the measurement")
    own[padding].add_argument("--surveys", type=int, default=20)
    own[boss].add_argument("folder", type=Path, help="where the catalogues are, or are made")
    own[boss].add_argument("--randoms", type=float, default=2.5e7)
    args = parser.parse_args()
    args.run(args)


if __name__ == "__main__":
    main()
