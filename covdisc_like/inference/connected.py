"""The connected part in a likelihood: analytic and following the linear theory, or stored."""

from pathlib import Path

import numpy as np

from covdisc_like.connected.conventions import EstimatorConventions
from covdisc_like.connected.positive import positive_part
from covdisc_like.inference.options import Options
from covdisc_like.inference.response import Response
from covdisc_like.inference.theory import USUAL_OMEGA_M, LinearTheory
from covdisc_like.io.files import naming
from covdisc_like.io.paths import resolve_path
from covdisc_like.io.stored.connected import read_connected
from covdisc_like.models.linear import LinearPower
from covdisc_like.models.template import growth_rate, read_template
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.spline import spline_matrix
from covdisc_like.sample.connected_parts import analytic_connected, connected_factors

# Where the monopole is close to linear theory, in h/Mpc.
_LINEAR_RANGE = (0.03, 0.1)
_LEAST_BIAS = 0.2


class FollowingConnected:
    """Adds the connected part of the current b1, f and linear spectrum to a disconnected matrix.

    Its basis is built for the template, or for the packaged one in a direct fit.
    """

    def __init__(self, options: Options, response: Response) -> None:
        self._z, self._k = options.z or 0.0, response.k
        self._reference = read_template(options.template, z=self._z)
        self._part = analytic_connected(
            response.sample,
            self._reference,
            conventions=EstimatorConventions(options.shot_noise_from, options.normalisation_from),
            trispectrum=options.trispectrum,
        )
        self._warned = False

    def add_to(self, matrix: Array, theory: LinearTheory, *, quick: bool) -> None:
        """In place, on the whole grid. `quick` is for refreshes: see `AnalyticConnected.add_to`."""
        b1, f, linear = theory
        if quick:
            self._part.add_to(matrix, b1=b1, growth_rate=f, linear=linear)
        else:
            matrix += self._part(b1=b1, growth_rate=f, linear=linear)

    def add_positive_part_to(self, matrix: Array, theory: LinearTheory) -> None:
        """The same without its negative directions, for when the total is indefinite."""
        b1, f, linear = theory
        connected = self._part(b1=b1, growth_rate=f, linear=linear)
        matrix += positive_part(connected, matrix, warn=not self._warned)
        self._warned = True

    def theory_of(self, power: Array) -> LinearTheory:
        """For the first covariance, which has no model behind it."""
        return estimated_theory(self._k, power, self._reference, self._z)


class StoredConnected:
    """The part that the option `connected` names, at the points of a power spectrum."""

    def __init__(self, options: Options, response: Response) -> None:
        source, sample = connected_file(options), response.sample
        with naming(source):
            part = read_connected(source)
            part.check_use(with_analytic=options.has_analytic_connected)
            self._factors, monopole = connected_factors(sample, part)
        self._to_scale = None
        if options.scale_connected:
            self._to_scale = spline_matrix(response.k, sample.points.centres) / monopole[:, None]

    def __call__(self, power: Array | None = None) -> Array:
        """The matrix. With `scale_connected`, it follows the monopole of the `power`."""
        factors = self._factors
        if self._to_scale is not None and power is not None:
            factors = factors * self._to_scale.dot(power[0])
        return factors.T.dot(factors)


def connected_file(options: Options) -> Path:
    return resolve_path(options.stored_connected, what="`connected` (analytic, or a file)")


def estimated_theory(k: Array, power: Array, linear: LinearPower, z: float) -> LinearTheory:
    """The b1 that gives this power's monopole, with the f of flat ΛCDM."""
    f = growth_rate(z, USUAL_OMEGA_M)
    large_scales = np.linspace(*_LINEAR_RANGE, 15)
    boost = np.interp(large_scales, k, power[0]).sum() / linear(large_scales).sum()
    # Kaiser's boost is b1² + 2 b1 f / 3 + f² / 5, which is (b1 + f / 3)² + 4 f² / 45.
    b1 = np.sqrt(max(boost - 4 * f**2 / 45, 0.0)) - f / 3
    return LinearTheory(max(float(b1), _LEAST_BIAS), f)
