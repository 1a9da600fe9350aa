"""The block of one sample: its power spectrum or its correlation function."""

import inspect
from collections.abc import Callable, Collection, Mapping
from typing import Any

from covdisc_like.errors import InputError
from covdisc_like.inference.block import Block, Factors
from covdisc_like.inference.cosmology import Cosmology
from covdisc_like.inference.options import Options
from covdisc_like.inference.parameters import ParameterSet
from covdisc_like.inference.theory import LinearTheory, ModelPower, shared_tables, slow_state
from covdisc_like.limits import check_multipole
from covdisc_like.models.fiducial import Fiducial
from covdisc_like.models.steepness import is_steep
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.legendre import even_ells
from covdisc_like.sample.power_transform import WEDGE_ELL_MAX
from covdisc_like.typed import is_number, unquoted

_NUMBER_TYPES = (int, float, float | None, "int", "float")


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
        self.parameters = own = ParameterSet(options, given)
        self.options, self.sample = options, options.read_sample()
        self.fiducial = Fiducial(
            options.z or 0.0, options.fiducial_omega_m, options.template, options.cache
        )
        self._settings = _model_settings(options)
        self.needs_supplier = options.model == "external" and self._settings.get("function") is None
        if self.needs_supplier:
            self._settings["function"] = external
        self.k_limit = own.model.last_k(self._settings)
        steep = is_steep(own.model, self._settings, self.fiducial, shared_tables)
        self.response = self.sample.transform.response(self._ells(), self.k_limit, is_steep=steep)
        self.power = self.power_on(self.response.k)

        self.data, self.matrix = self.sample.data, self.response.matrix
        self.priors, self.optional, self.marginalised = own.priors, own.optional, own.marginalised
        self.pulls = [*self.marginalised, *[None] * len(self.power.broadband)]
        self._needs_theory = options.has_analytic_connected and self._offers_bias()

    def power_on(self, k: Array) -> ModelPower:
        """The model at these wavenumbers."""
        options = self.options
        model = self.parameters.model(k, self.response.ells, **self._settings)
        linear = {
            n.removeprefix(options.prefix): p for n, p in self.parameters.marginalised.items()
        }
        template = self.fiducial if options.fit == "template" else None
        # Factors change the last bits of a result, which are the seed of any draw.
        return ModelPower(
            model, template, linear, self.sample.layout, may_factor=not options.draw_marginalised
        )

    def projected(self, cosmology: Cosmology) -> Any:
        """What the model's `project` returns for this cosmology: what an emulator learns."""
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

    def _offers_bias(self) -> bool:
        """Whether the model gives the connected part its b1. If not, that comes from its power."""
        model = self.power.model
        if model.is_reconstructed:
            raise InputError(
                "`connected: analytic` describes galaxies before reconstruction, which removes "
                "much of that coupling. Remove it, or give a part from reconstructed catalogues."
            )
        try:
            model.linear_bias({name: p.value for name, p in model.parameters.items()})
        except InputError:
            if not self.options.is_xi:
                raise
            return False
        return not model.is_standard_ruler  # a broadband hides the bias

    def _ells(self) -> tuple[int, ...]:
        """The multipoles at which the model is evaluated."""
        layout, ell_max = self.sample.layout, self.options.ell_max
        needed = layout.used_components[-1] if layout.has_multipoles else 0
        if ell_max is None and layout.has_multipoles:
            ell_max = max(needed, 4)
        elif ell_max is None:
            models_own = self.parameters.model.xi_wedge_ell_max if self.options.is_xi else None
            ell_max = models_own or WEDGE_ELL_MAX
        check_multipole(ell_max, f"`ell_max` is {ell_max:g}")
        if ell_max < needed or ell_max % 2:
            raise InputError(f"`ell_max` must be even and {needed} or more, but is {ell_max}.")
        return even_ells(ell_max)


def _model_settings(options: Options) -> dict[str, Any]:
    """`model_options`, where a number in quotes is a number if the model declares one."""
    arguments = dict(list(inspect.signature(options.model_class).parameters.items())[2:])
    settings = dict(options.model_options or {})
    for name, value in settings.items():
        if name not in arguments:
            raise InputError(
                f"`model_options`: the model {options.model} has no option {name}. "
                f"It has: {', '.join(arguments) or 'none'}."
            )
        if is_number(arguments[name].default) or arguments[name].annotation in _NUMBER_TYPES:
            settings[name] = unquoted(value)
    return settings
