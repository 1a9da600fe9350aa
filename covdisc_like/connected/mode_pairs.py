"""The integrals of the regular terms: higher-order shot noise, and the trispectrum.

Each couples two modes k1 and k2 through a function t, and is the mean of F(μ1) F'(μ2) t over the
directions of both, for the filters F of the multipoles or wedges. With q = k1 + k2, P1 = P_L(k1),
P2 = P_L(k2), and S = Z1(k1) P1 Z2(-k1, q) + Z1(k2) P2 Z2(-k2, q),

    shot_noise_power:       t = 2 I24 Z1(q)² P_L(q) / I22²
    shot_noise_bispectrum:  t = 8 I34 [Z1(k1) Z1(k2) P1 P2 Z2(k1, k2) + Z1(q) P_L(q) S] / I22²
    trispectrum_snake:      t = 8 I44 P_L(q) S² / I22²
    trispectrum_star:       t = 12 I44 Z1(k1)² Z1(k2) P1² P2 Z3(k1, -k1, k2) / I22² + (1 ↔ 2)

They are smooth, so they are tabulated on a coarse grid of nodes in k, whatever the bins.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebvander
from scipy.special import roots_legendre

from covdisc_like.connected.kernels import SYMBOLIC_BIAS, Bias, Mode, folded_z3, z1, z2
from covdisc_like.connected.polynomial import Polynomial, tabulate
from covdisc_like.io.cache import Arrays
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bessel import blocks
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.filters import Filters, even_legendre, mu_quadrature
from covdisc_like.numerics.legendre import even_ells

# The nodes follow the baryon wiggles, and a ridge along k1 = k2 that comes from small q.
_NODE_SPACING = 0.005
# The integral over q has this many nodes, and more for higher multipoles and for a higher k1.
_Q_NODES, _K_PER_Q_NODE = 10, 0.025
_NODES_PER_BLOCK = 32
# A top-hat wedge is summed over the multipoles up to this one.
_WEDGE_DEGREE = 8
# Another linear spectrum enters at q as the first times a polynomial in ln q with so many terms.
SHAPE_TERMS = 5


class Piece(NamedTuple):
    """Part of a term: P1^a P2^b, times P_L(q) if `has_q`, times a kernel; plus its transpose."""

    term: str
    legs: tuple[int, int]
    has_q: bool
    n_monomials: int
    kernel: Callable[[Bias, Mode, Mode, Mode], Polynomial]


def _arm(bias: Bias, mode: Mode, other: Mode, q: Mode) -> Polynomial:
    """Z1(k) Z2(-k, q): one of the two terms of S."""
    return z1(bias, mode) * z2(bias, -mode, q, other)


def _shared_pair(bias: Bias, k1: Mode, k2: Mode, q: Mode) -> Polynomial:
    return z1(bias, q) * z1(bias, q)


def _bispectrum_at_q(bias: Bias, k1: Mode, k2: Mode, q: Mode) -> Polynomial:
    return 4 * z1(bias, k1) * z1(bias, k2) * z2(bias, k1, k2, q)


def _bispectrum_at_k2(bias: Bias, k1: Mode, k2: Mode, q: Mode) -> Polynomial:
    return 8 * z1(bias, q) * _arm(bias, k1, k2, q)


def _snake_of_one_arm(bias: Bias, k1: Mode, k2: Mode, q: Mode) -> Polynomial:
    return 8 * _arm(bias, k1, k2, q) * _arm(bias, k1, k2, q)


def _snake_of_both_arms(bias: Bias, k1: Mode, k2: Mode, q: Mode) -> Polynomial:
    return 8 * _arm(bias, k1, k2, q) * _arm(bias, k2, k1, q)


def _star(bias: Bias, k1: Mode, k2: Mode, q: Mode) -> Polynomial:
    return 12 * z1(bias, k1) * z1(bias, k1) * z1(bias, k2) * folded_z3(bias, k1, k2, q)


SHOT_NOISE_PIECES = (
    Piece("shot_noise_power", (0, 0), True, 3, _shared_pair),
    Piece("shot_noise_bispectrum", (1, 1), False, 14, _bispectrum_at_q),
    Piece("shot_noise_bispectrum", (1, 0), True, 14, _bispectrum_at_k2),
)
TRISPECTRUM_PIECES = (
    Piece("trispectrum_snake", (2, 0), True, 40, _snake_of_one_arm),
    Piece("trispectrum_snake", (1, 1), True, 40, _snake_of_both_arms),
    Piece("trispectrum_star", (2, 1), False, 43, _star),
)


def shape_functions(q: Array, nodes: Array) -> Array:
    """Polynomials in about ln q, with shape (*q.shape, term). The first is 1."""
    x = 2 * np.log1p(q / 0.01) / np.log1p((2 * nodes[-1] + 0.002) / 0.01) - 1
    return np.asarray(chebvander(x, SHAPE_TERMS - 1), dtype=float)


def integrate_pieces(
    pieces: tuple[Piece, ...], nodes: Array, series: Array, linear: LinearPower
) -> Arrays:
    """The exponents and the table of each piece, a row of nodes at a time."""
    kernel_degree = 8 if pieces == SHOT_NOISE_PIECES else 12
    layout = (len(series), nodes.size)
    tables = [
        np.empty((SHAPE_TERMS if piece.has_q else 1, piece.n_monomials, *layout, *layout), "f4")
        for piece in pieces
    ]
    arrays: Arrays = {}
    for row, k1 in enumerate(nodes):
        for block in blocks(nodes.size, _NODES_PER_BLOCK):
            pairs = _ModePairs(k1, nodes[block], series, kernel_degree)
            q, plain = pairs.q.k[..., 0], pairs.q_weights[..., None]
            with_power = plain * linear(q)[..., None] * shape_functions(q, nodes)
            for index, piece in enumerate(pieces):
                kernel = piece.kernel(SYMBOLIC_BIAS, pairs.k1, pairs.k2, pairs.q)
                exponents, means = pairs.mean(kernel, with_power if piece.has_q else plain)
                arrays[f"exponents{index}"] = exponents
                tables[index][:, :, :, row, :, block] = means
    size = len(series) * nodes.size
    for index, table in enumerate(tables):
        arrays[f"table{index}"] = table.reshape(*table.shape[:2], size, size)
    return arrays


class _ModePairs:
    """Quadrature over the directions of one k1 and several k2; arrays are (k2, q, direction).

    The mean is ∫ q dq / (2 k1 k2), times that over μ1 and over the azimuth of k2 about k1. The last
    two are exact for a kernel that is a polynomial of `kernel_degree` in the components along z.
    """

    def __init__(self, k1: float, lengths: Array, series: Array, kernel_degree: int) -> None:
        k2 = lengths[:, None, None]
        degree = 2 * series.shape[1] - 2
        unit, unit_weights = roots_legendre(
            _Q_NODES + 2 * degree + int(min(k1, 0.6) / _K_PER_Q_NODE)
        )
        shorter, longer = np.minimum(k1, k2), np.maximum(k1, k2)
        q = longer + shorter * unit[:, None]
        self.q_weights = (q / (2 * longer))[..., 0] * unit_weights

        mu1, mu_weights = mu_quadrature(np.array([0.0, 1.0]), 2 * degree + kernel_degree)
        n_azimuths = (degree + kernel_degree) // 2 + 1
        azimuths = np.pi * (np.arange(n_azimuths) + 0.5) / n_azimuths
        sideways = np.outer(np.sqrt(1 - mu1**2), np.cos(azimuths)).ravel()
        mu1, weights = np.repeat(mu1, n_azimuths), np.repeat(mu_weights / n_azimuths, n_azimuths)
        cosine = (q**2 - k1**2 - k2**2) / (2 * k1 * k2)
        mu2 = cosine * mu1 + np.sqrt(1 - cosine**2) * sideways

        self.k1, self.k2 = Mode(np.array(k1), k1 * mu1), Mode(k2, k2 * mu2)
        self.q = Mode(q, self.k1.z + self.k2.z)
        first = (series @ even_legendre(degree, mu1) * weights).T
        second = np.moveaxis(even_legendre(degree, mu2), 0, -1) @ series.T
        self._filters = (first[:, :, None] * second[..., None, :]).reshape(*mu2.shape, -1)
        self._n_components = len(series)

    def mean(self, kernel: Polynomial, q_weights: Array) -> tuple[Array, Array]:
        """Exponents, and the means (weight, monomial, F, F', k2) for weights (k2, q, weight)."""
        exponents, table = tabulate([kernel], self.q.z.shape)
        by_q = table[:, 0].transpose(1, 2, 0, 3) @ self._filters
        means = q_weights.mT @ by_q.reshape(*by_q.shape[:2], -1)
        means = means.reshape(*means.shape[:2], len(exponents), self._n_components, -1)
        return exponents, np.moveaxis(means, 0, -1)


def legendre_series(filters: Filters) -> Array:
    """The coefficients (component, ell) of the filters, cut short if they are top-hats."""
    if filters.is_smooth:
        return filters.series
    ells = np.array(even_ells(_WEDGE_DEGREE))
    mu, weights = filters.quadrature(_WEDGE_DEGREE)
    return (2 * ells + 1) * ((filters(mu) * weights) @ even_legendre(_WEDGE_DEGREE, mu).T)


def coarse_nodes(bins: Bins, down_to: float = np.inf) -> Array:
    """An odd number of nodes across the bins: closer at the turnover, wider past the wiggles."""
    # The innermost tenth of a shell that starts at zero holds 0.1% of its modes.
    first = max(bins.lower[0], min(1e-3, 0.1 * bins.upper[0]))
    k = np.geomspace(min(first, down_to), bins.upper[-1], 1000)
    widening = np.minimum((k / 0.4) ** 2, k / 0.2).clip(1)
    steps = np.minimum(0.001 + k / 8, _NODE_SPACING * widening)
    index = np.r_[0, np.cumsum(np.diff(k) / steps[1:])]
    pairs = max(3, int(np.ceil(index[-1] / 2)))
    return np.interp(np.linspace(0, index[-1], 2 * pairs + 1), index, k)
