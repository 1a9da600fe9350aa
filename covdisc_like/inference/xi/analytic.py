"""The analytic covariance of a correlation function, from the model's power."""

import logging

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.inference.analytic import AnalyticCovariance
from covdisc_like.inference.connected import connected_file, estimated_theory
from covdisc_like.inference.first_power import fitted_to_data, on_model_grid
from covdisc_like.inference.theory import LinearTheory
from covdisc_like.inference.xi.options import XiOptions
from covdisc_like.inference.xi.response import XiResponse
from covdisc_like.io.files import naming
from covdisc_like.io.stored.connected import read_connected
from covdisc_like.io.stored.power import read_power
from covdisc_like.models.template import read_template
from covdisc_like.numerics.arrays import Array
from covdisc_like.sample.xi_transform import linear_continuation, typical_shapes

log = logging.getLogger(__name__)


class AnalyticXiCovariance(AnalyticCovariance):
    """Its connected part, if it has one, is computed once from the first power."""

    def __init__(self, options: XiOptions, response: XiResponse, *, diagonal: bool = False) -> None:
        super().__init__(options, response, diagonal=diagonal)
        sample, longer = response.sample, response.longer_k
        self._area_factor = sample.area_factor
        # The matrix ([ell,] longer k, model's k).
        self._to_longer = response.to_longer_k
        if options.trusted_k < longer[-1]:
            linear = read_template(options.template, z=options.z or 0.0)
            linear_tail = linear_continuation(longer, response.ells, options.trusted_k, linear)
            self._to_longer = linear_tail @ self._to_longer
        self._kernel = sample.xi_kernel(longer, response.ells, diagonal=self._is_diagonal)
        self.first_power = _first_power(options, response)
        self._connected = None
        if options.connected is not None:
            self._connected = _connected_part(options, response, self.first_power)

    def __call__(self, power: Array, theory: LinearTheory | None = None) -> Array:
        continued = (self._to_longer @ power[..., None])[..., 0]
        matrix = self._at_points(self._kernel(self._without_negatives(continued)))
        matrix /= self._area_factor
        if self._connected is not None:
            matrix += self._connected
        return matrix


def _first_power(options: XiOptions, response: XiResponse) -> Array:
    if options.initial_power is None:
        # The data say too little of high k to fix more than the amplitudes of P_0, P_2 and P_4.
        shapes = typical_shapes(response.k, response.ells, read_template(z=0.0))
        return fitted_to_data(response, [shape[None] for shape in shapes[:3]])
    power = read_power(options.initial_power)
    if power.support[1] < response.k[-1]:
        raise InputError(
            f"`initial_power` ends at k = {power.k[-1]:g}, but a correlation function needs "
            f"it to {response.k[-1]:g}, as the model goes. `covdisc power` writes such a table."
        )
    return on_model_grid(power, response)


def _connected_part(options: XiOptions, response: XiResponse, power: Array) -> Array:
    sample, table = response.sample, response.as_power(power)
    nothing = np.zeros((len(sample), len(sample)))
    if options.stored_connected is not None:
        source = connected_file(options)
        with naming(source):
            return sample.with_connected(nothing, stored=read_connected(source), power=table)
    linear = read_template(options.template, z=options.z or 0.0)
    b1, f, _ = estimated_theory(response.k, power, linear, options.z or 0.0)
    log.info(f"The connected part is computed once, for b1 = {b1:.2f} and f = {f:.2f}.")
    return sample.with_connected(nothing, linear=linear, b1=b1, growth_rate=f, power=table)
