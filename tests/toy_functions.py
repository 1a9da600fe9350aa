"""Models of a user's own, in a module that a Cobaya input or another process can name."""

from typing import ClassVar

import numpy as np

import covdisc_like as cd

LINEAR = cd.read_template(z=0.6)


def scaled_template(k, ells, amplitude):
    return amplitude * np.outer([{0: 1, 2: 0.46, 4: 0.03}.get(ell, 0) for ell in ells], LINEAR(k))


def local_non_gaussianity(k, ells, fnl, b1=2.3):
    """Kaiser's multipoles, with a bias that gains 3 δ_c (b1 - 1) f_NL Ωm H0² / (c² k² T D)."""
    transfer = np.sqrt(LINEAR(k) / LINEAR(1e-4) * (1e-4 / k) ** 0.97)
    b, f = b1 + 3 * 1.686 * (b1 - 1) * fnl * 0.31 / (2997.9 * k) ** 2 / (transfer * 0.57), 0.8
    kaiser = {
        0: b * b + 2 * b * f / 3 + f * f / 5,
        2: 4 * b * f / 3 + 4 * f * f / 7,
        4: 8 * f * f / 35,
    }
    return np.array([kaiser[ell] * LINEAR(k) for ell in ells])


class LocalNonGaussianity(cd.Model):
    parameters: ClassVar = {"fnl": cd.Parameter(0.0, "f_{NL}", step=10.0, uniform=(-500, 500))}
    k_limit = 1.0

    @classmethod
    def template_parameters(cls, settings):
        return {}

    def template_geometry(self, params, sigma8, fiducial_growth_rate):
        return cd.Geometry(fiducial_growth_rate, 1.0, 1.0)

    @classmethod
    def tabulate(cls, linear):
        return None

    def project(self, tables, geometry):
        return None

    def power(self, projected, params):
        return local_non_gaussianity(self.k, self.ells, params["fnl"])
