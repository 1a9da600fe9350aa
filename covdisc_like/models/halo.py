"""A halo model of central and satellite galaxies, on a perturbative halo cross spectrum."""

from collections.abc import Mapping, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from covdisc_like.models.base import Geometry, Model, Parameter
from covdisc_like.models.halo_samples import bias_expansion, bias_radius_relation, halo_samples
from covdisc_like.models.linear import LinearPower
from covdisc_like.models.loops import BIAS_PRODUCTS, LoopTables, loop_spectra, loop_tables
from covdisc_like.models.projection import Projection
from covdisc_like.numerics.arrays import Array

# The two factors of each product of biases, as places in `bias_expansion`.
_FIRST, _SECOND = np.array(
    [
        [("1", "b1", "b2", "bs", "b3").index(name) for name in f"{product} 1".split()[:2]]
        for product in BIAS_PRODUCTS
    ]
).T
# These tend to a constant at low k, which belongs to the stochastic term.
_WHITE_PRODUCTS = [BIAS_PRODUCTS.index(product) for product in ("b2 b2", "b2 bs", "bs bs")]


class HaloTables(NamedTuple):
    loops: LoopTables
    bias_radius: tuple[Array, Array]


class HaloNodes(NamedTuple):
    products: Array  # (bias product, mu × k)
    k_par_squared: Array  # the true (kμ)², (mu × k)
    weights: Array
    bias_radius: tuple[Array, Array]


def _normal(mean: float, width: float, latex: str, *, linear: bool = False) -> Parameter:
    """A parameter that the data constrain little better than its prior does."""
    return Parameter(mean, latex, step=width / 2, gaussian=(mean, width), linear=linear)


class Halo(Model):
    """P(k, μ) = Σ_ij w_i w_j G(kμσ_i) G(kμσ_j) [P_hh(k, μ; b_i, b_j) + N_ij], G = (1 + x²/2)⁻².

    The sum is over the four samples of Hand et al. (2017). Their P_hh is calibrated on
    simulations; this one is the one-loop cross spectrum plus the constant shot0.
    """

    parameters: ClassVar[Mapping[str, Parameter]] = {
        "b_cA": Parameter(1.9, "b_{cA}", step=0.05, uniform=(1.2, 2.5)),
        "f_s": Parameter(0.104, "f_s", step=0.02, uniform=(0.0, 0.25)),
        "f_sB": Parameter(0.4, "f_{sB}", step=0.1, uniform=(0.0, 1.0)),
        "N_sat": _normal(2.4, 0.2, r"N_\mathrm{sat}"),
        "sigma_c": Parameter(1.0, r"\sigma_c", step=0.2, uniform=(0.0, 3.0)),
        "sigma_sA": Parameter(3.5, r"\sigma_{sA}", step=0.5, uniform=(2.0, 8.0)),
        "gamma_A": _normal(1.45, 0.3, r"\gamma_A"),
        "gamma_B": _normal(2.05, 0.3, r"\gamma_B"),
        "f_1h": _normal(4.0, 1.0, r"f_\mathrm{1h}", linear=True),
        "nbar": Parameter(3.117e-4, r"\bar{n}"),
        "b2_offset": Parameter(0.0, r"\Delta b_2", step=0.4, gaussian=(0.0, 2.0)),
        "shot0": _normal(0.0, 1000.0, "N_0", linear=True),
    }
    k_limit = 0.7
    # Fingers of God draw out its shot noise, so it has no contact terms, and they put high
    # multipoles into the wedge along the line of sight.
    xi_wedge_ell_max = 16

    def __init__(self, k: Array, ells: tuple[int, ...]) -> None:
        super().__init__(k, ells)
        self._projection = Projection(k, ells, degree=42)  # the satellites' G is narrow in μ
        self._k_squared = k**2

    @classmethod
    def tabulate(cls, linear: LinearPower) -> HaloTables:
        return HaloTables(loop_tables(linear), bias_radius_relation(linear))

    def project(self, tables: HaloTables, geometry: Geometry) -> HaloNodes:
        nodes = self._projection.distort(geometry)
        k_squared = nodes.stretch_squared * self._k_squared
        spectra = loop_spectra(tables.loops, nodes, k_squared, geometry.growth_rate)
        products = spectra.products.transpose(1, 0, 2).reshape(len(BIAS_PRODUCTS), -1)
        products[_WHITE_PRODUCTS] -= tables.loops.large_scale_limit()[_WHITE_PRODUCTS, None]
        k_par_squared = (k_squared * nodes.mu_squared).ravel()
        return HaloNodes(products, k_par_squared, nodes.weights, tables.bias_radius)

    def power(self, projected: HaloNodes, params: Mapping[str, float]) -> Array:
        return self.linear_terms(projected, params, ())[0]

    def linear_bias(self, params: Mapping[str, float]) -> float:
        samples = halo_samples(params)
        return sum(w * b for w, b in zip(samples.weights, samples.biases, strict=True))

    def linear_terms(
        self, projected: HaloNodes, params: Mapping[str, float], names: Sequence[str]
    ) -> Array:
        power, slopes = _at_nodes(projected, params)
        for name, slope in slopes.items():
            if name not in names:
                power += params[name] * slope
        terms = np.array([power, *(slopes[name] for name in names)])
        return projected.weights @ terms.reshape(len(terms), -1, self.k.size)


def _at_nodes(nodes: HaloNodes, params: Mapping[str, float]) -> tuple[Array, dict[str, Array]]:
    """P(k, μ) with the linear parameters at zero, and its derivative by each of them."""
    samples = halo_samples(params)
    weighted = np.array([bias_expansion(b1, params["b2_offset"]) for b1 in samples.biases])
    weighted *= np.array(samples.weights)[:, None]
    # P_hh is bilinear in the biases, so the centrals, which share a G, act as one sample.
    weighted[1] += weighted[0]
    weighted = weighted[1:]

    radius_A, radius_B = np.interp(samples.biases[2:], *nodes.bias_radius)
    sigma_sA = params["sigma_sA"]
    sigma = np.array([[params["sigma_c"]], [sigma_sA], [sigma_sA * radius_B / radius_A]])
    fingers = 1 / (1 + sigma**2 / 2 * nodes.k_par_squared)
    fingers *= fingers

    biases = weighted.T.dot(fingers)  # Σ_i w_i G_i (1, b1, b2, bs, b3)_i
    power = np.einsum("tn,tn,tn->n", biases[_FIRST], biases[_SECOND], nodes.products)
    satellites = weighted[1:, 0].dot(fingers[1:])
    power += 2 * samples.central_satellite * fingers[0] * satellites
    slopes = {"f_1h": samples.satellite_satellite * fingers[2] ** 2, "shot0": biases[0] ** 2}
    return power, slopes
