"""The cosmology that a measurement and its template assume."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from covdisc_like.io.cache import CacheFolder
from covdisc_like.io.in_memory import as_file
from covdisc_like.io.text.table import read_table
from covdisc_like.models.linear import LinearPower
from covdisc_like.models.template import (
    USUAL_OMEGA_M,
    Template,
    boss_table,
    growth_rate,
    template_from_table,
)
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.distances import comoving_distance, expansion_rate

# Where a galaxy monopole is close to linear theory, in h/Mpc.
_LINEAR_K = np.linspace(0.03, 0.1, 15)
_LEAST_BIAS = 0.2


def kaiser_bias(boost: float, f: float) -> float:
    """The b1 with which the monopole is `boost` times the linear matter power."""
    # Kaiser's boost is b1² + 2 b1 f / 3 + f² / 5, which is (b1 + f / 3)² + 4 f² / 45.
    return max(float(np.sqrt(max(boost - 4 * f**2 / 45, 0.0)) - f / 3), _LEAST_BIAS)


@dataclass(frozen=True, eq=False)
class Fiducial:
    """A flat ΛCDM cosmology, at a sample's redshift `z`.

    `omega_m` is the one that turned redshifts into distances, if it is known. `template` is a
    linear spectrum, its table or its file; None stands for the packaged one.
    """

    z: float
    omega_m: float | None = None
    template: Any = None
    cache: CacheFolder = True

    @cached_property
    def linear(self) -> Template:
        """The template at z. It keeps its own Ωm, if it states one."""
        given = self.template
        if isinstance(given, Template):
            return given.at(self.z)
        if isinstance(given, LinearPower):
            omega_m = self.omega_m or USUAL_OMEGA_M
            return Template(given.k, given.power, self.z, omega_m, cache=given.cache)
        table = boss_table() if given is None else read_table(as_file(given, what="`template`"))
        return template_from_table(table, self.z, omega_m=self.omega_m, cache=self.cache)

    @cached_property
    def growth_rate(self) -> float:
        return growth_rate(self.z, self.linear.omega_m)

    def alphas(self, hubble_ratio: float, distance: float) -> tuple[float, float]:
        """α∥ and α⊥ of a cosmology with this H(z) / H(0), and this comoving distance in Mpc/h."""
        assert self.omega_m is not None
        return (
            float(expansion_rate(self.z, self.omega_m) / hubble_ratio),
            float(distance / comoving_distance(self.z, self.omega_m)),
        )

    def bias_of(self, k: Array, monopole: Array) -> float:
        """The b1 with which linear theory gives this monopole on large scales."""
        boost = np.interp(_LINEAR_K, k, monopole).sum() / self._linear_sum
        return kaiser_bias(boost, self.growth_rate)

    @cached_property
    def _linear_sum(self) -> float:
        return float(self.linear(_LINEAR_K).sum())
