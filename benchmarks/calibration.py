"""How often the 68% interval of fsigma8 covers the truth, on synthetic data sets.

    python benchmarks/calibration.py [SETS]     # about two seconds a set

Each set is the quickstart's true convolved power plus a draw from its analytic covariance.
"""

import json
import logging
import sys
import tempfile
from pathlib import Path

import numpy as np
from chains import NAME, ROOT, shipped_input

import covdisc_like as cd
from covdisc_like.inference.likelihood import SampleLikelihood
from covdisc_like.inference.options import Options
from covdisc_like.samplers.files import with_located_files

STEPS, BURN_IN = 8000, 500
TRUTH = json.loads((ROOT / "data" / "truth.json").read_text())


def interval(likelihood, start, proposal, random):
    """From a Metropolis chain that, like Cobaya's, keeps its current point's old value."""
    priors = [likelihood.parameters.priors[name] for name in TRUTH]
    lower, upper = np.transpose([p.uniform or (-np.inf, np.inf) for p in priors])
    mean, width = np.transpose([p.gaussian or (0, np.inf) for p in priors])

    def log_posterior(point):
        if (point < lower).any() or (point > upper).any():
            return -np.inf
        params = dict(zip(TRUTH, point.tolist(), strict=True), bao_damping=1.0)
        return likelihood.evaluate(params).loglike - (((point - mean) / width) ** 2).sum() / 2

    point, value, values = start, log_posterior(start), []
    jumps = random.standard_normal((STEPS, start.size)) @ proposal.T
    for jump, luck in zip(jumps, random.standard_exponential(STEPS), strict=True):
        trial = log_posterior(point + jump)
        if trial + luck > value:
            point, value = point + jump, trial
        values.append(point[0])
    return np.percentile(values[BURN_IN:], [15.865, 84.135])


def main(count, folder):
    logging.disable(logging.WARNING)
    info = shipped_input("quickstart")
    proposal = np.linalg.cholesky(cd.best_fit(info).covmat) * 2.4 / np.sqrt(len(TRUTH))
    options = with_located_files(info["likelihood"][NAME], None)
    whole = SampleLikelihood(Options(**options | {"k_range": None, "update_every": 1}))
    true = whole.evaluate(TRUTH | {"bao_damping": 1.0})
    policies = {"refreshed every 100": {}}
    for factor in (0.7, 1.3):
        cd.write_power(
            path := folder / f"{factor}.txt", whole.response.as_power(factor * true.power)
        )
        policies[f"fixed at {factor} x the true power"] = {"update_every": 0, "initial_power": path}

    random, bins = np.random.default_rng(0), whole.sample.layout.bins
    start, intervals = np.array(list(TRUTH.values())), []
    for _ in range(count):
        data = random.multivariate_normal(true.model, true.gaussian.matrix, method="cholesky")
        table = np.transpose([bins.lower, bins.upper, *data.reshape(3, -1)])
        np.savetxt(folder / "pk.txt", table, header="k_min k_max P0 P2 P4")
        given = [options | {"data": folder / "pk.txt"} | policy for policy in policies.values()]
        fits = [SampleLikelihood(Options(**each)) for each in given]
        intervals.append([interval(fit, start, proposal, random) for fit in fits])

    print(f"{count} data sets: expect 68.3% +- {np.sqrt(0.683 * 0.317 / count):.1%}")
    for label, (low, high) in zip(policies, np.transpose(intervals, (1, 2, 0)), strict=True):
        covered = np.mean((low < TRUTH["fsigma8"]) & (TRUTH["fsigma8"] < high))
        print(
            f"  {label:30} covers {covered:.1%}; half-width {np.mean(high - low) / 2:.4f}, "
            f"centre's scatter {np.std(high + low) / 2:.4f}, mean {np.mean(high + low) / 2:.4f}"
        )


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(int(sys.argv[1]) if sys.argv[1:] else 400, Path(scratch))
