"""Linear redshift-space distortions with fingers of God and damped acoustic wiggles."""

from collections.abc import Mapping, Sequence
from math import log
from typing import ClassVar, NamedTuple

import numpy as np

from covdisc_like.models.base import Geometry, Model, Parameter
from covdisc_like.models.interpolation import TABLE_K, TABLE_STEP
from covdisc_like.models.linear import LinearPower
from covdisc_like.models.projection import Projection
from covdisc_like.numerics.arrays import Array

_ROWS_PER_LOG_SQUARE = 0.5 / float(TABLE_STEP)


class KaiserTables(NamedTuple):
    lines: Array  # (row, 4): the intercepts of P_nw and P_w, then their slopes by row number
    bao_dispersion: float


class Kaiser(Model):
    """P(k, μ) = (b1 + f μ²)² [P_nw + P_w D] / (1 + k² μ² sigma_fog² / 2)² + shot0.

    The wiggles are damped by D = exp(-bao_damping k² Σ² [1 + f (2 + f) μ²]), with the Σ² of
    linear theory.
    """

    parameters: ClassVar[Mapping[str, Parameter]] = {
        "b1": Parameter(2.0, "b_1", step=0.04, uniform=(0.2, 5.0)),
        "sigma_fog": Parameter(3.0, r"\sigma_\mathrm{FoG}", step=0.4, uniform=(0.0, 12.0)),
        "bao_damping": Parameter(1.0, r"A_\Sigma"),
        "shot0": Parameter(0.0, "N_0", step=200.0, gaussian=(0.0, 3000.0), linear=True),
    }
    k_limit = 1.0
    contact_terms = ("shot0",)
    # Fingers of God put high multipoles into the wedge along the line of sight.
    xi_wedge_ell_max = 16

    def __init__(self, k: Array, ells: tuple[int, ...]) -> None:
        super().__init__(k, ells)
        projection = Projection(k, ells, degree=22)
        self._weights = projection.weights
        self._mu_squared = projection.mu_squared.ravel().tolist()
        self._powers_of_k = np.array([np.ones_like(k), projection.position[0], k**2])

    @classmethod
    def tabulate(cls, linear: LinearPower) -> KaiserTables:
        smooth = linear.no_wiggle(TABLE_K)
        values = np.array([smooth, linear(TABLE_K) - smooth])
        # The last row is flat, so that a wavenumber past the table keeps a positive power.
        slopes = np.diff(values, append=values[:, -1:])
        intercepts = values - slopes * np.arange(TABLE_K.size)
        return KaiserTables(np.concatenate([intercepts, slopes]).T.copy(), linear.bao_dispersion)

    def project(self, tables: KaiserTables, geometry: Geometry) -> tuple[KaiserTables, Geometry]:
        return tables, geometry

    def power(self, projected: tuple[KaiserTables, Geometry], params: Mapping[str, float]) -> Array:
        # A step costs what its NumPy calls cost. So the few μ are done in Python, and one matrix
        # product takes their coefficients of (1, table row of k, k²) to every k.
        (lines, dispersion), (f, alpha_par, alpha_perp) = projected
        b1, damping = params["b1"], -params["bao_damping"] * dispersion
        fingers, boost = params["sigma_fog"] ** 2 / 2, (1 + f) ** 2
        par, perp = alpha_par**-2, alpha_perp**-2
        volume = perp / alpha_par
        shifts: list[float] = []
        exponents: list[float] = []
        widths: list[float] = []
        amplitudes = []
        for mu_squared in self._mu_squared:
            along, across = mu_squared * par, (1 - mu_squared) * perp
            shifts += (log(along + across) * _ROWS_PER_LOG_SQUARE, 1.0, 0.0)
            exponents += (0.0, 0.0, damping * (across + boost * along))
            widths += (1.0, 0.0, fingers * along)
            amplitudes.append(volume * (b1 + f * along / (along + across)) ** 2)
        coefficients = np.fromiter(shifts + exponents + widths, float).reshape(-1, 3)
        position, exponent, width = coefficients.dot(self._powers_of_k).reshape(3, -1)

        line = lines.take(position.astype(np.intp), axis=0, mode="clip").T
        power = line[3] * position
        power += line[1]
        power *= np.exp(exponent)
        power += line[2] * position
        power += line[0]
        power /= width * width
        multipoles = (self._weights * amplitudes).dot(power.reshape(len(amplitudes), -1))
        if self.ells[0] == 0:
            multipoles[0] += params["shot0"] * volume
        return multipoles

    def linear_terms(
        self,
        projected: tuple[KaiserTables, Geometry],
        params: Mapping[str, float],
        names: Sequence[str],
    ) -> Array:
        if tuple(names) != ("shot0",):
            return super().linear_terms(projected, params, names)
        _, alpha_par, alpha_perp = projected[1]
        terms = np.empty((2, len(self.ells), self.k.size))
        terms[0] = self.power(projected, {**params, "shot0": 0.0})
        terms[1] = self._weights.sum(axis=1, keepdims=True) / (alpha_par * alpha_perp**2)
        return terms
