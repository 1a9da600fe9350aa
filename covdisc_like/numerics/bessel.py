"""Spherical Bessel functions, their moments inside bins, and quadrature against a window."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.polynomial import legendre
from scipy.special import spherical_jn

from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins

# A bin needs one more polynomial or node for each such width, to follow the baryon wiggles.
WIGGLE_WIDTH = 0.0051
_PANEL_ORDER = 16
# Radians of the fastest oscillation that a panel of that order resolves.
_PANEL_PHASE = 18.0
# Values in one block of Bessel functions: few enough for the recurrence to stay in cache.
_BLOCK = 2**15


def spherical_bessels(orders: Sequence[int], x: Array) -> Array:
    """j_ℓ(x) for x >= 0, with shape (order, *x.shape)."""
    top = max(orders)
    # The upward recurrence is fast, but stable only past the turning point.
    small = x < top + 1
    inverse = 1 / np.maximum(x, top + 1)
    table = np.empty((len(orders), *x.shape))
    # Start from j_(-1) = cos(x) / x and j_0 = sin(x) / x. With t = tan(x / 2), the cosine is
    # (1 - t²) / (1 + t²) and the sine is 2t / (1 + t²); one tangent is faster than the two.
    tangent = np.tan(x / 2)
    scale = inverse / (1 + tangent**2)
    previous, current = (1 - tangent**2) * scale, 2 * tangent * scale
    for order in range(top + 1):
        if order > 0:
            previous, current = current, (2 * order - 1) * inverse * current - previous
        if order in orders:
            table[orders.index(order)] = current
    if small.any():
        table[:, small] = spherical_jn(np.array(orders)[:, None], x[small])
    return table


def bin_polynomials(bins: Bins, k: Array, count: int) -> Array:
    """Polynomials of degree below `count`, orthonormal under each shell's average.

    `k` has shape (bin, point) and the result (bin, degree, point). The first is 1.
    """

    def plain(points: Array) -> Array:
        unit = (points - bins.centres[:, None]) / (bins.widths[:, None] / 2)
        return legendre.legvander(unit, count - 1).swapaxes(1, 2).astype(float, copy=False)

    nodes, weights = bins.quadrature(count + 1)
    basis = plain(nodes)
    gram = (basis * weights[:, None]) @ basis.swapaxes(1, 2)
    return np.linalg.solve(np.linalg.cholesky(gram), plain(k))


def polynomial_fit(bins: Bins, max_degrees: int) -> tuple[Array, Array]:
    """Nodes (bin, node), and the matrix (bin, node, degree) from values there to `bin_polynomials`.

    This is the binning of section 2.5 of the paper, with the power followed inside each bin.
    """
    degrees = min(2 + int(np.ceil(bins.widths.max() / WIGGLE_WIDTH)), max_degrees)
    nodes, weights = bins.quadrature(degrees + 1)
    return nodes, (bin_polynomials(bins, nodes, degrees) * weights[:, None]).mT.copy()


def bessel_moments(bins: Bins, orders: Sequence[int], s: Array, count: int = 1) -> Array:
    """Shell averages of j_ℓ(ks) times `bin_polynomials`, with shape (bin, order, degree, s)."""
    moments = np.empty((len(bins), len(orders), count, s.size))
    # Gauss quadrature needs a node for every 4 radians that a bin spans, and a margin.
    phase = bins.widths * s.max()
    needed = np.ceil(phase / 4 + 1.5 * np.cbrt(phase) + count / 2 + 2).astype(int)
    for order in np.unique(needed):
        chosen = np.flatnonzero(needed == order)
        k, weights = bins[chosen].quadrature(int(order))
        projector = bin_polynomials(bins[chosen], k, count) * weights[:, None]
        for block in blocks(chosen.size, _BLOCK // (order * s.size)):
            table = spherical_bessels(orders, k[block, :, None] * s)
            moments[chosen[block]] = (projector[block] @ table).swapaxes(0, 1)
    return moments


def window_quadrature(
    grid: Array, table: Array, frequency: float, *, dimension: int = 3
) -> tuple[Array, Array]:
    """Nodes s and weights w, of shape (row, s), such that Σ w f(s) = ∫ d³s Q(s) f(s).

    Each row Q of `table` is linear between the points of `grid`, constant below and zero past
    it. Its kinks are integrated exactly, so the nodes need only resolve f, whose fastest
    oscillation has the angular `frequency`.
    """
    n_panels = max(4, int(np.ceil(grid[-1] * frequency / _PANEL_PHASE)))
    edges = np.linspace(0, grid[-1], n_panels + 1)
    half = edges[1] / 2
    centres = edges[:-1] + half

    pieces = np.union1d(edges, grid)
    unit, unit_weights = legendre.leggauss(_PANEL_ORDER // 2 + 2)
    s = pieces[:-1, None] + np.diff(pieces)[:, None] * (unit + 1) / 2
    surface = {2: 2 * np.pi * s, 3: 4 * np.pi * s**2}[dimension]
    measure = surface * np.diff(pieces)[:, None] * unit_weights / 2
    panel = np.searchsorted(edges, pieces[:-1], side="right") - 1
    basis = legendre.legvander((s - centres[panel, None]) / half, _PANEL_ORDER - 1)
    values = np.array([np.interp(s, grid, row) for row in table]) * measure
    starts = np.searchsorted(panel, np.arange(n_panels))
    moments = np.add.reduceat(np.einsum("rpn,pnd->rpd", values, basis), starts, axis=1)

    nodes, _ = legendre.leggauss(_PANEL_ORDER)
    weights = moments @ np.linalg.inv(legendre.legvander(nodes, _PANEL_ORDER - 1))
    return (centres[:, None] + half * nodes).ravel(), weights.reshape(len(table), -1)


def gauss_panels(edges: Array, order: int) -> tuple[Array, Array]:
    """The nodes and weights of a Gauss rule between each edge and the next."""
    unit, unit_weights = legendre.leggauss(order)
    half = np.diff(edges)[:, None] / 2
    return (edges[:-1, None] + half * (unit + 1)).ravel(), (half * unit_weights).ravel()


def blocks(total: int, size: int) -> Iterator[slice]:
    """Slices of at most `size` (and at least 1) that cover range(total)."""
    size = max(1, size)
    return (slice(start, min(start + size, total)) for start in range(0, total, size))
