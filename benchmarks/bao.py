"""The figures of docs/bao.md.

python benchmarks/bao.py planted [SETS]    # bias and coverage on synthetic data
python benchmarks/bao.py posterior [SETS [RECONSTRUCTION]]
python benchmarks/bao.py cosmology         # data of another cosmology; needs camb
python benchmarks/bao.py data [WINDOW]     # the real spectrum; needs COVDISC_DATA
python benchmarks/bao.py speed
"""

import logging
import os
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from chains import NAME, ROOT, shipped_input
from scipy.stats import multivariate_t

import covdisc_like as cd
from covdisc_like.cli import main as covdisc
from covdisc_like.inference.likelihood import SampleLikelihood
from covdisc_like.inference.options import Options
from covdisc_like.io.text.table import read_table
from covdisc_like.models.template import BOSS_TEMPLATE, make_template

sys.path.insert(0, str(ROOT / "tests"))
from planted_bao import ALPHAS, SETTINGS, Z, fitted_alphas, noisy_fits, planted_options

TRUTH = np.array(list(ALPHAS.values()))
PATCHY = "beutler/C_997_BOSS_DR12_NGC_z3_V6C_1_1_1_1_1_10_200_200_postrecon.matrix.gz"
RESCALING = 1.0985


def planted(folder, count="600"):
    pairs = int(count) // 2
    for seed, reconstruction in enumerate(SETTINGS):
        options, covariance = planted_options(folder, reconstruction)
        white = np.random.default_rng(seed).standard_normal((pairs, len(covariance)))
        noises = white @ np.linalg.cholesky(covariance).T
        # Each noise is used with both signs, which takes most of the scatter out of the mean.
        alphas, errors = fitted_alphas(options, [*noises, *-noises])
        offsets, sigma = alphas - TRUTH, np.median(errors, axis=0)
        of_pairs = (offsets[:pairs] + offsets[pairs:]) / 2 / sigma
        for index, name in enumerate(ALPHAS):
            print(
                f"{reconstruction:7} {name:11} median error {sigma[index]:.4f}, bias "
                f"{of_pairs[:, index].mean():+.3f} +- {of_pairs[:, index].std() / pairs**0.5:.3f} "
                f"sigma, coverage {np.mean(abs(offsets) < errors, axis=0)[index]:.1%}"
            )
    print(f"Expect a coverage of 68.3%, to within about {np.sqrt(0.683 * 0.317 / pairs):.1%}.")


def posterior(folder, count="600", reconstruction="none"):
    """The central 68% of each posterior, by importance sampling from a wide Student's t."""
    options, covariance = planted_options(folder, reconstruction)
    random, covered = np.random.default_rng(5), []
    noises = random.multivariate_normal(np.zeros(len(covariance)), covariance, int(count))
    for minimum, objective in noisy_fits(options, noises):
        proposal = multivariate_t(minimum.point, 1.5 * np.linalg.inv(minimum.curvature), df=4)
        draws = proposal.rvs(1000, random_state=random)
        values = np.array([objective(draw) for draw in draws])
        weights = np.exp(minimum.value - values - proposal.logpdf(draws))
        below_truth = np.average(draws[:, :2] < TRUTH, axis=0, weights=weights)
        covered.append(abs(below_truth - 0.5) < 0.683 / 2)
    for name, share in zip(ALPHAS, np.mean(covered, axis=0), strict=True):
        print(f"{reconstruction:7} {name:11} coverage {share:.1%}")
    print(f"Expect 68.3% +- {np.sqrt(0.683 * 0.317 / len(covered)):.1%}.")


def cosmology(folder):
    fiducial = read_table(BOSS_TEMPLATE).number("r_drag_h")
    for omega_m in (0.27, 0.35):
        horizon = make_template(path := folder / f"{omega_m}.txt", omega_m=omega_m)
        options, _ = planted_options(folder, "recsym", cd.read_template(path, z=Z))
        (alphas,), (errors,) = fitted_alphas(options, [0.0])
        bias = (alphas - TRUTH * fiducial / horizon) / errors
        print(f"Omega_m {omega_m}: r_d {horizon:.2f} Mpc/h; bias {bias.round(3)} sigma")


def data(folder, window=None):
    info, patchy = shipped_input("boss_dr12_bao"), Path(os.environ["COVDISC_DATA"], PATCHY)
    options = info["likelihood"][NAME]
    options["window"] = window or options["window"]
    # The mocks' covariance is that of the rescaled spectrum, so both fits take that one.
    rescaled = {"data": options["data"].replace(".dat", "_renorm.dat"), "rescaled": RESCALING}
    mocks = {"covariance": str(patchy), "n_mocks": 997}
    for label, changes in (("shipped", {}), ("Patchy", rescaled | mocks), ("analytic", rescaled)):
        fit = cd.best_fit(info | {"likelihood": {NAME: options | changes}}, starts=2)
        alphas = [f"{name} = {fit.params[name]:.4f} +- {fit.errors[name]:.4f}" for name in ALPHAS]
        print(f"{label:9} chi2 = {fit.chi2:.1f} / {fit.n_data}, {', '.join(alphas)}")
    fit.samples[NAME].write_covariance(ours := folder / "covariance.txt")
    words = f"--covariance {ours} --mock-covariance {patchy} --n-mocks 997"
    covdisc(
        ["compare", *words.split(), "--mock-ells", *"01234", "--mock-k-edges", "0", "0.4", "0.01"]
    )


def speed(folder):
    options, _ = planted_options(folder, "reciso")
    for model in (options, options | {"model": "kaiser", "model_options": None}):
        core = SampleLikelihood(Options(**model, update_every=0))
        point = {name: p.value for name, p in core.parameters.priors.items()}
        start = time.process_time()
        for alpha in np.linspace(0.99, 1.01, 5000):
            core.evaluate(point | {"alpha_par": alpha})
        print(f"{model['model']}: {(time.process_time() - start) / 5000 * 1e6:.0f} µs a step")


if __name__ == "__main__":
    logging.disable(logging.INFO)
    parts = {part.__name__: part for part in (planted, posterior, cosmology, data, speed)}
    if not sys.argv[1:] or sys.argv[1] not in parts:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as scratch:
        parts[sys.argv[1]](Path(scratch), *sys.argv[2:])
