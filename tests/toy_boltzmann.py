"""A synthetic stand-in for camb and classy: the packaged template in flat ΛCDM, in Mpc units."""

from typing import ClassVar

import numpy as np
from cobaya.theory import Theory

from covdisc_like import read_template
from covdisc_like.models.template import growth_factor
from covdisc_like.numerics.distances import comoving_distance, expansion_rate

TEMPLATE = read_template(z=0.0)
REDSHIFTS = np.linspace(0, 1, 21)


class ToyUniverse:
    """With the method names of classy."""

    def __init__(self, amplitude=1.0, omega_m=0.31, h=0.7):
        self.amplitude, self.omega_m, self.h = amplitude, omega_m, h

    def get_pk_and_k_and_z(self, nonlinear, only_clustering_species):
        assert only_clustering_species and not nonlinear
        growth = np.array([growth_factor(z, self.omega_m) for z in REDSHIFTS])
        power = self.amplitude * np.outer(TEMPLATE.power, (growth / growth[0]) ** 2) / self.h**3
        return power, TEMPLATE.k * self.h, REDSHIFTS

    def Hubble(self, z):
        return self.h / 2997.92458 * expansion_rate(z, self.omega_m)

    def angular_distance(self, z):
        return comoving_distance(z, self.omega_m) / self.h / (1 + z)


class ToyBoltzmann(Theory):
    params: ClassVar = {"amplitude": None, "omega_m": None}
    speed = 1

    def initialize(self):
        self.runs = 0

    def calculate(self, state, want_derived=True, **params):
        self.runs += 1
        state["universe"] = ToyUniverse(**params)

    def get_Pk_grid(self, var_pair, nonlinear):
        cold = var_pair == ("delta_nonu", "delta_nonu")
        power, k, z = self.current_state["universe"].get_pk_and_k_and_z(nonlinear, cold)
        return k, z, power.T

    def get_Hubble(self, z, units):
        assert units == "1/Mpc"
        return self.current_state["universe"].Hubble(np.array(z))

    def get_angular_diameter_distance(self, z):
        return self.current_state["universe"].angular_distance(np.array(z))


class TiltedBoltzmann(ToyBoltzmann):
    """With a spectral tilt and a derived parameter. It fails for a tilt below `least_tilt`."""

    params: ClassVar = {"amplitude": None, "omega_m": None, "tilt": None}
    least_tilt = -1.0

    def get_can_provide_params(self):
        return ["sigma8"]

    def calculate(self, state, want_derived=True, *, tilt, **params):
        super().calculate(state, **params)
        state["derived"] = {"sigma8": 0.8 * params["amplitude"] ** 0.5 * 1.3**tilt}
        return bool(tilt >= self.least_tilt)

    def get_Pk_grid(self, var_pair, nonlinear):
        k, z, power = super().get_Pk_grid(var_pair, nonlinear)
        return k, z, power * (k / 0.07) ** self.current_state["params"]["tilt"]
