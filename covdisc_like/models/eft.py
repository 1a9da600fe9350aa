"""The one-loop effective field theory of galaxy clustering."""

from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from covdisc_like.models.base import Geometry, Model, Parameter
from covdisc_like.models.linear import LinearPower
from covdisc_like.models.loops import BIAS_PRODUCTS, LoopTables, loop_spectra, loop_tables
from covdisc_like.models.projection import Projection
from covdisc_like.numerics.arrays import Array

_ADDITIVE = ("c0", "c2", "c4", "c6", "shot0", "shot2", "shot4")
_ROW = {name: row for row, name in enumerate((*BIAS_PRODUCTS, *_ADDITIVE))}


def _linear(latex: str, *, width: float, step: float) -> Parameter:
    return Parameter(0.0, latex, step=step, gaussian=(0.0, width), linear=True)


class EFT(Model):
    """The IR-resummed Eulerian spectrum of velocileptors (REPT), with Eulerian biases.

    P(k, μ) = P_1-loop(b1, b2, bs, b3) + (c0 + c2 μ² + c4 μ⁴ + c6 μ⁶) k² P_lin
              + shot0 + shot2 (kμ)² + shot4 (kμ)⁴
    """

    parameters: ClassVar[Mapping[str, Parameter]] = {
        "b1": Parameter(2.0, "b_1", step=0.07, uniform=(0.2, 5.0)),
        "b2": Parameter(0.0, "b_2", step=0.5, gaussian=(0.0, 2.0)),
        "bs": Parameter(0.0, "b_s", step=0.5, gaussian=(0.0, 2.0)),
        "b3": _linear("b_3", width=2.0, step=0.5),
        "c0": _linear("c_0", width=100.0, step=15.0),
        "c2": _linear("c_2", width=100.0, step=25.0),
        "c4": _linear("c_4", width=100.0, step=40.0),
        "c6": Parameter(0.0, "c_6", linear=True),
        "shot0": _linear("N_0", width=3000.0, step=500.0),
        "shot2": _linear("N_2", width=5e4, step=2e4),
        "shot4": Parameter(0.0, "N_4", linear=True),
    }
    k_limit = 0.5
    contact_terms = ("shot0", "shot2", "shot4")
    # A fit to ξ leaves the counterterms free to put any power at higher k.
    xi_trusted_k = 0.1

    def __init__(self, k: Array, ells: tuple[int, ...]) -> None:
        super().__init__(k, ells)
        self._projection = Projection(k, ells, degree=18)
        self._k_squared = k**2
        self._shape = (len(ells), k.size)

    @classmethod
    def tabulate(cls, linear: LinearPower) -> LoopTables:
        return loop_tables(linear)

    def project(self, tables: LoopTables, geometry: Geometry) -> Array:
        """The multipoles of each product of biases and each additive term: (term, ell × k)."""
        nodes = self._projection.distort(geometry)
        k_squared = nodes.stretch_squared * self._k_squared
        products, linear = loop_spectra(tables, nodes, k_squared, geometry.growth_rate)

        terms = np.empty((len(_ROW), *k_squared.shape))
        terms[: _ROW["c0"]] = products.transpose(1, 0, 2)
        counterterms, stochastic = terms[_ROW["c0"] : _ROW["shot0"]], terms[_ROW["shot0"] :]
        counterterms[:] = nodes.mu_squared ** np.arange(4)[:, None, None] * (k_squared * linear)
        stochastic[0] = 1.0
        stochastic[1] = k_squared * nodes.mu_squared
        stochastic[2] = stochastic[1] ** 2
        return (nodes.weights @ terms).reshape(len(_ROW), -1)

    def power(self, projected: Array, params: Mapping[str, float]) -> Array:
        return np.dot(_coefficients(params), projected).reshape(self._shape)

    def linear_terms(
        self, projected: Array, params: Mapping[str, float], names: Sequence[str]
    ) -> Array:
        return _linear_coefficients(params, names).dot(projected).reshape(-1, *self._shape)

    def linear_coefficients(
        self, params: Mapping[str, float], names: Sequence[str]
    ) -> Array | None:
        # A subclass may add to the power, and then the basis does not hold all of it.
        return _linear_coefficients(params, names) if type(self) is EFT else None


def _linear_coefficients(params: Mapping[str, float], names: Sequence[str]) -> Array:
    coefficients = np.zeros((1 + len(names), len(_ROW)))
    coefficients[0] = _coefficients({**params, **dict.fromkeys(names, 0.0)})
    for index, name in enumerate(names, start=1):
        coefficients[index, _ROW[name]] = 1.0
        if name == "b3":
            coefficients[index, _ROW["b1 b3"]] = params["b1"]
    return coefficients


def _coefficients(params: Mapping[str, float]) -> list[float]:
    """The factor of each term, in the order of _ROW."""
    b1, b2, bs, b3 = params["b1"], params["b2"], params["bs"], params["b3"]
    products = [1.0, b1, b1 * b1, b2, b1 * b2, b2 * b2, bs, b1 * bs, b2 * bs, bs * bs, b3, b1 * b3]
    return products + [params[name] for name in _ADDITIVE]
