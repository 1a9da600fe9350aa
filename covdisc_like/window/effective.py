"""The power that the covariance sees: diluted by the survey's holes, and mixed at its edges.

The paper replaces W(x) W(x + s) ξ(s) by W²(x) ξ(s), as if correlations had no range. To keep the
range, split the field window q(s) = Q_W(s) / ∫𝒲 into a part g(s) that the survey's outline gives,
and a spike q - g at small s that its holes give. They leave the share f = g(0) of the volume.

The covariance holds two correlated pairs of points, about 1 / Δk apart. Holes are far smaller than
that, so they act on each pair alone, just as in the mean. But an edge cuts only the pair that is
nearer to it, so each pair loses half of what it does in the mean. The correlation function is
therefore

    ξ_eff(s) = ξ(s) [q(s) + (f - g(s)) / 2].

Without holes that is the mean of the true and the convolved power. docs/curved_sky.md has more.
"""

from collections.abc import Callable, Sequence

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.cache import Arrays, CacheFolder, cached
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.hankel import LogGrid
from covdisc_like.numerics.legendre import even_ells, triple_means
from covdisc_like.numerics.power import Power
from covdisc_like.numerics.spline import spline_matrix
from covdisc_like.window.window import EffectiveVolumes, Window, effective_volumes, evaluate_table

# The outline is fitted between these shares of the s at which the window has fallen to half.
# Whatever is smaller counts as a hole.
_FIT_RANGE = (1 / 10, 1 / 3)
_FEWEST_ROWS = 12
# The parabola of a window that falls in a straight line, over its mean in that range; and how much
# the coefficients differ between surveys.
_TYPICAL_SHAPE = np.array([1.12, -0.56, 0.0])
_SHAPE_SPREAD = 0.3
_LOG_GRID = LogGrid.covering(1e-7, 1e3, 0.005, fade=0.2)
# Below this k, in h/Mpc, the window's effect is held constant.
_LOWEST_K = 1e-4
_COLUMNS_AT_ONCE = 64


