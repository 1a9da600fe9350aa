"""The covariance of ξ for the refreshes of a chain: slow once, and about a millisecond after."""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.covariance.equations import chosen_effective_power
from covdisc_like.covariance.xi import xi_covariance, xi_wedge_covariance
from covdisc_like.covariance.xi_local import LocalXiCovariance
from covdisc_like.io.cache import Arrays, CacheFolder, cached
from covdisc_like.models.template import read_template
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.filters import filters_for
from covdisc_like.numerics.power import Power
from covdisc_like.window.effective import outline_volumes
from covdisc_like.window.window import TABLES, Window, evaluate_table

# P_ℓ over the linear power at z = 0, for a typical sample: b1 = 2 and f = 0.8 at z = 0.6.
_TYPICAL_MULTIPOLES = {0: 2.8, 2: 1.3, 4: 0.08}
# Where the amplitudes of the remainder are measured, in h/Mpc.
_LARGE_SCALES = (0.005, 0.06)
# The isotropic and anisotropic amplitudes at which the remainder is computed.
_TRIAL_AMPLITUDES = np.array([[1.0, 0.0], [1.0, 1.0], [1.0, 2.0]])
_NODES_PER_SHELL = 6


class XiKernel:
    """What `xi_covariance` or `xi_wedge_covariance` gives, for a power on a fixed grid.

    `LocalXiCovariance` follows the power at every k. It misses the change of the window over the
    range of the correlations, which is a few per cent of the variance of the longest modes. On
    those scales any galaxy spectrum is the linear one, with an isotropic and an anisotropic
    amplitude. So the remainder is a quadratic in those two, which three calls of the full function
    fix.

    Parameters
    ----------
    survey
        The window; or the volume and the shot noise of a periodic box, which has no remainder.
    bins
        The shells, in Mpc/h.
    k, power_ells
        Where the power is given. The variance draws on all k, so `k` should reach 10 h/Mpc.
    ells, mu_edges
        The multipoles of ξ; or, with `mu_edges`, its sharp wedges.
    diagonal
        Treat the survey as a box, as `DiagonalCovariance.of_window` does.
    equations, cache
        As for `MultipoleCovariance`.
    """

    def __init__(
        self,
        survey: Window | tuple[float, float],
        bins: Bins,
        k: Array,
        power_ells: tuple[int, ...],
        *,
        ells: Sequence[int] = (0, 2, 4),
        mu_edges: ArrayLike | None = None,
        diagonal: bool = False,
        equations: str | None = None,
        cache: CacheFolder = True,
    ) -> None:
        filters = filters_for(ells, mu_edges)
        effective = chosen_effective_power(survey, equations, edges=not diagonal)
        self._to_effective = None
        if effective is not None:
            self._to_effective = effective.matrix(k, power_ells, cache=cache)
        self._remainder: Array | None = None
        if not isinstance(survey, Window):
            windows = _box_windows(*survey, bins)
        elif diagonal:
            volumes = survey.volumes if effective is None else outline_volumes(survey)
            windows = _box_windows(volumes, survey.shot_noise, bins)
        else:
            windows = _shell_windows(survey, bins)
        if not isinstance(survey, Window) or diagonal:
            self._local = LocalXiCovariance(windows, bins, filters, k, power_ells, cache=cache)
            return

        shapes, self._to_amplitudes = _large_scale_shapes(k, power_ells)
        trials = np.tensordot(_TRIAL_AMPLITUDES, shapes, axes=1)

        def full(values: Array) -> Array:
            power = Power(k, values, power_ells)
            if mu_edges is None:
                return xi_covariance(survey, power, bins, ells=ells, equations=equations)
            return xi_wedge_covariance(survey, power, bins, mu_edges=mu_edges, equations=equations)

        def build() -> Arrays:
            return {"matrices": np.array([full(values) for values in trials])}

        tables = [getattr(survey, name) for name in TABLES]
        key = [survey.s, *tables, effective and survey.own_w0, bins.lower, bins.upper, k, trials]
        key += [filters.series, filters.lower, filters.upper]
        # First, because the full function refuses bins that the window cannot support.
        matrices = cached("xi-trial-covariances", key, build, folder=cache)["matrices"]
        self._local = LocalXiCovariance(windows, bins, filters, k, power_ells, cache=cache)
        missed = matrices - [self(values) for values in trials]
        self._remainder = np.tensordot(np.linalg.inv(_products(*_TRIAL_AMPLITUDES.T).T), missed, 1)

    def __call__(self, power: Array) -> Array:
        """The matrix (point, point) for the unconvolved power (power ell, k)."""
        seen = power if self._to_effective is None else np.tensordot(self._to_effective, power)
        matrix = self._local(seen)
        if self._remainder is not None:
            amplitudes = self._to_amplitudes @ power.ravel()
            matrix += np.tensordot(_products(*amplitudes), self._remainder, axes=1)
        return matrix

    def for_refreshes(self) -> Self:
        """A faster version, which is too rough for a minimiser's finite differences."""
        quick = copy(self)
        quick._local = self._local.in_single_precision()
        return quick


def _products(isotropic: Array, anisotropic: Array) -> Array:
    return np.array([isotropic**2, isotropic * anisotropic, anisotropic**2])


def _large_scale_shapes(k: Array, ells: Sequence[int]) -> tuple[Array, Array]:
    """An isotropic and an anisotropic spectrum (2, ell, k), and the matrix that fits the two."""
    linear = read_template(z=0.0)(k)
    typical = np.array([_TYPICAL_MULTIPOLES.get(ell, 0.0) for ell in ells])
    is_monopole = np.equal(ells, 0)
    shapes = np.array([typical * is_monopole, typical * ~is_monopole])[..., None] * linear
    weights = ((k >= _LARGE_SCALES[0]) & (k <= _LARGE_SCALES[1])) / linear
    design = (shapes * weights).reshape(2, -1).T
    return shapes, np.linalg.pinv(design) * np.tile(weights, len(ells))


def _shell_windows(window: Window, bins: Bins) -> Array:
    """The four windows, averaged over each shell: (4, bin, ell)."""
    s, weights = bins.quadrature(_NODES_PER_SHELL)
    tables = np.array([getattr(window, name) for name in TABLES])
    return (evaluate_table(window.s, tables, s) * weights).sum(axis=-1).swapaxes(1, 2)


def _box_windows(volumes: ArrayLike, shot_noise: float, bins: Bins) -> Array:
    """The same for windows that never fall, in units of W0: see `effective_volumes`."""
    constants = np.r_[1.0, np.array([1.0, shot_noise, shot_noise**2]) / volumes]
    return np.tile(constants[:, None, None], (1, len(bins), 1))
