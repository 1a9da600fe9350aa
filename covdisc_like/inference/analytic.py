"""A sample's analytic covariance, as a function of the model's unconvolved power."""

from copy import copy
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev

from covdisc_like.covariance.machinery.kernel import GriddedKernel
from covdisc_like.covariance.xi_kernel import XiKernel
from covdisc_like.errors import InputError
from covdisc_like.inference.connected import FollowingConnected, connected_of_xi
from covdisc_like.inference.gaussian import Gaussian
from covdisc_like.inference.inputs import stored_connected
from covdisc_like.inference.options import Options
from covdisc_like.inference.response import Response
from covdisc_like.inference.theory import LinearTheory
from covdisc_like.inference.xi_options import XiOptions
from covdisc_like.io.stored.power import read_power
from covdisc_like.models.template import read_template
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.legendre import legendre_table
from covdisc_like.numerics.spline import spline_matrix
from covdisc_like.sample.xi_sample import XiSample
from covdisc_like.sample.xi_transform import linear_continuation, typical_shapes

# Terms of the polynomial in ln k that smooths P_0, P_2 and P_4.
_SMOOTHING_TERMS = (4, 3, 1)
# A correlation function says too little of high k to fix more than their amplitudes.
_XI_SMOOTHING_TERMS = (1, 1, 1)


class AnalyticCovariance:
    """The disconnected covariance of the sample's points, plus any connected part.

    Its methods take the unconvolved `power` (ell, k) on the model's grid. The analytic connected
    part also needs the linear `theory` behind that power, and estimates it if it is not given.
    `diagonal` asks for the diagonal limit whatever the options say.
    """

    def __init__(self, options: Options, response: Response, *, diagonal: bool = False) -> None:
        self._response, sample = response, response.sample
        self._grid = sample.layout.trimmed()
        self._is_whole = bool(self._grid.used.all())
        diagonal = diagonal or options.covariance == "diagonal"
        self._is_quick = False

        mu, weights = np.polynomial.legendre.leggauss(4 * len(response.ells))
        legendre = legendre_table(response.ells, mu[mu > 0])
        self._to_angles = legendre.T.copy()
        self._to_multipoles = (2 * np.c_[list(response.ells)] + 1) * legendre * weights[mu > 0]

        self._connected = None
        if options.has_analytic_connected:
            self._connected = FollowingConnected(options, response)
        self._kernel: GriddedKernel | XiKernel
        self._factors, self._to_scale = np.empty((0, len(sample))), None
        self._to_longer = self._fixed_connected = None
        self._area_factor = 1.0
        if isinstance(sample, XiSample):
            longer, self._to_longer = _continuation_for_covariance(options, response)
            self._kernel = sample.xi_kernel(longer, response.ells, diagonal=diagonal)
            self._area_factor = sample.area_factor
            if options.connected is not None:
                first = first_power(options, response)
                self._fixed_connected = connected_of_xi(options, response, first)
        else:
            self._kernel = sample.kernel(response.ells, diagonal=diagonal).on_grid(response.k)
            self._factors, monopole = stored_connected(options, sample)
            if options.scale_connected:
                to_points = spline_matrix(response.k, sample.points.centres)
                self._to_scale = to_points / monopole[:, None]

    def __call__(
        self, power: Array, theory: LinearTheory | None = None, *, only_positive: bool = False
    ) -> Array:
        """The matrix. `only_positive` drops the negative directions of the connected part."""
        if self._to_longer is not None:
            power = (self._to_longer @ power[..., None])[..., 0]
        # Negative P(k, μ) can cancel the shot noise; the singular matrix would wall in a chain.
        by_angle = self._to_angles.dot(power)
        if by_angle.min() < 0:
            power = power - self._to_multipoles.dot(np.minimum(by_angle, 0))
        matrix = self._kernel(power)
        if self._connected is not None:
            theory = theory or self._connected.theory_of(power)
            if only_positive:
                self._connected.add_positive_part_to(matrix, theory)
            else:
                self._connected.add_to(matrix, theory, quick=self._is_quick)
        if not self._is_whole:
            matrix = self._grid.cut_matrix(matrix)
        if len(factors := self._factors):
            if self._to_scale is not None:
                factors = factors * self._to_scale.dot(power[0])
            matrix += factors.T.dot(factors)
        if self._area_factor != 1:
            matrix /= self._area_factor
        if self._fixed_connected is not None:
            matrix += self._fixed_connected
        return matrix

    def for_refreshes(self) -> Self:
        """Faster, but too rough for a minimiser's finite differences."""
        quick = copy(self)
        quick._kernel, quick._is_quick = self._kernel.for_refreshes(), True
        return quick

    def gaussian(self, power: Array, theory: LinearTheory | None = None) -> Gaussian | None:
        """None if the matrix is not positive definite."""
        gaussian = Gaussian.factorise(self._response, self(power, theory))
        if gaussian is None and self._connected is not None:
            return Gaussian.factorise(self._response, self(power, theory, only_positive=True))
        return gaussian

    def positive_gaussian(self, power: Array, theory: LinearTheory | None = None) -> Gaussian:
        gaussian = self.gaussian(power, theory)
        if gaussian is None:
            unit = "h/Mpc" if self._grid.variable == "k" else "Mpc/h"
            raise InputError(
                "The analytic covariance is not positive definite. Either the bins (the narrowest "
                f"is {self._grid.bins.widths.min():g} {unit}) are finer than the survey resolves: "
                "set `rebin`, or use fewer multipoles. Or the window is too noisy, or stops too "
                "soon in s or in ell: measure it with `covdisc window`, to ell = 10 or more."
            )
        return gaussian


