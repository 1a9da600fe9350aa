"""From the model to the multipoles or wedges of a power spectrum: through the window, in bins."""

import logging
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from covdisc_like.covariance.diagnostics import warn_unless_positive
from covdisc_like.covariance.diagonal import DiagonalCovariance
from covdisc_like.covariance.machinery.kernel import CovarianceKernel
from covdisc_like.covariance.multipoles import MultipoleCovariance
from covdisc_like.errors import InputError
from covdisc_like.models.grids import continued_to_zero, power_grid
from covdisc_like.models.linear import LinearPower
from covdisc_like.models.template import read_template
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.legendre import even_ells
from covdisc_like.numerics.power import Power
from covdisc_like.sample.transform import Transform
from covdisc_like.window.convolution import convolution_matrix, convolve

log = logging.getLogger(__name__)

# Wedges are summed from multipoles, by default up to this one.
WEDGE_ELL_MAX = 8
# Terms of the polynomial in ln k that smooths P_0, P_2 and P_4.
_SMOOTHING_TERMS = (4, 3, 1)


class PowerTransform(Transform):
    """The convolution of section 2.1 of the paper, or the user's window matrix in its place."""

    def model_grid(self, k_limit: float, *, is_steep: bool) -> tuple[Array, Array, Array]:
        k = power_grid(self.grid.bins.upper[-1], k_limit, is_steep=is_steep)
        return (k, *continued_to_zero(k)) if is_steep else (k, k, np.eye(k.size))

    def matrix(self, k: Array, ells: Sequence[int]) -> Array:
        if self.survey.window_matrix is None:
            return self._through(self.survey.for_convolution(), k, ells)
        return self._own_rows.on_grid(k, ells)

    def convolve(self, power: Power, *, windowed: bool) -> Array:
        if windowed and self.survey.window_matrix is not None:
            return np.tensordot(self.matrix(power.k, power.ells), power.values)
        ells = self.grid.angles.made_from(even_ells(max(WEDGE_ELL_MAX, power.ells[-1])))
        window = self.survey.for_convolution() if windowed else None
        return self.grid.from_multipoles(convolve(window, power, self.grid.bins, ells=ells), ells)

    def check_covers(self, power: Power, k_limit: float) -> None:
        power.check_covers(self.grid.bins)

    def smooth_shapes(self, k: Array, ells: Sequence[int]) -> tuple[list[Array], Array]:
        """A linear spectrum times low polynomials in ln k."""
        points, linear = self.layout.points, read_template(z=0.0)(k)
        span = np.log([points.lower.min() + 0.01, points.upper.max() + 0.01])
        x = np.interp(np.log(k + 0.01), span, [-1, 1])
        shapes = [linear * chebvander(x, count - 1).T for count in _SMOOTHING_TERMS]
        return shapes, np.interp(points.centres, k, linear)

    def covariance(self, power: Power, *, diagonal: bool) -> Array:
        power.check_covers(self.grid.bins)
        matrix = self.kernel(power.ells, diagonal=diagonal)(power)
        if self.grid.has_multipoles:  # a kernel of wedges gives this warning itself
            warn_unless_positive(self.grid.cut_matrix(matrix))
        return matrix

    def kernel_on(self, k: Array, ells: tuple[int, ...], *, diagonal: bool) -> Any:
        return self.kernel(ells, diagonal=diagonal).on_grid(k)

    def kernel(self, power_ells: Sequence[int], *, diagonal: bool) -> CovarianceKernel:
        bins, window = self.grid.bins, self.survey.for_kernel()
        options: dict[str, Any] = self.grid.angles.arguments | {"power_ells": power_ells}
        if self.survey.window_matrix is not None:
            self._own_rows.warn_unless_like(lambda k, ells: self._through(window, k, ells))
        if window is None:
            if "ell_max" in options:
                raise InputError("A periodic box has sharp wedges only. Remove `ell_max`.")
            return DiagonalCovariance(*self.survey.box(), bins, **options)
        options |= {"equations": self.equations, "cache": self.cache}
        if diagonal:
            options.pop("ell_max", None)
            return DiagonalCovariance.of_window(window, bins, **options)
        if self.grid.has_multipoles:
            return MultipoleCovariance(window, bins, **options)
        from covdisc_like.covariance.wedges import WedgeCovariance

        return WedgeCovariance(window, bins, **options)

    def analytic_part(self, linear: LinearPower, power: Power | None, **options: Any) -> Any:
        from covdisc_like.connected.analytic import AnalyticConnected
        from covdisc_like.connected.conventions import conventions_of
        from covdisc_like.connected.survey_sums import PeriodicBox

        return AnalyticConnected(
            self.survey.for_kernel() or PeriodicBox(*self.survey.box()),
            self.grid.bins,
            linear,
            conventions=conventions_of(self.measurement, options["conventions"]),
            trispectrum=options["trispectrum"],
            cache=self.cache,
            **self.grid.angles.arguments,
        )

    def stored_part(self, part: Any, power: Power | None) -> Any:
        part = part.restricted(self.grid.bins, self.grid.angles.made_from(part.ells))
        if self.grid.has_multipoles:
            return part, np.asarray
        mixing = np.kron(self.grid.angles.mixing(part.ells), np.eye(len(part.bins)))
        return part, lambda matrix: mixing @ matrix @ mixing.T

    def _through(self, window: Any, k: Array, power_ells: Sequence[int]) -> Array:
        ells = self.grid.angles.made_from(power_ells)
        matrix = convolution_matrix(
            window, self.grid.bins, k, ells=ells, power_ells=power_ells, cache=self.cache
        )
        return self.grid.from_multipoles(matrix, ells)

    @cached_property
    def _own_rows(self) -> Any:
        from covdisc_like.window.own_matrix import OwnRows

        if self.measurement is None:
            raise InputError("`window_matrix` needs `data`, to tell what its rows are.")
        own = self.survey.window_matrix.aligned(self.measurement, self.layout.used)
        return OwnRows(own.matrix[self.layout.used], own.k, own.theory_ells, self.layout.points)
