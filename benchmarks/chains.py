"""Running the shipped inputs through Cobaya, for the benchmarks that compare chains."""

import logging
from pathlib import Path

import numpy as np
from cobaya import run
from cobaya.yaml import yaml_load_file

NAME = "covdisc_like.PowerMultipoles"
ROOT = Path(__file__).resolve().parents[1]


def shipped_input(name, **options):
    """An input of yaml/, without its sampler and output, and with other likelihood options."""
    info = yaml_load_file(str(ROOT / "yaml" / f"{name}.yaml"))
    for likelihood in info["likelihood"].values():
        if "covariance" in options:  # a matrix from a file holds its own connected part
            likelihood.pop("connected", None)
        likelihood.update(options)
    return {key: info[key] for key in info.keys() - {"sampler", "output"}} | {
        "debug": logging.ERROR
    }


def chain(info, samples, seed, *, fit=None, **mcmc):
    """A chain of this many accepted steps; with a `fit`, its covmat is the first proposal."""
    mcmc = {"max_samples": samples, "seed": seed, "Rminus1_stop": 0, "learn_every": 1000, **mcmc}
    if fit is not None:
        mcmc |= {"covmat": fit.covmat, "covmat_params": list(fit.params)}
    return run(info | {"sampler": {"mcmc": mcmc}})[1].collection.data


def moments(chains, names, skip=0.2):
    """The means and the standard deviations of chains taken together, less their burn-in."""
    kept = [rows.iloc[int(skip * len(rows)) :] for rows in chains]
    values = np.concatenate([rows[list(names)].to_numpy(float) for rows in kept])
    weights = np.concatenate([rows["weight"].to_numpy(float) for rows in kept])
    mean = np.average(values, axis=0, weights=weights)
    return mean, np.sqrt(np.average((values - mean) ** 2, axis=0, weights=weights))
