"""The one-loop, IR-resummed spectrum of a biased tracer, from the integrals of velocileptors.

The spectrum is a sum of terms (two biases) × f^n μ^2m × T(k), where each T is a smooth part plus
wiggles that bulk flows damp (Chen, Vlah & White 2020). Only the T need velocileptors.
"""

from functools import lru_cache
from importlib import metadata
from typing import Any, NamedTuple

import numpy as np

from covdisc_like.errors import import_extra
from covdisc_like.io.cache import cached
from covdisc_like.models.interpolation import TABLE_K, TABLE_LOG_K, natural_spline
from covdisc_like.models.linear import BAO_SCALE, GrownPower, LinearPower
from covdisc_like.models.projection import Distortion
from covdisc_like.numerics.arrays import Array

# The products of biases that the spectrum is linear in.
BIAS_PRODUCTS = (
    *("1", "b1", "b1 b1", "b2", "b1 b2", "b2 b2"),
    *("bs", "b1 bs", "b2 bs", "bs bs", "b3", "b1 b3"),
)

# The default range, shifted a decade down in k, is ten times more accurate on half the points.
REPT_OPTIONS = {
    "kmin": 1e-3,
    "kmax": 2.0,
    "nk": 600,
    "N": 2048,
    "extrap_min": -5,
    "extrap_max": 2,
    "cutoff": 20,
    "rbao": BAO_SCALE,
    "beyond_gauss": True,
}

# For each velocity moment: the powers of f and μ², and the product of biases in each column.
_DISPERSION_PRODUCTS = ("1", "b1", "b1 b1", "b2", "bs")
_MOMENTS = (
    (0, 0, ("b1 b1", "b1 b2", "b1 bs", "b2 b2", "b2 bs", "bs bs", "b1 b3")),
    (1, 1, ("b1", "b1 b1", "b2", "b1 b2", "bs", "b1 bs", "b3")),
    (2, 1, _DISPERSION_PRODUCTS),
    (2, 2, _DISPERSION_PRODUCTS),
    (3, 2, ("1", "b1")),
    (3, 3, ("1", "b1")),
    (4, 2, ("1",)),
    (4, 3, ("1",)),
    (4, 4, ("1",)),
)
_TERMS = [(f, mu, product) for f, mu, products in _MOMENTS for product in products]
_F_POWERS = np.array([term[0] for term in _TERMS])
_MU_POWERS = np.array([term[1] for term in _TERMS])
_MEMBERSHIP = np.array([[float(term[2] == name) for term in _TERMS] for name in BIAS_PRODUCTS])
# (b1 + f μ²)², by term.
_KAISER = np.array(
    [{(0, 0, "b1 b1"): 1.0, (1, 1, "b1"): 2.0, (2, 2, "1"): 1.0}.get(term, 0.0) for term in _TERMS]
)


class LoopTables(NamedTuple):
    """`rows` has shape (TABLE_K, smooth or wiggles, column).

    The columns are the one-loop part of each term, the linear spectrum, and its wiggles alone.
    """

    rows: Array
    bao_dispersion: float

    def large_scale_limit(self) -> Array:
        """The one-loop spectrum of each product of biases as k → 0."""
        return _MEMBERSHIP @ self.rows[0, :, :-2].sum(axis=0)


class LoopSpectra(NamedTuple):
    products: Array  # (mu, bias product, k): tree level plus one loop
    linear: Array  # (mu, k): the linear spectrum with damped wiggles


def loop_tables(linear: LinearPower) -> LoopTables:
    """Do the loop integrals; or load them if `linear` has a cache; or scale its original's."""
    original, factor = linear, 1.0
    if isinstance(linear, GrownPower):
        original, factor = linear.original, linear.factor
    loops, bao_dispersion = _loops_on_table(original)

    rows = np.zeros((TABLE_K.size, 2, len(_TERMS) + 2))
    rows[..., :-2] = factor**2 * np.moveaxis(loops, -1, 0)
    rows[:, 0, -2] = linear.no_wiggle(TABLE_K)
    rows[:, 1, -2] = rows[:, 1, -1] = linear(TABLE_K) - rows[:, 0, -2]
    return LoopTables(rows, factor * bao_dispersion)


