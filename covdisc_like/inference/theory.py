"""A model's unconvolved power, recomputing only the stages whose inputs have changed."""

import inspect
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from covdisc_like.data.layout import Layout
from covdisc_like.errors import InputError
from covdisc_like.inference.broadband import broadband_terms
from covdisc_like.inference.gaussian import Factors
from covdisc_like.inference.options import Options, split_connected
from covdisc_like.inference.parameters import ParameterSet
from covdisc_like.models.base import Geometry, Model
from covdisc_like.models.eft import EFT, linear_coefficients
from covdisc_like.models.linear import LinearPower
from covdisc_like.models.template import growth_rate, read_template
from covdisc_like.numerics.arrays import Array
from covdisc_like.typed import is_number, unquoted

_EXTERNAL_K_LIMIT = 1.0
_NUMBER_TYPES = (int, float, float | None, "int", "float")
# For a growth rate that nothing else gives.
USUAL_OMEGA_M = 0.31
# Enough for both ends of a dragging step, at a dozen redshifts.
_KEPT_TABLES = 32
_tables: OrderedDict[tuple[type[Model], str], Any] = OrderedDict()
# Tables, a geometry, and the model's projection of the one for the other.
_Projected = tuple[Any, Geometry | None, Any]


class SlowState(NamedTuple):
    """All that a direct fit needs from the cosmology."""

    tables: Any
    geometry: Geometry
    linear: LinearPower

    @property
    def growth_rate(self) -> float:
        return self.geometry.growth_rate


class ProjectedState(NamedTuple):
    """The same after the model's `project`, as an emulator gives it."""

    projected: Any
    growth_rate: float
    linear: LinearPower


CosmologyState: TypeAlias = SlowState | ProjectedState


class LinearTheory(NamedTuple):
    """The power on large scales, (b1 + f μ²)² P_L. `linear` is None if P_L is the template."""

    b1: float
    growth_rate: float
    linear: LinearPower | None = None


def shared_tables(model: type[Model], linear: LinearPower) -> Any:
    """Run the loop integrals, unless another sample or a recent step has."""
    key = (model, linear.key)
    if key not in _tables:
        _tables[key] = model.tabulate(linear)
        if len(_tables) > _KEPT_TABLES:
            _tables.popitem(last=False)
    _tables.move_to_end(key)
    return _tables[key]


def k_limit(options: Options, parameters: ParameterSet) -> float:
    """The highest k at which the model may be evaluated."""
    if parameters.model:
        return parameters.model.k_limit
    settings = options.model_options or {}
    _check_settings(options, ["function", "k_max", "b1", "growth_rate"])
    limit = unquoted(settings.get("k_max", _EXTERNAL_K_LIMIT))
    if not is_number(limit) or limit <= 0:
        raise InputError(f"`model_options`: k_max must be a positive number, but is {limit!r}.")
    return limit


class ModelPower:
    """Calling it gives the terms that a Gaussian compares with the data.

    The pulls are the marginalised parameters, then the terms of any broadband. That spans the
    fitted points, whose `layout` is read from the options if it is not given.
    """

    def __init__(
        self,
        options: Options,
        parameters: ParameterSet,
        k: Array,
        ells: tuple[int, ...],
        layout: Layout | None = None,
    ) -> None:
        assert parameters.model is not None
        self._model = parameters.model(k, ells, **_model_settings(options, parameters.model))
        asks_for_analytic_part, _ = split_connected(options.connected)
        if asks_for_analytic_part and self._model.is_reconstructed:
            raise InputError(
                "`connected: analytic` describes galaxies before reconstruction, which removes "
                "much of that coupling. Remove it, or give a part fitted to reconstructed "
                "mocks with `covdisc connected`."
            )
        if options.has_analytic_connected:
            # A model with no linear bias is refused here, and not at its first step.
            self._model.linear_bias({name: p.value for name, p in self._model.parameters.items()})
        self._template_tables = None
        self._broadband = np.empty((0, len(ells), k.size))
        if options.fit == "template":
            template = read_template(options.template, z=options.z or 0, cache=options.cache)
            self.template_sigma8 = template.sigma8
            self._template_tables = shared_tables(parameters.model, template)
            self._fiducial_growth_rate = growth_rate(options.z or 0, USUAL_OMEGA_M)
            if parameters.has_broadband:
                layout = layout or options.read_sample().layout
                self._broadband = broadband_terms(layout, template, k, ells)
        # The last two projections, since dragging alternates between two.
        self._recent: _Projected = (None, None, None)
        self._older: _Projected = (None, None, None)

        self._linear = tuple(parameters.marginalised)
        priors = np.reshape([p.gaussian or () for p in parameters.marginalised.values()], (-1, 2))
        means, widths = priors.T
        self._to_pulls = np.block([[np.zeros((len(priors), 1)), np.diag(widths)], [1.0, means]])
        self.prior_means = np.append(means, np.zeros(len(self._broadband)))
        self.prior_widths = np.append(widths, np.ones(len(self._broadband)))
        # Factors change the last bits of a result, which are the seed of any draw.
        is_marginalised_eft = type(self._model) is EFT and bool(self._linear)
        self._has_factors = is_marginalised_eft and not options.draw_marginalised

    def __call__(self, values: Mapping[str, float], slow: CosmologyState | None) -> Array:
        return self.with_factors(values, slow)[0]

    def with_factors(
        self, values: Mapping[str, float], slow: CosmologyState | None
    ) -> tuple[Array, Factors | None]:
        """The terms, and their factors if the model has them."""
        if slow is None:
            if self._template_tables is None:
                raise InputError("A direct fit needs the cosmology at every point.")
            projected = self.project(self._template_tables, self._template_geometry(values))
        elif isinstance(slow, ProjectedState):
            projected = slow.projected
        else:
            projected = self.project(slow.tables, slow.geometry)
        if self._has_factors:
            coefficients = self._to_pulls.dot(linear_coefficients(values, self._linear))
            terms = coefficients.dot(projected).reshape(-1, *self._broadband.shape[1:])
            return terms, Factors(coefficients, projected)
        if self._linear:
            terms = self._model.linear_terms(projected, values, self._linear)
            terms = self._to_pulls.dot(terms.reshape(len(terms), -1)).reshape(terms.shape)
        else:
            terms = self._model.power(projected, values)[None]
        if len(self._broadband):
            terms = np.concatenate([terms[:-1], self._broadband, terms[-1:]])
        return terms, None

    def project(self, tables: Any, geometry: Geometry) -> Any:
        """The model's `project`, unless one of the last two calls had the same arguments."""
        if geometry != self._recent[1] or tables is not self._recent[0]:
            if geometry != self._older[1] or tables is not self._older[0]:
                self._older = (tables, geometry, self._model.project(tables, geometry))
            self._recent, self._older = self._older, self._recent
        return self._recent[2]

    def linear_theory(
        self, values: Mapping[str, float], slow: CosmologyState | None
    ) -> LinearTheory | None:
        """None if a broadband hides the bias, which is then taken from the fitted monopole."""
        if len(self._broadband):
            return None
        b1 = self._model.linear_bias(values)
        if slow is None:
            return LinearTheory(b1, self._template_geometry(values).growth_rate)
        return LinearTheory(b1, slow.growth_rate, slow.linear)

    def _template_geometry(self, values: Mapping[str, float]) -> Geometry:
        return self._model.template_geometry(
            values, self.template_sigma8, self._fiducial_growth_rate
        )


