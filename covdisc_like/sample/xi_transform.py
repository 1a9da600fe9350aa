"""From the model to the multipoles or sharp wedges of a correlation function."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.special import erfc

from covdisc_like.connected.for_xi import CarriedConnected, check_options_for_xi
from covdisc_like.covariance.carry_over import pair_count_response
from covdisc_like.covariance.machinery.landy_szalay import pair_counts
from covdisc_like.covariance.machinery.survey import make_survey
from covdisc_like.covariance.xi import xi_covariance, xi_wedge_covariance
from covdisc_like.covariance.xi_kernel import XiKernel
from covdisc_like.covariance.xi_local import radial_quadrature, shell_bessels
from covdisc_like.errors import InputError
from covdisc_like.models.continuation import typical_shapes
from covdisc_like.models.grids import LAST_K, continued_upwards, xi_grid
from covdisc_like.models.linear import LinearPower
from covdisc_like.models.template import read_template
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.filters import filters_for
from covdisc_like.numerics.power import Power
from covdisc_like.numerics.spline import spline_matrix
from covdisc_like.sample.transform import Transform
from covdisc_like.window.tracers import as_tracer_windows

log = logging.getLogger(__name__)

# The least k at which a model may end, and at which a table may that is transformed as it is.
_LEAST_K_LIMIT, _SHORTEST_TABLE = 0.5, 2.0
# The least s, times the k at which the model ends; and the greatest s that has been checked.
_LEAST_PHASE, _GREATEST_S = 10.0, 300.0
# The middle and the width of the fade, as shares of the k at which the integral ends.
_FADE_MIDDLE, _FADE_WIDTH = 0.5, 0.12


class XiTransform(Transform):
    """ξ draws on all k, so a model is first continued. The Landy-Szalay ratio has no window."""

    def model_grid(self, k_limit: float, *, is_steep: bool) -> tuple[Array, Array, Array]:
        bins, least = self.grid.bins, _LEAST_PHASE / k_limit
        if k_limit < _LEAST_K_LIMIT:
            raise InputError(
                f"The model ends at k = {k_limit:g}, but a correlation function needs it to "
                f"{_LEAST_K_LIMIT:g} or more."
            )
        if bins.lower[0] < least * (1 - 1e-6):
            raise InputError(
                f"The fitted bins start at s = {bins.lower[0]:g}, but the model ends at k = "
                f"{k_limit:g}, and so holds only from s = {least:.3g} on. Raise the lower end of "
                "`s_range`."
            )
        if bins.upper[-1] > _GREATEST_S:
            log.warning(
                f"The fitted bins reach s = {bins.upper[-1]:g}. Past {_GREATEST_S:g} the transform "
                "is untested, and wide angles and the integral constraint, which the model leaves "
                "out, matter. Lower `s_range`."
            )
        k = xi_grid(k_limit, is_steep=is_steep)
        return k, *continued_upwards(k)

    def matrix(self, k: Array, ells: Sequence[int]) -> Array:
        """ξ_ℓ(s_i) = i^ℓ ∫ k² dk / 2π²  j̄_ℓ(k s_i) P_ℓ(k) T(k), with j̄_ℓ the mean in shell i.

        T is an error function that fades the power out before the last k, or before `LAST_K`. It is
        so smooth that it changes ξ only within about 40 / k_last of s = 0.
        """
        bins, own, end = self.grid.bins, self.grid.angles.made_from(ells), min(k[-1], LAST_K)
        nodes, weights = radial_quadrature(end, bins.upper[-1])
        weights = weights * erfc((nodes / end - _FADE_MIDDLE) / _FADE_WIDTH) / 2
        by_ell = (shell_bessels(bins, own, nodes) * weights) @ spline_matrix(k, nodes)
        same_ell = np.equal.outer(own, ells)[:, None, :, None]
        return self.grid.from_multipoles(same_ell * by_ell[:, :, None], own)

    def convolve(self, power: Power, *, windowed: bool) -> Array:
        self.check_covers(power, _SHORTEST_TABLE)
        return np.tensordot(self.matrix(power.k, power.ells), power.values)

    def check_covers(self, power: Power, k_limit: float) -> None:
        if power.support[1] < k_limit:
            raise InputError(
                f"The power ends at k = {power.k[-1]:g}, but a correlation function needs it to "
                f"{k_limit:g} or more. `covdisc power` writes such a table."
            )

    def smooth_shapes(self, k: Array, ells: Sequence[int]) -> tuple[list[Array], float]:
        """The data say too little of high k to fix more than the amplitudes of P_0, P_2 and P_4."""
        return list(typical_shapes(k, ells, read_template(z=0.0))[:3, None]), 1.0

    def covariance(self, power: Power, *, diagonal: bool) -> Array:
        grid, window = self.grid, self.survey.for_kernel()
        if window is None or diagonal:
            k = xi_grid(LAST_K)
            return self.kernel_on(k, power.ells, diagonal=diagonal)(power(k))
        function = xi_covariance if grid.has_multipoles else xi_wedge_covariance
        return function(window, power, grid.bins, equations=self.equations, **grid.angles.arguments)

    def kernel_on(self, k: Array, ells: tuple[int, ...], *, diagonal: bool) -> XiKernel:
        survey = self.survey.for_kernel() or self.survey.box()
        options: Any = dict(self.grid.angles.arguments, equations=self.equations, cache=self.cache)
        return XiKernel(survey, self.grid.bins, k, ells, diagonal=diagonal, **options)

    def analytic_part(self, linear: LinearPower, power: Power | None, **options: Any) -> Any:
        check_options_for_xi(options.pop("conventions"), options.pop("trispectrum"))
        ells = sorted({0, 2, 4, *self.grid.angles.made_from(())})
        response = self._pair_count_response(CarriedConnected.bins, ells, power)
        window = self.survey.for_kernel()
        return CarriedConnected(window, linear, response, ells=ells, cache=self.cache, **options)

    def stored_part(self, part: Any, power: Power | None) -> Any:
        part.restricted(part.bins, self.grid.angles.made_from(part.ells))  # it must have them
        response = self._pair_count_response(part.bins, part.ells, power)
        return part, lambda matrix: response @ matrix @ response.T

    def _pair_count_response(self, bins: Bins, ells: Sequence[int], power: Power | None) -> Array:
        window = self.survey.for_kernel()
        if window is None or power is None:
            raise InputError("The connected part of ξ needs a `window` and the `power`.")
        windows = as_tracer_windows(window, "3d")
        filters = filters_for(**self.grid.angles.arguments)
        survey = make_survey(windows, power, windows.pairs)
        statistics = pair_counts(survey, self.grid.bins, windows.pairs, filters)
        return pair_count_response(bins, ells, survey, statistics)
