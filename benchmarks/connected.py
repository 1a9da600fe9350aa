"""How few mocks the low-rank connected part needs, judged against a known synthetic truth.

    COVDISC_DATA=... python benchmarks/connected.py     # about three minutes

The truth is the disconnected covariance of ngc_z3 (P0 and P2, 96 points) plus two planted smooth
components as strong as those of the Patchy mocks. Mocks are Gaussian draws from it.
"""

import logging
import os
from pathlib import Path

import numpy as np
from scipy.linalg import eigvalsh

import covdisc_like as cd
from covdisc_like.connected.from_mocks import low_rank_factors

TRIALS = 40
EIGENVALUES = (5.0, 2.1)


def errors(truth, estimate):
    """The KL divergence, and the factor by which the variance is wrong in the worst direction."""
    ratios = eigvalsh(truth, estimate)
    return np.sum(ratios - 1 - np.log(ratios)) / 2, max(ratios[-1], 1 / ratios[0])


def shown(pair):
    return "{:.2f} {:.2f}".format(*pair)


def sample_covariance(truth, count, random):
    mocks = random.multivariate_normal(np.zeros(len(truth)), truth, count, method="cholesky")
    return np.cov(mocks, rowvar=False)


def main():
    logging.disable(logging.WARNING)
    folder, bins = Path(os.environ["COVDISC_DATA"]) / "ngc_z3", cd.Bins.linear(0.01, 0.25, 0.005)
    kernel = cd.MultipoleCovariance(cd.read_window(folder / "window.txt"), bins, ells=(0, 2))
    disconnected = kernel(cd.read_power(folder / "patchy_unwindowed_mean.txt"))
    shapes = np.kron(np.eye(2), bins.centres / np.linalg.norm(bins.centres))
    planted = np.sqrt(EIGENVALUES)[:, None] * shapes * np.sqrt(disconnected.diagonal())
    truth, size = disconnected + planted.T @ planted, len(disconnected)
    random = np.random.default_rng(0)

    hartlap = (1000 - size - 2) / 999
    plain = [errors(truth, sample_covariance(truth, 1000, random) / hartlap) for _ in range(TRIALS)]
    print("Each pair is the KL divergence from the truth, and the worst factor.")
    print(f"1000 mocks alone, Hartlap-corrected: {shown(np.mean(plain, axis=0))}")
    print(f"The disconnected part alone: {shown(errors(truth, disconnected))}")
    print("mocks: rank 2; automatic rank; it finds rank 2; it finds rank 0 if none is planted")
    for count in (10, 20, 50, 100, 150, 200, 500, 1000):
        rows = []
        for _ in range(TRIALS):
            sample, empty = (sample_covariance(c, count, random) for c in (truth, disconnected))
            fits = [
                low_rank_factors(sample, disconnected, n_mocks=count, rank=r) for r in (2, None)
            ]
            spurious = low_rank_factors(empty, disconnected, n_mocks=count, rank=None)
            pairs = [errors(truth, disconnected + factors.T @ factors) for factors in fits]
            rows.append([*pairs, (len(fits[1]) == 2, len(spurious) == 0)])
        fixed, automatic, (found, clean) = np.mean(rows, axis=0)
        print(
            f"  {count:5} {shown(fixed)}; {shown(automatic)}; {found:.0%}; {clean:.0%}", flush=True
        )


if __name__ == "__main__":
    main()