class EffectivePower:
    """The linear map from the unconvolved multipoles to those that enter the covariance.

    Parameters
    ----------
    window
        The survey's window. Its estimator's normalisation plays no part.
    edges
        Whether to mix the power at the edges, besides diluting it by the holes.

    Attributes
    ----------
    unmasked
        f, the share of the volume that the holes leave.
    """

    def __init__(self, window: Window, *, edges: bool = True) -> None:
        self._s, self._edge_share = window.s, 0.5 if edges else 0.0
        self._field = window.field / window.own_w0
        self._outline = _Outline(window.s, self._field)
        self.unmasked = self._outline.at_zero

    def __call__(self, power: Power, k: Array, ells: Sequence[int]) -> Array:
        """The effective multipoles `ells` at `k`, with shape (ell, *k.shape).

        Only those multipoles of `power` enter.
        """

        def columns(points: Array) -> Array:
            return power(points, ells)[:, None]

        change = self._change(columns, power.support, k.ravel(), ells).sum(axis=(1, 2))
        return self.unmasked * power(k, ells) + change.reshape(len(ells), *k.shape)

    def of_table(self, power: Power) -> Power:
        """The effective power on the rows of a table."""
        return Power(power.k, self(power, power.k, power.ells), power.ells)

    def matrix(self, k: Array, ells: Sequence[int], *, cache: CacheFolder = True) -> Array:
        """The map (ell, k, ell, k) for a cubic spline through `k`, continued down to 0."""

        def build() -> Arrays:
            parts = []
            for start in range(0, k.size, _COLUMNS_AT_ONCE):
                chosen = slice(start, start + _COLUMNS_AT_ONCE)

                def columns(points: Array, chosen: slice = chosen) -> Array:
                    return spline_matrix(k, points).T[None, chosen]

                parts.append(self._change(columns, (0.0, k[-1]), k, ells))
            return {"change": np.concatenate(parts, axis=2).transpose(0, 3, 1, 2)}

        key = [self._s, self._field, self._edge_share, k, ells]
        change = cached("effective-power", key, build, folder=cache)["change"]
        return change + self.unmasked * np.eye(len(ells) * k.size).reshape(change.shape)

    def _change(
        self,
        columns: Callable[[Array], Array],
        known: tuple[float, float],
        k: Array,
        ells: Sequence[int],
    ) -> Array:
        """P_eff - f P at `k`, with shape (ell, ell of the power, column, k).

        `columns` gives spectra (ell or 1, column, k) in the range `known`. Each is held constant
        below that range, and fades above it as exp(1 - k / k_last), so that it has no step.
        """
        grid = _LOG_GRID
        fade = np.exp(np.minimum(1 - grid.x / known[1], 0))
        spectra = columns(grid.x.clip(*known)) * (fade * grid.x**1.5)
        spectra = np.broadcast_to(spectra, (len(ells), *spectra.shape[1:]))

        outline = self._outline(grid.y)
        factor = self._outline.holes(grid.y) + self._edge_share * outline
        factor[0] -= self._edge_share * self.unmasked
        couplings = triple_means(ells, ells, even_ells(2 * len(factor) - 2)) @ factor

        k = k.clip(_LOWEST_K)
        change = np.empty((len(ells), len(ells), spectra.shape[1], k.size))
        for column, power_ell in enumerate(ells):
            xi = grid.hankel(power_ell + 0.5, spectra[column])  # ξ_ℓ s^1.5, up to a constant
            for row, ell in enumerate(ells):
                sign = (-1) ** ((ell + power_ell) // 2)
                back = grid.hankel(ell + 0.5, sign * (2 * ell + 1) * couplings[row, column] * xi)
                change[row, column] = grid.interpolate(back, k) / k**1.5
        return change


def outline_volumes(window: Window) -> EffectiveVolumes:
    """The effective volumes of section 2.1.1, with the holes smoothed over."""
    tables = (window.signal, window.cross, window.noise)
    zero_lag = [_Outline(window.s, table[:1]).at_zero if table.any() else 0.0 for table in tables]
    return effective_volumes(window.w0, window.s0, np.array(zero_lag))


def outline_depth(window: Window, share: float) -> float:
    """The least s, in Mpc/h, at which the survey's edges cut this share of its pairs.

    Holes do not count, unless they are so large or so many that they pass for its outline.
    """
    outline = _Outline(window.s, window.field[:1])
    s = np.union1d(0, window.s)
    kept = outline(s)[0] / outline.at_zero
    # Single rows are noisy, so each is replaced by the mean from half to 1.5 times its s.
    areas = np.r_[0, np.cumsum(np.diff(s) * (kept[1:] + kept[:-1]) / 2)]
    kept[1:] = (np.interp(1.5 * s[1:], s, areas) - np.interp(s[1:] / 2, s, areas)) / s[1:]
    return float(np.interp(share, np.maximum.accumulate(1 - kept), s))


class _Outline:
    """A window table (ell, s) without the spike of its holes.

    At small s it is a parabola that is fitted further out. Only its monopole has a constant term.
    """

    def __init__(self, s: Array, table: Array) -> None:
        self._s, self._table, self._size = s, table, _size(s, table[0])
        self._start = max(_FIT_RANGE[0] * self._size, s[0])
        first = np.searchsorted(s, self._start)
        rows = slice(
            first, max(np.searchsorted(s, _FIT_RANGE[1] * self._size), first + _FEWEST_ROWS)
        )
        terms, widths = self._terms(s[rows]).T, np.gradient(s)[rows]
        level = abs(float(np.average(table[0, rows], weights=widths)))

        self._coefficients = np.zeros((len(table), 3))
        self._coefficients[0] = _fit(terms, table[0, rows], widths, level * _TYPICAL_SHAPE, level)
        for coefficients, values in zip(self._coefficients[1:], table[1:, rows], strict=True):
            coefficients[1:] = _fit(terms[:, 1:], values, widths, np.zeros(2), level)
        self.at_zero = float(self._coefficients[0, 0])
        if not self.at_zero > 0:
            raise InputError(
                "The window is too noisy at small separations to give the effective power. "
                "Measure it with more randoms or pairs, or ask for the paper's equations."
            )

    def __call__(self, s: Array) -> Array:
        parabola = self._coefficients @ self._terms(s)
        return np.where(s < self._start, parabola, evaluate_table(self._s, self._table, s))

    def holes(self, s: Array) -> Array:
        """The table less its outline. Below the first row, only this part is held constant."""
        s = s.clip(self._s[0])
        return evaluate_table(self._s, self._table, s) - self(s)

    def _terms(self, s: Array) -> Array:
        return (s / self._size) ** np.arange(3)[:, None]


def _size(s: Array, monopole: Array) -> float:
    """The s at which a window that fell in a straight line would have fallen to half.

    There its mean from 0 to s is 0.8 of its mean to s / 4. Means are not thrown by noise or holes.
    """
    areas = np.cumsum(np.r_[s[0] * monopole[0], np.diff(s) * (monopole[1:] + monopole[:-1]) / 2])
    inner = np.interp(s / 4, np.r_[0, s], np.r_[0, areas])
    return float(max(s[areas >= 0.8 * 4 * inner].max(initial=0), s[1]))


def _fit(terms: Array, values: Array, widths: Array, typical: Array, level: float) -> Array:
    """Least squares, drawn to the `typical` coefficients as far as the rows' scatter leaves room.

    That makes no difference to a good window, and keeps a noisy one from a wild extrapolation.
    """
    terms, values = terms * np.sqrt(widths)[:, None], values * np.sqrt(widths)
    scatter = np.std(values - terms @ np.linalg.lstsq(terms, values)[0])
    prior = np.eye(len(typical)) * scatter / (_SHAPE_SPREAD * level)
    return np.asarray(np.linalg.lstsq(np.vstack([terms, prior]), np.r_[values, prior @ typical])[0])