def loop_spectra(tables: LoopTables, nodes: Distortion, k_squared: Array, f: float) -> LoopSpectra:
    """The spectra at the nodes, whose true k² is `k_squared`, of shape (mu, k)."""
    exponent = k_squared * (tables.bao_dispersion * (1 + f * (2 + f) * nodes.mu_squared))
    damping = np.exp(-exponent)

    # One product interpolates between two rows and damps the wiggles.
    row = np.floor(nodes.position)
    after = nodes.position - row
    before = 1 - after
    mixture = np.stack([before, before * damping, after, after * damping], axis=-1)
    pairs = tables.rows.take(row.astype(np.intp)[..., None] + (0, 1), axis=0, mode="clip")
    values = (mixture[..., None, :] @ pairs.reshape(*mixture.shape, -1))[..., 0, :]

    linear = values[..., -2].copy()
    # The loops already hold the damping to first order, so the tree level must give it back.
    values[..., -2] += exponent * values[..., -1]
    factors = np.zeros((len(values), len(BIAS_PRODUCTS), values.shape[-1]))
    factors[..., :-2] = _MEMBERSHIP * (f**_F_POWERS * nodes.mu_squared**_MU_POWERS)[:, None]
    factors[..., -2] = factors[..., :-2] @ _KAISER
    return LoopSpectra(factors @ values.transpose(0, 2, 1), linear)


@lru_cache(maxsize=4)
def _loops_on_table(linear: LinearPower) -> tuple[Array, float]:
    """The one-loop terms (smooth or wiggles, term, TABLE_K) and Σ²."""
    k = np.geomspace(1e-4, 100, 1500)
    smooth, power = linear.no_wiggle(k), linear(k)

    def build() -> dict[str, Array]:
        return _integrate(k, power, smooth)

    if linear.cache:
        key = [linear.key, smooth, repr(REPT_OPTIONS), repr(_TERMS), _velocileptors_version()]
        stored = cached("loop-integrals", key, build, folder=linear.cache)
    else:
        stored = build()
    loops = natural_spline(np.log(stored["k"]), stored["loops"], TABLE_LOG_K)
    return loops, float(stored["bao_dispersion"])


def _integrate(k: Array, power: Array, smooth: Array) -> dict[str, Array]:
    module = import_extra(
        "velocileptors.EPT.ept_fullresum_fftw", extra="eft", purpose="A one-loop model"
    )
    with np.errstate(all="ignore"):  # it computes power laws that overflow, and then drops them
        theory = module.REPT(k, power, pnw=smooth, **REPT_OPTIONS)
    return {
        "k": theory.kv,
        "loops": np.array([_loop_columns(theory, "nw"), _loop_columns(theory, "w")]),
        "bao_dispersion": np.array(theory.sigma_squared_bao / 2),
    }


def _loop_columns(theory: Any, part: str) -> Array:
    """T(k) less its tree level, with shape (term, k), for the smooth ("nw") or wiggly part."""

    def table(name: str) -> Array:
        return getattr(theory, f"{name}_{part}").T

    k = theory.kv
    isotropic, quadrupole = table("s0ktable")[1:6], table("s2ktable")[1:6]
    columns = [
        table("pktable")[1:8],
        -k * table("vktable")[1:8],
        -(k**2) / 2 * (isotropic - quadrupole / 2),
        -(k**2) * 3 / 4 * quadrupole,
        *(k**3 / 6 * table(name)[1:3] for name in ("g1ktable", "g3ktable")),
        *(k**4 / 24 * table(name) for name in ("k0", "k2", "k4")),
    ]
    return np.vstack(columns) - _KAISER[:, None] * table("plin")


def _velocileptors_version() -> str:
    try:
        return metadata.version("velocileptors")
    except metadata.PackageNotFoundError:
        return "absent"
