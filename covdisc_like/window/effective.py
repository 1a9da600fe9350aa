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
_FIT_RANGE = (1 / 8, 1 / 2)
_FIT_POINTS = 200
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
        """The effective multipoles `ells` at `k`, with shape (ell, *k.shape)."""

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


class _Outline:
    """A window table (ell, s) without the spike of its holes.

    At small s it is a parabola that is fitted further out. Only its monopole has a constant term.
    """

    def __init__(self, s: Array, table: Array) -> None:
        self._s, self._table = s, table
        # The median is not thrown by a noisy first row, or by the spike itself.
        peak = np.maximum.accumulate(table[0, ::-1])[::-1]
        size = s[peak >= np.median(peak[:3]) / 2][-1]
        self._start = max(_FIT_RANGE[0] * size, s[0])
        points = np.linspace(self._start, max(_FIT_RANGE[1] * size, 2 * s[0]), _FIT_POINTS)
        values, terms = evaluate_table(s, table, points).T, self._terms(points).T
        self._coefficients = np.zeros((len(table), 3))
        self._coefficients[0] = np.linalg.lstsq(terms, values[:, 0])[0]
        self._coefficients[1:, 1:] = np.linalg.lstsq(terms[:, 1:], values[:, 1:])[0].T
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
        return (s / self._s[-1]) ** np.arange(3)[:, None]
