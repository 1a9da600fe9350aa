"""A model that is linear in all its parameters, so that its posterior has a closed form."""

from typing import ClassVar

import numpy as np
from toy_functions import LocalNonGaussianity

import covdisc_like as cd

WIDTHS = {"c1": 3e3, "c2": 2e4}


class Parabola(LocalNonGaussianity):
    """P_0 = c0 + c1 k + c2 k². The last two may be integrated out, and are strongly correlated."""

    parameters: ClassVar = {
        "c0": cd.Parameter(8000.0, "c_0", step=50.0, uniform=(0, 2e4)),
        **{
            name: cd.Parameter(0.0, name, step=width / 10, gaussian=(0.0, width), linear=True)
            for name, width in WIDTHS.items()
        },
    }

    def power(self, projected, params):
        monopole = params["c0"] + params["c1"] * self.k + params["c2"] * self.k**2
        return np.outer(np.equal(self.ells, 0), monopole)


def precision(edges, variances):
    """That of (c0, c1, c2), with their priors, from independent shells of k."""
    means = np.array([3 * np.diff(edges**n) / n / np.diff(edges**3) for n in (3, 4, 5)])
    return means / variances @ means.T + np.diag([0, *(w**-2 for w in WIDTHS.values())])
