"""The terms that a periodic box has too, put together from the tables of `mode_pairs`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import isqrt
from typing import Self

import numpy as np

from covdisc_like.connected.kernels import Bias
from covdisc_like.connected.mode_pairs import (
    SHAPE_TERMS,
    SHOT_NOISE_PIECES,
    TRISPECTRUM_PIECES,
    Piece,
    coarse_nodes,
    integrate_pieces,
    legendre_series,
    shape_functions,
)
from covdisc_like.connected.polynomial import Polynomial, monomials, tabulate
from covdisc_like.connected.survey_sums import SELF_PAIRS, SIGNAL, SurveySums
from covdisc_like.io.cache import CacheFolder, cached
from covdisc_like.limits import check_kernel_bytes
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.filters import Filters
from covdisc_like.numerics.spline import spline_matrix

# Another linear spectrum's shape terms are fitted at this many values of q.
_SHAPE_POINTS = 96


@dataclass(frozen=True, eq=False)
class RegularTerms:
    """The terms as polynomials in the bias, tabulated at the `nodes`; `build` makes them.

    Each of the `pieces` has its `exponents`, and a table (shape term, monomial, row, column) whose
    rows run over the components, then the nodes. If wedges outnumber the multipoles that they are
    made of, the tables hold those, and `mixing` (wedge, ell) combines them. The arithmetic is done
    in `dtype`.
    """

    pieces: tuple[Piece, ...]
    exponents: list[Array]
    tables: list[np.ndarray]
    factors: dict[str, float]
    nodes: Array
    first_linear: LinearPower
    quadrature: tuple[Array, Array]
    mixing: Array | None
    dtype: type = np.float64

    @classmethod
    def build(
        cls,
        sums: SurveySums,
        bins: Bins,
        quadrature: tuple[Array, Array],
        filters: Filters,
        linear: LinearPower,
        *,
        trispectrum: bool | str,
        cache: CacheFolder,
    ) -> Self:
        """Integrate the kernels, or load them. `quadrature` is that of `Bins.quadrature`."""
        pieces = SHOT_NOISE_PIECES + (TRISPECTRUM_PIECES if trispectrum else ())
        nodes, series = coarse_nodes(bins), legendre_series(filters)
        mixing = None
        if len(series) > series.shape[1]:
            mixing, series = series, np.eye(series.shape[1])
        n_tables = sum(p.n_monomials * (SHAPE_TERMS if p.has_q else 1) for p in pieces)
        check_kernel_bytes(8.0 * n_tables * (len(series) * nodes.size) ** 2)
        arrays = cached(
            "connected-basis",
            [nodes, series, linear.key, bool(trispectrum)],
            lambda: integrate_pieces(pieces, nodes, series, linear),
            folder=cache,
        )
        factors = {
            "shot_noise_power": sums.poisson[SIGNAL, SELF_PAIRS],
            "shot_noise_bispectrum": sums.poisson[SIGNAL, SIGNAL],
            "trispectrum_snake": sums.overlap[SIGNAL],
            "trispectrum_star": sums.overlap[SIGNAL],
        }
        factors = {term: factor * sums.rescaling**2 for term, factor in factors.items()}
        exponents = [arrays[f"exponents{index}"] for index in range(len(pieces))]
        tables = [arrays[f"table{index}"] for index in range(len(pieces))]
        if trispectrum == "damped":
            damping = np.tile(_velocity_damping(linear, nodes), len(series))
            for index in range(len(SHOT_NOISE_PIECES), len(pieces)):
                tables[index] = tables[index] * np.outer(damping, damping).astype(np.float32)
        return cls(pieces, exponents, tables, factors, nodes, linear, quadrature, mixing)

    def for_refreshes(self) -> Self:
        """The same in single precision, and on every other node, since size sets their cost."""
        if self.pieces != SHOT_NOISE_PIECES:  # the trispectrum has sharper wiggles
            return replace(self, dtype=np.float32)
        rows = np.arange(self._size).reshape(-1, self.nodes.size)[:, ::2].ravel()
        tables = [table.take(rows, axis=2).take(rows, axis=3) for table in self.tables]
        return replace(self, tables=tables, nodes=self.nodes[::2], dtype=np.float32)

    @cached_property
    def k(self) -> Array:
        """Where another linear spectrum is read: at the nodes, then across the range of q."""
        samples = np.geomspace(0.012, 2 * self.nodes[-1] + 0.012, _SHAPE_POINTS) - 0.01
        return np.r_[self.nodes, samples]

    def total(self, bias: Bias, amplitude: float, linear: Array | None) -> Array:
        """The sum of the terms in the bins, for `amplitude` times P_L at `k` or the first P_L."""
        if linear is None:
            exponents, table = self._merged
            weights = monomials((*bias, amplitude), exponents)
            return self._binned(weights.astype(self.dtype).dot(table))
        first, *others = (half for _, half in self._halves(bias, amplitude, linear))
        half = sum(others, first)
        return self._binned(half + half.T)

    def by_term(self, bias: Bias, amplitude: float, linear: Array | None) -> dict[str, Array]:
        """The parts of `total`."""
        terms: dict[str, Array] = {}
        linear = self._first_at_k if linear is None else linear
        for term, half in self._halves(bias, amplitude, linear):
            terms[term] = terms.get(term, 0.0) + self._binned(half + half.T)
        return terms

    def _halves(self, bias: Bias, amplitude: float, linear: Array) -> Iterator[tuple[str, Array]]:
        """Each piece at the nodes, without its transpose."""
        count = self.nodes.size
        to_shape, to_legs = self._shape_fit
        shape = amplitude * to_shape.dot(linear[count:])
        # The trispectrum's terms nearly cancel, so their legs must have the very shape of P_L(q).
        exact_legs, smooth_legs = amplitude * linear[:count], to_legs.dot(shape)
        for piece, exponents, table in zip(self.pieces, self.exponents, self.tables, strict=True):
            weights = self.factors[piece.term] * monomials(bias, exponents)
            if piece.has_q:
                weights = np.outer(shape, weights).ravel()
            half = weights.astype(self.dtype).dot(table.reshape(weights.size, -1))
            half = half.reshape(self._size, self._size)
            _attach_legs(half, piece, smooth_legs if piece in TRISPECTRUM_PIECES else exact_legs)
            yield piece.term, half

    @cached_property
    def _merged(self) -> tuple[Array, Array]:
        """The total for the first P_L, as one polynomial in the bias and the amplitude."""
        total: dict[tuple[int, ...], Array] = {}
        for piece, exponents, table in zip(self.pieces, self.exponents, self.tables, strict=True):
            halves = self.factors[piece.term] * table[0].astype(float)
            _attach_legs(halves, piece, self._first_at_k[: self.nodes.size])
            for row, half in zip(exponents.astype(int).tolist(), halves, strict=True):
                key = (*row, sum(piece.legs) + piece.has_q)
                total[key] = total.get(key, 0.0) + (half + half.T).ravel()
        exponents, table = tabulate([Polynomial(total)], (self._size**2,))
        return exponents, table[:, 0].astype(self.dtype)

    def _binned(self, at_nodes: Array) -> Array:
        """The mean over both bins of the spline through a matrix at the nodes."""
        n_bins, n_nodes = self._to_bins.shape
        if self.mixing is not None:
            mixing: Array = self.mixing.astype(self.dtype)
            n_ells = mixing.shape[1]
            rows = mixing.dot(at_nodes.reshape(n_ells, -1))
            at_nodes = mixing @ rows.reshape(-1, n_ells, n_nodes)
        size = isqrt(at_nodes.size) // n_nodes * n_bins
        columns = at_nodes.reshape(-1, n_nodes).dot(self._to_bins.T)
        return (self._to_bins @ columns.reshape(-1, n_nodes, size)).reshape(size, size)

    @property
    def _size(self) -> int:
        return self.tables[0].shape[-1]

    @cached_property
    def _first_at_k(self) -> Array:
        return self.first_linear(self.k)

    @cached_property
    def _to_bins(self) -> Array:
        k, weights = self.quadrature
        to_bins = np.einsum("bk,bkn->bn", weights, spline_matrix(self.nodes, k))
        # Far weights vanish, and numbers that underflow would slow every product.
        return np.where(np.abs(to_bins) > 1e-12, to_bins, 0).astype(self.dtype)

    @cached_property
    def _shape_fit(self) -> tuple[Array, Array]:
        """Maps from P_L to its shape terms, by least squares, and from those to the nodes."""
        count = self.nodes.size
        functions = shape_functions(self.k, self.nodes)
        to_shape = np.linalg.pinv(functions[count:]) / self._first_at_k[count:]
        return to_shape, functions[:count] * self._first_at_k[:count, None]


def _attach_legs(matrices: Array, piece: Piece, at_nodes: Array) -> None:
    """Multiply in place by P1^a P2^b."""
    legs = np.concatenate([at_nodes.astype(matrices.dtype)] * (matrices.shape[-1] // at_nodes.size))
    first, second = piece.legs
    if first:
        matrices *= legs[:, None] ** first
    if second:
        matrices *= legs**second


def _velocity_damping(linear: LinearPower, k: Array) -> Array:
    """(1 + k²σ²/2)⁻², where σ² = ∫dq P_L / 6π² is the variance of the linear displacement."""
    q = np.geomspace(1e-4, 10, 500)
    variance = np.trapezoid(linear(q), q) / (6 * np.pi**2)
    return (1 + k**2 * variance / 2) ** -2
