"""The evidence from a nested sampler that calls the model itself, at the default options.

    python benchmarks/nested.py

It needs nautilus-sampler. The default must give the ln Z of `update_every: 1`. The two runs have
different seeds, since with one seed they would be the same run.
"""

import time

import numpy as np
from chains import shipped_input
from cobaya import get_model
from nautilus import Sampler


def evidence(seed, **options):
    """ln Z of the quickstart, and its sampling error."""
    model = get_model(shipped_input("quickstart", **options))

    def from_unit_cube(quantiles):
        columns = zip(model.prior.pdf, np.transpose(quantiles), strict=True)
        return np.transpose([prior.ppf(column) for prior, column in columns])

    def loglikes(points):
        return np.array([model.loglike(point, return_derived=False) for point in points])

    settings = {"n_live": 400, "n_networks": 1, "vectorized": True, "seed": seed}
    sampler = Sampler(from_unit_cube, loglikes, n_dim=model.prior.d(), **settings)
    sampler.run(n_eff=2000, discard_exploration=True)
    return sampler.log_z, sampler.n_eff**-0.5


if __name__ == "__main__":
    for seed, (label, options) in enumerate({"default": {}, "exact": {"update_every": 1}}.items()):
        start = time.process_time()
        value, error = evidence(seed, **options)
        seconds = time.process_time() - start
        print(f"{label:8} ln Z = {value:.3f} +- {error:.3f} ({seconds:.0f} s of CPU)", flush=True)
