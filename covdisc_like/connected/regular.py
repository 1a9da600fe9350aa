"""The terms that a periodic box has too, put together from the tables of `mode_pairs`."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from math import isqrt
from typing import Self

import numpy as np

from covdisc_like.connected.kernels import Bias, damping, displacement_variance
from covdisc_like.connected.loop import LONGEST_MODE, ResponseLoop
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
    rows run over the components, whose filters have the Legendre `series`, then over the nodes. If
    wedges outnumber the multipoles that they are made of, the tables hold those, and `mixing`
    (wedge, ell) combines them. `has_loop` adds the term of `loop`. The arithmetic is done in
    `dtype`. A `response` (point, ell × bin) takes the result on from the bins to other points.
    """

    pieces: tuple[Piece, ...]
    exponents: list[Array]
    tables: list[np.ndarray]
    factors: dict[str, float]
    nodes: Array
    first_linear: LinearPower
    quadrature: tuple[Array, Array]
    series: Array
    mixing: Array | None
    has_loop: bool
    dtype: type = np.float64
    response: Array | None = None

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
        has_loop = trispectrum == "response"
        nodes = coarse_nodes(bins, down_to=LONGEST_MODE if has_loop else np.inf)
        series, mixing = legendre_series(filters), None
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
        if trispectrum in ("damped", "response"):
            legs = np.tile(damping(nodes**2 * displacement_variance(linear)), len(series))
            for index in range(len(SHOT_NOISE_PIECES), len(pieces)):
                tables[index] = tables[index] * np.outer(legs, legs).astype(np.float32)
        return cls(
            pieces, exponents, tables, factors, nodes, linear, quadrature, series, mixing, has_loop
        )

    def for_refreshes(self) -> Self:
        """The same in single precision, and on every other node, since size sets their cost."""
        # The trispectrum has sharper wiggles. With the loop, their error is the price of its time.
        if self.pieces != SHOT_NOISE_PIECES and not self.has_loop:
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
        if not self.has_loop:
            return self._binned(self._at_nodes(bias, amplitude, linear))
        shot_noise, tree = (part._at_nodes(bias, amplitude, linear) for part in self._parts)
        return self._binned(shot_noise + tree + self._loop_at_nodes(tree, bias, amplitude, linear))

    def by_term(self, bias: Bias, amplitude: float, linear: Array | None) -> dict[str, Array]:
        """The parts of `total`."""
        terms: dict[str, Array] = {}
        linear = self._first_at_k if linear is None else linear
        for term, half in self._halves(bias, amplitude, linear):
            terms[term] = terms.get(term, 0.0) + self._binned(half + half.T)
        if self.has_loop:
            tree = self._parts[1]._at_nodes(bias, amplitude, linear)
            loop = self._loop_at_nodes(tree, bias, amplitude, linear)
            terms["trispectrum_loop"] = self._binned(loop)
        return terms

    def _at_nodes(self, bias: Bias, amplitude: float, linear: Array | None) -> Array:
        """The sum of the pieces."""
        if linear is None:
            exponents, table = self._merged
            weights = monomials((*bias, amplitude), exponents)
            return weights.astype(self.dtype).dot(table).reshape(self._size, self._size)
        first, *others = (half for _, half in self._halves(bias, amplitude, linear))
        half = sum(others, first)
        return half + half.T

    def _loop_at_nodes(
        self, tree: Array, bias: Bias, amplitude: float, linear: Array | None
    ) -> Array:
        legs = self._first_at_k[: self.nodes.size]
        if linear is not None:
            to_shape, to_legs = self._shape_fit
            legs = to_legs.dot(to_shape.dot(linear[self.nodes.size :]))
        return self._loop(tree, bias, amplitude * legs)

    @cached_property
    def _loop(self) -> ResponseLoop:
        return ResponseLoop(self.nodes, self.series, self.factors["trispectrum_snake"], self.dtype)

    @cached_property
    def _parts(self) -> list[Self]:
        """The pieces of the shot noise, and those of the trispectrum."""
        count = len(SHOT_NOISE_PIECES)
        return [
            replace(
                self,
                pieces=self.pieces[part],
                exponents=self.exponents[part],
                tables=self.tables[part],
            )
            for part in (slice(count), slice(count, None))
        ]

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
        if self.response is not None:
            return self._to_points @ at_nodes @ self._to_points.T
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
    def _to_points(self) -> Array:
        assert self.response is not None and self.mixing is None
        by_ell = self.response.reshape(-1, len(self._to_bins)) @ self._to_bins
        return by_ell.reshape(len(self.response), -1).astype(self.dtype)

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
