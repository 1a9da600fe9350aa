"""A direct fit that is quick enough to emulate in a test: the toy cosmology and a user's model."""

from typing import ClassVar, NamedTuple

import numpy as np
from cobaya.likelihood import Likelihood
from cobaya.theory import Theory
from cobaya.yaml import yaml_dump
from quickstart import NAME, OPTIONS
from toy_boltzmann import TiltedBoltzmann

import covdisc_like as cd

TOY = "toy_boltzmann.TiltedBoltzmann"
SAMPLE = OPTIONS | {
    "class": NAME,
    "fit": "direct",
    "fiducial_omega_m": 0.31,
    "model": "toy_emulation:Nested",
    "k_range": [0.02, 0.1],
    "marginalise": True,
}
PARAMS = {
    "logA": {"prior": {"min": -1.5, "max": 1.5}, "ref": 0.0, "proposal": 0.05, "drop": True},
    "amplitude": {"value": "lambda logA: np.exp(logA)"},
    "omega_m": {"prior": {"dist": "norm", "loc": 0.31, "scale": 0.02}, "ref": 0.31},
    "tilt": 0.0,
    "sigma8": {"latex": r"\sigma_8"},
    "S8": {"derived": "lambda sigma8, omega_m: sigma8 * (omega_m / 0.3) ** 0.5"},
}


class Parts(NamedTuple):
    linear: np.ndarray
    extras: dict


class Nested(cd.Model):
    """Kaiser's multipoles with an isotropic dilation, passed on in an awkward nest."""

    parameters: ClassVar = {
        "b1": cd.Parameter(2.0, "b_1", step=0.05, uniform=(0.5, 4.0)),
        "shot0": cd.Parameter(0.0, "N_0", step=200.0, gaussian=(0.0, 1000.0), linear=True),
    }
    k_limit = 0.3

    def __init__(self, k, ells, *, loop=1e-5):
        super().__init__(k, ells)
        self.loop = loop

    @classmethod
    def tabulate(cls, linear):
        return linear

    def project(self, tables, geometry):
        linear = tables(self.k / geometry.alpha_perp) / geometry.alpha_par
        extras = {"loop": [self.loop * self.k * linear**2, None], "ells": np.array(self.ells)}
        return Parts(linear, extras), geometry, "text", 3

    def power(self, projected, params):
        parts, geometry, *_ = projected
        b, f = params["b1"], geometry.growth_rate
        boosts = [[b * b + 2 * b * f / 3 + f * f / 5], [4 * f * (b / 3 + f / 7)], [8 * f * f / 35]]
        power = np.array(boosts) * (parts.linear + parts.extras["loop"][0])
        power[0] += params["shot0"]
        return power


class Supernovae(Likelihood):
    """A distance that needs the theory code, and has a nuisance parameter of its own."""

    params: ClassVar = {"offset": {"prior": {"dist": "norm", "loc": 0, "scale": 0.004}, "ref": 0.0}}

    def get_requirements(self):
        return {"angular_diameter_distance": {"z": [1.0]}}

    def logp(self, offset, **params):
        distance = self.provider.get_angular_diameter_distance([1.0])[0]
        return -((np.log(distance / 1645) - offset) ** 2) / (2 * 0.002**2)


class Doubler(Theory):
    """A second theory, which has nothing to do with cosmology."""

    params: ClassVar = {"x": None}

    def get_can_provide_params(self):
        return ["y"]

    def calculate(self, state, want_derived=True, **params):
        state["derived"] = {"y": 2 * params["x"]}


class Rescaled(Doubler):
    """One that follows the Boltzmann code."""

    def get_requirements(self):
        return ["sigma8"]

    def calculate(self, state, want_derived=True, **params):
        state["derived"] = {"y": 2.5 * params["x"] * self.provider.get_param("sigma8")}


class Ruler(Doubler):
    """One that asks for a distance only once it is asked for y."""

    def must_provide(self, **requirements):
        return {"angular_diameter_distance": {"z": [1.0]}}

    def calculate(self, state, want_derived=True, **params):
        distance = self.provider.get_angular_diameter_distance([1.0])[0]
        state["derived"] = {"y": params["x"] * distance / 800}


class Inflation(Theory):
    """One that comes before the Boltzmann code, and asks for its parameter only then."""

    def get_can_provide_params(self):
        return ["amplitude"]

    def must_provide(self, **requirements):
        return ["logA"]

    def calculate(self, state, want_derived=True, **params):
        state["derived"] = {"amplitude": np.exp(self.provider.get_param("logA"))}


class Inflated(TiltedBoltzmann):
    params: ClassVar = {"omega_m": None, "tilt": None}

    def get_requirements(self):
        return ["amplitude"]


class Strict(TiltedBoltzmann):
    """Like CLASS, it refuses the settings of a power spectrum that nobody asks for."""

    extra_args = None
    has_spectrum = False

    def must_provide(self, **requirements):
        self.has_spectrum |= "Pk_grid" in requirements

    def translate_param(self, name):
        return name

    def calculate(self, state, want_derived=True, **params):
        if "P_k_max_1/Mpc" in self.extra_args and not self.has_spectrum:
            raise RuntimeError("Class did not read input parameter(s): P_k_max_1/Mpc\n")
        return super().calculate(state, **params)


class OnY(Likelihood):
    def get_requirements(self):
        return ["y"]

    def logp(self, **params):
        return -(((self.provider.get_param("y") - 1) / 0.2) ** 2) / 2


def toy_input(**blocks):
    sampler = {"mcmc": {"max_samples": 1200, "seed": 1, "Rminus1_stop": 0, "measure_speeds": False}}
    info = {"theory": {TOY: None}, "likelihood": {"a": SAMPLE}, "params": PARAMS}
    return info | {"sampler": sampler} | blocks


def written(folder, info):
    path = folder / "exact.yaml"
    path.write_text(yaml_dump(info))
    return path