def _continuation_for_covariance(options: Options, response: Response) -> tuple[Array, Array]:
    """For ξ: a grid that reaches high k, and the matrix ([ell,] its k, model's k) to it."""
    assert isinstance(options, XiOptions) and response.continuation is not None
    longer, to_longer = response.continuation
    if options.trusted_k >= longer[-1]:
        return longer, to_longer
    linear = read_template(options.template, z=options.z or 0.0)
    return longer, linear_continuation(longer, response.ells, options.trusted_k, linear) @ to_longer


def first_power(options: Options, response: Response) -> Array:
    """The power of the first covariance: the same on every rank and after every resume."""
    if options.initial_power is None:
        return smoothed_data(response)
    power = read_power(options.initial_power)
    if isinstance(response.sample, XiSample):
        if power.support[1] < response.k[-1]:
            raise InputError(
                f"`initial_power` ends at k = {power.k[-1]:g}, but a correlation function needs "
                f"it to {response.k[-1]:g}, as the model goes. `covdisc power` writes such a table."
            )
    else:
        power.check_covers(response.sample.layout.trimmed().bins)
    # Holding the end values keeps the spline free of a step next to the bins.
    return power(response.k.clip(*power.support), response.ells)


def smoothed_data(response: Response) -> Array:
    """A linear spectrum times low polynomials in ln k, fitted through the window to the data."""
    points = response.sample.points
    centres = points.centres
    linear = read_template(z=0.0)
    # Counting modes, or pairs, is close enough to weight this fit.
    inverse_error = centres * np.sqrt(points.upper - points.lower)
    if isinstance(response.sample, XiSample):
        counts, x = _XI_SMOOTHING_TERMS, np.zeros(response.k.size)
        shapes = typical_shapes(response.k, response.ells, linear)
    else:
        span = np.log([points.lower.min() + 0.01, points.upper.max() + 0.01])
        counts, x = _SMOOTHING_TERMS, np.interp(np.log(response.k + 0.01), span, [-1, 1])
        shapes = np.tile(linear(response.k), (len(response.ells), 1))
        inverse_error /= np.interp(centres, response.k, shapes[0])
    terms = np.array(
        [
            np.outer(np.arange(len(response.ells)) == row, shapes[row] * polynomial)
            for row, count in enumerate(counts[: len(response.ells)])
            for polynomial in chebyshev.chebvander(x, count - 1).T
        ]
    )
    design = (terms.reshape(len(terms), -1) @ response.matrix).T
    design, data = design * inverse_error[:, None], response.data * inverse_error
    # The ridge leaves at zero what the data do not constrain, such as P_2 from P_0 alone.
    normal = design.T @ design
    ridge = 1e-4 * normal[0, 0] * (np.arange(len(terms)) > 0)
    return np.tensordot(np.linalg.solve(normal + np.diag(ridge), design.T @ data), terms, 1)
