"""Refreshing chains on real BOSS ngc_z3, against the covariance frozen at the iterated best fit.

COVDISC_DATA=... python benchmarks/refresh.py     # about ten minutes
"""

import tempfile
from pathlib import Path

import numpy as np
from chains import NAME, chain, moments, shipped_input
from cobaya import LoggedError, get_model

import covdisc_like as cd

INPUT = "boss_dr12_ngc_z3"
MODES = (10, 100, 1000, 1)
SAMPLES = 25_000
PARAMETERS = ("fsigma8", "alpha_par", "alpha_perp", "b1", "sigma_fog", "shot0")
STARTS = [
    (0.15, 0.90, 0.92, 1.7, 6.0, -1500),
    (0.70, 1.10, 1.08, 2.4, 0.5, 2500),
    (0.15, 1.10, 0.92, 2.4, 6.0, 2500),
    (0.70, 0.90, 1.08, 1.7, 0.5, -1500),
]


def starting_at(start, **options):
    info = shipped_input(INPUT, **options)
    defaults = get_model(info).info()["params"]
    refs = zip(PARAMETERS, start, strict=True)
    return info | {"params": {name: defaults[name] | {"ref": float(ref)} for name, ref in refs}}


def fits_from_afar(fit):
    print("covdisc fit from each start alone")
    for start in STARTS:
        info = starting_at(start)
        at_first = get_model(starting_at(start, update_every=0))
        first = at_first.logposterior(start, as_dict=True)["derived"]["true_chi2"]
        other = cd.best_fit(info, starts=1)
        gap = max(abs(other.params[n] - fit.params[n]) / fit.errors[n] for n in PARAMETERS)
        print(f"  from chi2 {first:6.0f}: {other.iterations} iterations, {gap:.4f} sigma away")


def compare_chains(frozen_file):
    def four(first_seed, **options):
        inputs = [starting_at(start, **options) for start in STARTS]
        return [chain(info, SAMPLES, first_seed + i) for i, info in enumerate(inputs)]

    mean, width = moments(four(0, covariance=frozen_file), PARAMETERS)
    print("policy: worst mean shift (sigma), width error; the same for one chain; longest stall")
    policies = {"frozen, other seeds": {"covariance": frozen_file}}
    policies |= {f"update_every {mode}": {"update_every": mode} for mode in MODES}
    for index, (label, options) in enumerate(policies.items(), start=1):
        chains = four(10 * index, **options)
        results = np.array([moments(part, PARAMETERS) for part in (chains, *([c] for c in chains))])
        shifts = np.abs((results[:, 0] - mean) / width).max(axis=1)
        errors = np.abs(results[:, 1] / width - 1).max(axis=1)
        stall = max(rows["weight"].max() for rows in chains)
        print(
            f"  {label:20} {shifts[0]:.3f} {errors[0]:.1%}; "
            f"{shifts[1:].max():.3f} {errors[1:].max():.1%}; {stall:.0f}",
            flush=True,
        )
        if options.get("update_every") == 100:
            for name, value, error in zip(PARAMETERS, *results[0], strict=True):
                print(f"      {name} = {value:.3f} +- {error:.3f}")


def count_stuck(fit):
    print("20 seeds from the four starts: aborted as stuck, trapped, longest stall")
    for mode in (0, *MODES):
        aborted, trapped, stall = 0, 0, 0
        for seed in range(20):
            try:
                rows = chain(starting_at(STARTS[seed % 4], update_every=mode), 3000, 100 + seed)
            except LoggedError:
                aborted += 1
                continue
            trapped += rows["true_chi2"].iloc[-500:].median() > fit.chi2 + 20
            stall = max(stall, rows["weight"].max())
        print(f"  update_every {mode:<5} {aborted} {trapped} {stall:.0f}", flush=True)


def main():
    fit = cd.best_fit(shipped_input(INPUT))
    print(f"Best fit: chi2 = {fit.chi2:.1f} for {fit.n_data} points")
    fits_from_afar(fit)
    count_stuck(fit)
    with tempfile.TemporaryDirectory() as folder:
        np.save(path := Path(folder) / "frozen.npy", fit.samples[NAME].covariance)
        compare_chains(str(path))


if __name__ == "__main__":
    main()
