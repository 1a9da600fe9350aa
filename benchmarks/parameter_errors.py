"""The errors that each covariance claims for an `eft` fit, over their scatter among Patchy mocks.

    python benchmarks/parameter_errors.py --windows DIR

It reads $COVDISC_DATA, and keeps the window of BOSS NGC z3 in DIR. The model is linearised about
its best fit to the real P0 and P2. With its derivatives J, a covariance C and the priors' precision
Λ, a fit claims Σ = (Jᵀ C⁻¹ J + Λ)⁻¹. If the data scatter as the mocks do, and the true nuisance
parameters as their priors, its result scatters as Σ (Jᵀ C⁻¹ C_mocks C⁻¹ J + Λ) Σ.
"""

import argparse
import logging
import os
from pathlib import Path

import numpy as np
from chains import NAME, shipped_input
from cobaya import get_model
from connected_analytic import BIAS, REAL_SHOT_NOISE, Inputs

import covdisc_like as cd

SAMPLE = "ngc_z3"
SHOWN = ("fsigma8", "alpha_par", "alpha_perp", "b1")
MOCK_BINS = cd.Bins.linear(0.01, 0.25, 0.005)


def linearised(window, k_max):
    """The sampled parameters' names, the derivatives (point, parameter), and Λ."""
    cuts = {0: [0.01, k_max], 2: [0.01, k_max]}
    info = shipped_input("boss_dr12_eft", window=str(window), k_range=cuts, marginalise=False)
    fit = cd.best_fit(info, starts=1)
    model = get_model(info)

    def prediction(name, step):
        model.loglike(fit.params | {name: fit.params[name] + step})
        return model.likelihood[NAME].latest.model

    steps = {name: 0.01 * error for name, error in fit.errors.items()}
    slopes = [(prediction(name, h) - prediction(name, -h)) / (2 * h) for name, h in steps.items()]
    precisions = [pdf.std() ** -2 * (pdf.dist.name == "norm") for pdf in model.prior.pdf]
    return list(fit.params), np.transpose(slopes), np.diag(precisions)


def claimed_over_scatter(slopes, precision, covariance, mocks):
    weights = np.linalg.solve(covariance, slopes)
    claimed = np.linalg.inv(slopes.T @ weights + precision)
    scatter = claimed @ (weights.T @ mocks @ weights + precision) @ claimed
    return np.sqrt(claimed.diagonal() / scatter.diagonal())


def covariances(inputs):
    """Each from the mocks' own mean power, so that only the equations differ."""
    stand_in, power, linear = inputs.window(SAMPLE), inputs.power(SAMPLE), inputs.linear(SAMPLE)
    noisier = stand_in.for_estimator(shot_noise=REAL_SHOT_NOISE[SAMPLE])
    matrices = {}
    for noise, window in (("stand-in's", stand_in), ("real", noisier)):
        paper = cd.MultipoleCovariance(window, MOCK_BINS, ells=(0, 2), equations="paper")(power)
        default = cd.MultipoleCovariance(window, MOCK_BINS, ells=(0, 2))(power)
        connected = cd.AnalyticConnected(window, MOCK_BINS, linear, ells=(0, 2))(**BIAS[SAMPLE])
        matrices |= {
            f"{noise} shot noise, the paper's equations": paper,
            f"{noise} shot noise, the default equations": default,
            f"{noise} shot noise, with the connected part": default + connected,
        }
    return matrices


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--windows", type=Path, required=True, metavar="DIR")
    folder = parser.parse_args().windows
    if "COVDISC_DATA" not in os.environ:
        parser.error("set COVDISC_DATA to the folder of BOSS DR12 files")
    logging.disable(logging.WARNING)
    inputs = Inputs(folder)
    matrices = covariances(inputs)
    mocks = np.loadtxt(inputs.data / SAMPLE / "patchy_covariance.txt")
    for k_max in (0.2, 0.25):
        names, slopes, precision = linearised(folder / f"{SAMPLE}.txt", k_max)
        fitted = np.tile(MOCK_BINS.centres < k_max, 2)
        cut = np.ix_(fitted, fitted)
        print(f"{f'0.01 < k < {k_max}':50}" + "".join(f"{name:>12}" for name in SHOWN))
        for label, matrix in matrices.items():
            ratios = claimed_over_scatter(slopes, precision, matrix[cut], mocks[cut])
            print(f"  {label:48}" + "".join(f"{ratios[names.index(n)]:12.3f}" for n in SHOWN))


if __name__ == "__main__":
    main()
