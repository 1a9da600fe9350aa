"""A user's window matrix, applied to a model that has its own grid."""

import logging
from collections.abc import Callable, Sequence

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.points import Points
from covdisc_like.numerics.spline import power_law_matrix, spline_matrix

log = logging.getLogger(__name__)

# Past its end a model is a sum of these powers of k. So a constant, which a cut on small angles
# removes only if every column sees it, stays a constant.
_TAIL_POWERS = (0, -1, -2)
# The share of a point that may come from that tail without a warning.
_TAIL_NOTICE = 0.01
# Two windows of one survey differ by less than this in a typical row, apart from their scale.
# Beutler's averaged W, whose model is constant across each bin, differs from ours by 0.13.
_SAME_ROWS = 0.15
# The step in k at which they are compared, in h/Mpc: finer than that, a model has no features.
_COMPARISON_STEP = 0.0075


class OwnRows:
    """The `rows` (point, theory ell, k) that take the power at `k` to the fitted `points`."""

    def __init__(self, rows: Array, k: Array, ells: tuple[int, ...], points: Points) -> None:
        if k[-1] < points.centres.max():
            raise InputError(
                f"`window_matrix` takes the model only to k = {k[-1]:g}, but the fitted bins "
                f"reach {points.upper.max():g}. Lower `k_range`."
            )
        self._rows, self._k, self._ells, self._points = rows, k, ells, points
        self._is_compared = False

    def on_grid(self, k: Array, ells: Sequence[int]) -> Array:
        """The matrix (point, ell, k) for a model that is given at `k`."""
        beyond = self._k > k[-1]
        # For a spectrum that falls as 1/k, as that of galaxies roughly does.
        tail = np.abs(self._rows[:, 0, beyond] @ (1 / self._k[beyond])) * self._points.centres
        if tail.max() > _TAIL_NOTICE:
            log.warning(
                f"`window_matrix` has weight up to k = {self._k[-1]:g}, but the model ends at "
                f"{k[-1]:g}. It is continued as a + b/k + c/k², on which up to {tail.max():.0%} of "
                "a point then rests. A matrix that was rotated to be compact in k avoids this."
            )
        return self._interpolated(k, ells)

    def warn_unless_like(self, convolution: Callable[[Array, Sequence[int]], Array]) -> None:
        """The analytic covariance is that of data which have gone through this `convolution`."""
        if self._is_compared:
            return
        self._is_compared = True
        k = np.arange(0, self._points.upper.max() + 5 * _COMPARISON_STEP, _COMPARISON_STEP)
        ours = convolution(k, self._ells)
        # The last columns also stand for all that lies beyond them.
        own, ours = (
            m[..., :-3].reshape(len(m), -1) for m in (self._interpolated(k, self._ells), ours)
        )
        is_monopole = self._points.component == self._points.component[0]
        scale = np.median(own[is_monopole].sum(axis=1) / ours[is_monopole].sum(axis=1))
        with np.errstate(all="ignore"):  # a matrix may give a multipole that its theory lacks
            misses = np.linalg.norm(own / scale - ours, axis=1) / np.linalg.norm(ours, axis=1)
        worst = max(
            np.median(misses[self._points.component == ell])
            for ell in set(self._points.component) & set(self._ells)
        )
        if worst > _SAME_ROWS:
            log.warning(
                f"The rows of `window_matrix` differ by {worst:.0%} from the convolution with "
                "`window`, and the analytic covariance knows only the latter. If the data were "
                "rotated, deconvolved or cut in angle, it is not theirs: set `covariance` to a "
                "matrix that has had the same done to it. Otherwise check that both are for one "
                "survey."
            )

    def _interpolated(self, k: Array, ells: Sequence[int]) -> Array:
        beyond = self._k > k[-1]
        to_own_grid = spline_matrix(k, self._k)
        to_own_grid[beyond] = power_law_matrix(k, self._k[beyond], _TAIL_POWERS, slice(-3, None))
        return np.equal.outer(ells, self._ells).astype(float) @ (self._rows @ to_own_grid)
