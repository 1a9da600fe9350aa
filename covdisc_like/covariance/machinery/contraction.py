"""The one integral behind the covariance of every two-point statistic.

Each data point is a linear functional X = ∫ d³k/(2π)³ F(k) δ^a(k) δ^b(-k) of the windowed fields.
Call N_X(s) the Fourier transform of F, and R_X(s) that of F P. For one tracer,

    Cov[X, Y] = 2 ∫ d³s [Q_𝒲 R_X R_Y + Q_× (R_X N_Y + N_X R_Y) + Q_𝒮 N_X N_Y].

For several, each of the two ways to pair the tracers of X with those of Y gives half of this, with
its own windows and spectra. In two dimensions the integral is over the plane.

This is the covariance of section 2.1 of the paper in configuration space, from which sections 2.4.1
to 2.4.5 and appendix A follow. It is the general route. `couplings` and `wedge_sum` do the same
integral for one tracer's power spectrum because they are faster, and `unbinned` as a check.
"""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import NamedTuple, Protocol, TypeAlias

import numpy as np

from covdisc_like.covariance.machinery.survey import Survey
from covdisc_like.limits import check_kernel_bytes, check_operations
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bessel import blocks, gauss_panels
from covdisc_like.numerics.filters import even_legendre, mu_quadrature
from covdisc_like.numerics.power import Power
from covdisc_like.numerics.progress import slow_steps
from covdisc_like.window.tracers import TracerPair
from covdisc_like.window.window import evaluate_table

_BLOCK_VALUES = 2**21
# The place of N among the profiles. The R of each power follow it.
_SHOT_NOISE = 0


class IntegrationGrid(NamedTuple):
    """Where the integrand is needed. Profiles may drop their multipoles above `degree`."""

    s: Array
    mu: Array
    degree: int
    dimension: int


# From a range of the grid's s to N, then R for each power, with shape (1 + power, point, s, mu).
Profiles: TypeAlias = Callable[[slice], Array]


class Estimator(Protocol):
    """The data points of one statistic."""

    def __len__(self) -> int: ...

    @property
    def breaks(self) -> Array:
        """0, 1 and the μ between at which N jumps."""

    def degree(self, power_degree: int) -> int | None:
        """The highest multipole of R; None if it is projected, so that they never end."""

    def quadrature(self, s: Array, tables: Array, dimension: int) -> tuple[Array, Array]:
        """Nodes, and weights (row, node) that integrate profiles against each window table."""

    def profiles(self, powers: Sequence[Power], grid: IntegrationGrid) -> Profiles: ...


class Statistic(NamedTuple):
    """`scale` times an estimator, applied to a pair of tracers."""

    estimator: Estimator
    pair: TracerPair
    scale: float = 1.0


def contract(
    survey: Survey, rows: Sequence[Statistic], columns: Sequence[Statistic] | None = None
) -> Array:
    """The covariance of `rows` with themselves, or with `columns` in the same bins."""
    symmetric = columns is None
    columns = rows if columns is None else columns
    grid, weights, to_mu = _integration(survey, rows, columns)
    estimators = list(dict.fromkeys(statistic.estimator for statistic in (*rows, *columns)))
    sizes = [[len(statistic.estimator) for statistic in side] for side in (rows, columns)]
    check_operations(4.0 * sum(sizes[0]) * sum(sizes[1]) * grid.s.size * grid.mu.size)
    profiles = [estimator.profiles(list(survey.powers.values()), grid) for estimator in estimators]

    parts = [[np.zeros((height, width)) for width in sizes[1]] for height in sizes[0]]
    per_node = (1 + len(survey.powers)) * sum(map(len, estimators)) * grid.mu.size
    for block in slow_steps("the covariance", list(blocks(grid.s.size, _BLOCK_VALUES // per_node))):
        values = {
            estimator: profile(block).reshape(1 + len(survey.powers), len(estimator), -1)
            for estimator, profile in zip(estimators, profiles, strict=True)
        }
        windows = (weights[..., block].swapaxes(-1, -2) @ to_mu).reshape(*weights.shape[:3], -1)
        for (i, x), (j, y) in product(enumerate(rows), enumerate(columns)):
            if symmetric and j < i:
                continue
            merged: dict[tuple[int, int], Array] = defaultdict(lambda: np.zeros(1))
            for left, right, window in _terms(survey, x.pair, y.pair, windows):
                merged[left, right] = merged[left, right] + window * (x.scale * y.scale)
            for source in {left for left, _ in merged}:
                weighted = sum(
                    q * values[y.estimator][r] for (f, r), q in merged.items() if f == source
                )
                parts[i][j] += values[x.estimator][source] @ np.transpose(weighted)

    matrix = np.block(parts)
    return np.triu(matrix) + np.triu(matrix, 1).T if symmetric else matrix


def panel_quadrature(
    s: Array, tables: Array, edges: Array, order: int, dimension: int
) -> tuple[Array, Array]:
    """`Estimator.quadrature` on the given panels."""
    nodes, lengths = gauss_panels(edges, order)
    surface = 4 * np.pi * nodes**2 if dimension == 3 else 2 * np.pi * nodes
    return nodes, evaluate_table(s, tables, nodes) * surface * lengths


def _integration(
    survey: Survey, rows: Sequence[Statistic], columns: Sequence[Statistic]
) -> tuple[IntegrationGrid, Array, Array]:
    """The grid, weights (table, pair, pair, ell, s), and weighted L_ℓ with shape (ell, mu)."""
    windows = survey.windows
    dimension = 3 if windows.geometry == "3d" else 2
    tables = np.array([windows.signal, windows.cross, windows.noise])
    flat = tables.reshape(-1, windows.s.size)
    s, weights = rows[0].estimator.quadrature(windows.s, flat, dimension)
    weights = weights.reshape(*tables.shape[:-1], -1)
    if dimension == 2:
        return IntegrationGrid(s, np.zeros(1), 0, 2), weights, np.ones((1, 1))

    estimators = [statistic.estimator for statistic in (*rows, *columns)]
    power_degree = max(power.ells[-1] for power in survey.powers.values())
    degrees = [estimator.degree(power_degree) for estimator in estimators]
    finite = max(degree for degree in degrees if degree is not None)
    # The multipoles of a projected profile past this one couple to nothing.
    degree = finite + windows.ells[-1] if None in degrees else finite
    breaks = np.unique(np.concatenate([estimator.breaks for estimator in estimators]))
    mu, mu_weights = mu_quadrature(breaks, degree + finite + windows.ells[-1])
    check_kernel_bytes(weights.nbytes)
    return (
        IntegrationGrid(s, mu, degree, 3),
        weights,
        even_legendre(windows.ells[-1], mu) * mu_weights,
    )


def _terms(
    survey: Survey, x: TracerPair, y: TracerPair, windows: Array
) -> Iterator[tuple[int, int, Array]]:
    """Each product in Cov[X^ab, Y^cd]: which profile of X, which of Y, and their window."""
    signal, cross, noise = windows
    source = {pair: 1 + place for place, pair in enumerate(survey.powers)}
    a, b = x
    for c, d in (y, y[::-1]):
        ac, bd = survey.windows.pair_index(a, c), survey.windows.pair_index(b, d)
        yield _SHOT_NOISE, _SHOT_NOISE, noise[ac, bd]
        for first, second in ((ac, bd), (bd, ac)):
            if first in source:
                yield source[first], _SHOT_NOISE, cross[first, second] / 2
                yield _SHOT_NOISE, source[first], cross[first, second] / 2
                if second in source:
                    yield source[first], source[second], signal[ac, bd] / 2
