"""From a Boltzmann code's units to ours: the one place where h enters."""

from math import ceil
from typing import NamedTuple, Self

import numpy as np
from scipy.constants import c as _LIGHT_SPEED

from covdisc_like.models.base import Geometry
from covdisc_like.models.fiducial import Fiducial
from covdisc_like.models.linear import LinearPower, without_horizon_scales
from covdisc_like.numerics.arrays import Array

# What to ask of the Boltzmann code, in 1/Mpc. Past it the spectrum continues as a power law;
# asking for 5 doubles CAMB's time and moves a one-loop ln L by 3e-4.
BOLTZMANN_K_MAX = 2.0
# In h/Mpc: the grid of the linear spectrum, and the scale at which the growth rate is taken.
LINEAR_K = np.geomspace(1e-4, 5.0, 700)
_GROWTH_K = 0.1

# CAMB pools the redshifts of all likelihoods. It fails on two that differ by round-off, and two
# that nearly agree spoil any spline through its single-precision spectra. So all samples draw
# theirs from one lattice, which an odd offset keeps clear of the round numbers that others ask for.
_LATTICE_STEP = 0.05
_LATTICE_OFFSET = 0.0254619
# Of the redshifts that come back, none nearer than this to another is used.
_LEAST_SEPARATION = 0.02


def boltzmann_redshifts(z: float) -> list[float]:
    """Where to ask for the spectrum: six rising redshifts around z, for it and its growth rate."""
    first_above = ceil((z - _LATTICE_OFFSET) / _LATTICE_STEP)
    first = max(first_above - 3, -1)
    return [max(_LATTICE_OFFSET + _LATTICE_STEP * n, 0.0) for n in range(first, first + 6)]


def well_separated(redshifts: Array) -> list[int]:
    """The places of the redshifts that a spline can safely go through, by falling redshift."""
    rising = np.argsort(redshifts).tolist()
    kept = rising[:1]
    for place in rising[1:]:
        if redshifts[place] - redshifts[kept[-1]] >= _LEAST_SEPARATION:
            kept.append(place)
    return kept[::-1]


class Cosmology(NamedTuple):
    """The linear spectrum of cold matter plus baryons at a sample's redshift, and its geometry."""

    linear: LinearPower
    geometry: Geometry

    @classmethod
    def from_boltzmann(
        cls,
        fiducial: Fiducial,
        *,
        k: Array,
        redshifts: Array,
        power: Array,
        hubble_today: float,
        hubble: float,
        angular_distance: float,
    ) -> Self:
        """From P(redshifts, k) in Mpc³ at k in 1/Mpc, H(0) and H(z) in 1/Mpc, and D_A(z) in Mpc.

        The growth rate is d ln √P / d ln a of the same spectrum, so that every code and sampler
        gives the same one.
        """
        from scipy.interpolate import CubicSpline

        z, h = fiducial.z, hubble_today * _LIGHT_SPEED / 1e5
        order = well_separated(redshifts)
        history = CubicSpline(-np.log1p(redshifts[order]), np.log(power[order]))
        ln_k = np.log(k / h)
        growth_rate = CubicSpline(ln_k, history(-np.log1p(z), 1))(np.log(_GROWTH_K)) / 2
        spectrum = CubicSpline(ln_k, history(-np.log1p(z)))
        inside = np.log(LINEAR_K).clip(ln_k[0], ln_k[-1])
        ln_power = spectrum(inside) + spectrum(inside, 1) * (np.log(LINEAR_K) - inside)
        alphas = fiducial.alphas(hubble / hubble_today, (1 + z) * angular_distance * h)
        linear = without_horizon_scales(LinearPower(LINEAR_K, np.exp(ln_power) * h**3))
        return cls(linear, Geometry(float(growth_rate), *alphas))
