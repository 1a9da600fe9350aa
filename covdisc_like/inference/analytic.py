"""A sample's analytic covariance, as a function of the model's unconvolved power."""

from copy import copy
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev

from covdisc_like.covariance.diagonal import DiagonalCovariance
from covdisc_like.covariance.machinery.kernel import CovarianceKernel
from covdisc_like.covariance.multipoles import MultipoleCovariance
from covdisc_like.errors import InputError
from covdisc_like.inference.gaussian import Gaussian
from covdisc_like.inference.options import Options
from covdisc_like.inference.sample import Sample
from covdisc_like.io.stored.power import read_power
from covdisc_like.models.template import read_template
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.legendre import legendre_table
from covdisc_like.numerics.spline import spline_matrix

# Terms of the polynomial in ln k that smooths P_0, P_2 and P_4.
_SMOOTHING_TERMS = (4, 3, 1)


class AnalyticCovariance:
    """The disconnected covariance of the sample's points, plus any connected part.

    `diagonal` asks for the diagonal limit whatever the options say.
    """

    def __init__(self, options: Options, sample: Sample, *, diagonal: bool = False) -> None:
        self._sample = sample
        self._kernel = _kernel(options, sample, diagonal or options.covariance == "diagonal")
        self._to_nodes = spline_matrix(sample.k, self._kernel.nodes.ravel()).T.copy()
        self._shape = (len(sample.power_ells), *self._kernel.nodes.shape)
        self._rows = None if sample.used.all() else np.flatnonzero(sample.used)

        mu, weights = np.polynomial.legendre.leggauss(4 * len(sample.power_ells))
        legendre = legendre_table(sample.power_ells, mu[mu > 0])
        self._to_angles = legendre.T.copy()
        self._to_multipoles = (2 * np.c_[list(sample.power_ells)] + 1) * legendre * weights[mu > 0]

        self._factors, monopole = sample.connected(options.connected)
        self._to_scale = None
        if options.scale_connected:
            centres = (sample.points.lower + sample.points.upper) / 2
            self._to_scale = spline_matrix(sample.k, centres) / monopole[:, None]

    def __call__(self, power: Array) -> Array:
        """The matrix for the power (ell, k) on the sample's grid."""
        # Negative P(k, μ) can cancel the shot noise; the singular matrix would wall in a chain.
        by_angle = self._to_angles.dot(power)
        if by_angle.min() < 0:
            power = power - self._to_multipoles.dot(np.minimum(by_angle, 0))
        matrix = self._kernel.from_nodes(power.dot(self._to_nodes).reshape(self._shape))
        if self._rows is not None:
            matrix = matrix.take(self._rows, axis=0).take(self._rows, axis=1)
        if len(factors := self._factors):
            if self._to_scale is not None:
                factors = factors * self._to_scale.dot(power[0])
            matrix += factors.T.dot(factors)
        return matrix

    def for_refreshes(self) -> Self:
        """The same to about 1e-7, which is too rough for a minimiser's finite differences."""
        quick = copy(self)
        quick._kernel = self._kernel.for_refreshes()
        return quick

    def gaussian(self, power: Array) -> Gaussian | None:
        return Gaussian.factorise(self._sample, self(power))

    def positive_gaussian(self, power: Array) -> Gaussian:
        gaussian = self.gaussian(power)
        if gaussian is None:
            raise InputError(
                "The analytic covariance is not positive definite. Either the bins (the narrowest "
                f"is {self._sample.bins.widths.min():g} h/Mpc) are finer than the survey resolves: "
                "set `rebin`, or use fewer multipoles. Or the window is too noisy, or stops too "
                "soon in s or in ell: measure it with `covdisc window`, to ell = 10 or more."
            )
        return gaussian


def first_power(options: Options, sample: Sample) -> Array:
    """The power of the first covariance: the same on every rank and after every resume."""
    if options.initial_power is None:
        return smoothed_data(sample)
    power = read_power(options.initial_power)
    power.check_covers(sample.bins)
    # Holding the end values keeps the spline free of a step next to the bins.
    return power(sample.k.clip(*power.support), sample.power_ells)


def smoothed_data(sample: Sample) -> Array:
    """A linear spectrum times low polynomials in ln k, fitted through the window to the data."""
    points = sample.points
    centres = (points.lower + points.upper) / 2
    span = np.log([points.lower.min() + 0.01, points.upper.max() + 0.01])
    x = np.interp(np.log(sample.k + 0.01), span, [-1, 1])
    shape = read_template(z=0.0)(sample.k)
    terms = np.array(
        [
            np.outer(np.arange(len(sample.power_ells)) == row, shape * polynomial)
            for row, count in enumerate(_SMOOTHING_TERMS[: len(sample.power_ells)])
            for polynomial in chebyshev.chebvander(x, count - 1).T
        ]
    )
    design = (terms.reshape(len(terms), -1) @ sample.response).T
    # Mode counting is close enough to weight this fit.
    inverse_error = (
        centres * np.sqrt(points.upper - points.lower) / np.interp(centres, sample.k, shape)
    )
    design, data = design * inverse_error[:, None], sample.data * inverse_error
    # The ridge leaves at zero what the data do not constrain, such as P_2 from P_0 alone.
    normal = design.T @ design
    ridge = 1e-4 * normal[0, 0] * (np.arange(len(terms)) > 0)
    return np.tensordot(np.linalg.solve(normal + np.diag(ridge), design.T @ data), terms, 1)


def _kernel(options: Options, sample: Sample, diagonal: bool) -> CovarianceKernel:
    bins, power_ells, mu_edges = sample.bins, sample.power_ells, sample.mu_edges
    window = sample.survey.covariance_window()
    if window is None or diagonal:
        volumes, shot_noise = (window.volumes, window.shot_noise) if window else sample.survey.box()
        layout = {"ells": sample.components} if mu_edges is None else {"mu_edges": mu_edges}
        return DiagonalCovariance(volumes, shot_noise, bins, power_ells=power_ells, **layout)
    if mu_edges is None:
        return MultipoleCovariance(
            window, bins, ells=sample.components, power_ells=power_ells, cache=options.cache
        )
    from covdisc_like.covariance.wedges import WedgeCovariance

    return WedgeCovariance(
        window, bins, mu_edges=mu_edges, power_ells=power_ells, cache=options.cache
    )
