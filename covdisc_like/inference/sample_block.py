"""The block of one sample: its power spectrum or its correlation function."""

from collections.abc import Callable, Collection, Mapping
from math import nan
from typing import Any

from covdisc_like.errors import InputError
from covdisc_like.inference.block import Block, Factors
from covdisc_like.inference.cosmology import Cosmology
from covdisc_like.inference.options import Options
from covdisc_like.inference.parameters import ParameterSet
from covdisc_like.inference.theory import (
    ExternalPower,
    LinearTheory,
    ModelPower,
    is_steep,
    k_limit,
    slow_state,
)
from covdisc_like.limits import check_multipole
from covdisc_like.models.base import Parameter
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.legendre import even_ells


class SampleBlock(Block):
    """`external` stands in for the function of `model: external`, if a sampler supplies the power.

    Linear parameters among the names that will be `given` are not integrated out.
    """

    def __init__(
        self,
        options: Options,
        external: Callable[..., Any] | None = None,
        given: Collection[str] = (),
    ) -> None:
        self.options = options
        self.parameters = parameters = ParameterSet(options, given)
        self.sample, self.fiducial = options.read_sample(), options.read_fiducial()
        self._function = parameters.function or external
        if not (parameters.model or self._function):
            raise InputError("`model: external` needs `model_options: {function: ...}` here.")
        steep = is_steep(options, parameters, self.fiducial)
        self.response = self.sample.transform.response(
            self._ells(), k_limit(options), is_steep=steep
        )
        self.power = self.power_on(self.response.k)

        self.data, self.matrix = self.sample.data, self.response.matrix
        self.optional, self.marginalised = parameters.optional, parameters.marginalised
        self.pulls = [*self.marginalised, *[None] * len(self.power.broadband)]
        required = [name for name in parameters.names if name not in self.optional]
        self.priors = {name: Parameter(nan, name) for name in required} | parameters.defaults
        self._needs_theory = options.has_analytic_connected and self.power.offers_bias()

    def power_on(self, k: Array) -> ModelPower | ExternalPower:
        """The model at these wavenumbers."""
        parts = self.options, self.fiducial, k, self.response.ells
        if self._function is None or self.parameters.model:
            return ModelPower(*parts, self.parameters, self.sample.layout)
        return ExternalPower(*parts, self._function)

    def projected(self, cosmology: Cosmology) -> Any:
        """What the model's `project` returns for this cosmology: what an emulator learns."""
        assert isinstance(self.power, ModelPower)
        state = slow_state(self.parameters.model, *cosmology)
        return self.power.project(state.tables, state.geometry)

    def values(self, params: Mapping[str, float]) -> dict[str, float]:
        """Its own parameters under the model's names, as floats: NumPy's are slower."""
        names = self.parameters.names
        return {names[name]: float(value) for name, value in params.items() if name in names}

    def predict(
        self, params: Mapping[str, float], slow: Any
    ) -> tuple[Array, Factors | None, LinearTheory | None]:
        values = self.values(params)
        terms, factors = self.power(values, slow)
        return terms, factors, self.power.theory(values, slow) if self._needs_theory else None

    def _ells(self) -> tuple[int, ...]:
        """The multipoles at which the model is evaluated."""
        layout, ell_max = self.sample.layout, self.options.ell_max
        needed = layout.used_components[-1] if layout.has_multipoles else 0
        if ell_max is None:
            ell_max = max(needed, 4 if layout.has_multipoles else self.options.wedge_ell_max)
        check_multipole(ell_max, f"`ell_max` is {ell_max:g}")
        if ell_max < needed or ell_max % 2:
            raise InputError(f"`ell_max` must be even and {needed} or more, but is {ell_max}.")
        return even_ells(ell_max)