class ExternalPower:
    """The same, from `function(k, ells, **parameters)`."""

    prior_means = prior_widths = np.empty(0)

    def __init__(
        self, function: Callable[..., Any], options: Options, k: Array, ells: tuple[int, ...]
    ) -> None:
        self._function, self._k, self._ells = function, k, ells
        if options.has_analytic_connected:
            self._b1 = _number_or_argument(options, function, "b1", None)
            usual = growth_rate(options.z or 0.0, USUAL_OMEGA_M)
            self._growth_rate = _number_or_argument(options, function, "growth_rate", usual)

    def __call__(self, values: Mapping[str, float], slow: CosmologyState | None) -> Array:
        # A copy, because a refresh may use it after the function has reused its array.
        power = np.array(self._function(self._k, self._ells, **values), dtype=float)
        if power.shape != (len(self._ells), self._k.size):
            raise InputError(
                f"The external model returned shape {power.shape}. It must be (ell, k) = "
                f"{(len(self._ells), self._k.size)}, for the k and ells that it is given."
            )
        return power[None]

    def with_factors(
        self, values: Mapping[str, float], slow: CosmologyState | None
    ) -> tuple[Array, None]:
        return self(values, slow), None

    def linear_theory(
        self, values: Mapping[str, float], slow: CosmologyState | None
    ) -> LinearTheory:
        return LinearTheory(self._b1(values), self._growth_rate(values))


def _number_or_argument(
    options: Options, function: Callable[..., Any], name: str, default: float | None
) -> Callable[[Mapping[str, float]], float]:
    """An entry of `model_options` that is a number, or the name of the function's argument."""
    setting = unquoted((options.model_options or {}).get(name, default))
    arguments = dict(list(inspect.signature(function).parameters.items())[2:])
    if is_number(setting):
        return lambda values: setting
    if isinstance(setting, str) and setting in arguments:
        return lambda values: values.get(setting, arguments[setting].default)
    raise InputError(
        f"`connected: analytic` needs the external model's {name}. In `model_options`, set it to "
        f"a number, or to the name of one of the function's parameters. It is {setting!r}."
    )


def _model_settings(options: Options, model: type[Model]) -> dict[str, Any]:
    """`model_options`, where a number in quotes is a number if the model declares one."""
    arguments = dict(list(inspect.signature(model).parameters.items())[2:])
    _check_settings(options, list(arguments))
    settings = dict(options.model_options or {})
    for name, value in settings.items():
        argument = arguments[name]
        if is_number(argument.default) or argument.annotation in _NUMBER_TYPES:
            settings[name] = unquoted(value)
    return settings


def _check_settings(options: Options, known: list[str]) -> None:
    if unknown := [name for name in options.model_options or {} if name not in known]:
        raise InputError(
            f"`model_options`: the model {options.model} has no option {unknown[0]}. "
            f"It has: {', '.join(known) or 'none'}."
        )
