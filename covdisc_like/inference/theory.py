"""A model's unconvolved power, recomputing only the stages whose inputs have changed."""

import inspect
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from covdisc_like.data.layout import Layout
from covdisc_like.errors import InputError
from covdisc_like.inference.block import Factors
from covdisc_like.inference.broadband import broadband_terms
from covdisc_like.inference.options import Options
from covdisc_like.inference.parameters import ParameterSet
from covdisc_like.models.base import Geometry, Model
from covdisc_like.models.fiducial import Fiducial
from covdisc_like.models.linear import LinearPower, sharing_loops
from covdisc_like.numerics.arrays import Array
from covdisc_like.typed import is_number, unquoted

_EXTERNAL_K_LIMIT = 1.0
_NUMBER_TYPES = (int, float, float | None, "int", "float")
# In h/Mpc. Between these, an ordinary spectrum rises or is flat.
_LOWEST_K = np.geomspace(2e-4, 2e-3, 4)
# Enough for both ends of a dragging step, at a dozen redshifts.
_KEPT_TABLES = 32
_tables: OrderedDict[tuple[type[Model], str], Any] = OrderedDict()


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


def slow_state(
    model: Any, linear: LinearPower, geometry: Geometry, first: LinearPower | None = None
) -> SlowState:
    """`first` is another sample's spectrum in this cosmology, whose loops may serve this one."""
    linear = linear if first is None else sharing_loops(linear, first)
    return SlowState(shared_tables(model, linear), geometry, linear)


def k_limit(options: Options) -> float:
    """The highest k at which the model may be evaluated."""
    if options.model != "external":
        return options.model_traits.k_limit
    _check_settings(options, ["function", "k_max", "b1", "growth_rate"])
    limit = unquoted((options.model_options or {}).get("k_max", _EXTERNAL_K_LIMIT))
    if not is_number(limit) or limit <= 0:
        raise InputError(f"`model_options`: k_max must be a positive number, but is {limit!r}.")
    return limit


def is_steep(options: Options, parameters: ParameterSet, fiducial: Fiducial) -> bool:
    """Whether the power may diverge towards k = 0, as it does with local non-Gaussianity.

    Ours do not. A user's class is tried, away from its default values. A function cannot be.
    """
    if parameters.model is None or ":" not in options.model:
        return parameters.model is None
    model = parameters.model(_LOWEST_K, (0, 2, 4), **_model_settings(options, parameters.model))
    own = parameters.model.nuisance_parameters(options.model_options or {})
    values = {name: p.value + (p.step or 1.0) for name, p in own.items()}
    tables = shared_tables(parameters.model, fiducial.linear)
    with np.errstate(all="ignore"):
        power = model.power(model.project(tables, Geometry(fiducial.growth_rate, 1.0, 1.0)), values)
    return bool(abs(power[0, 0]) > 1.5 * abs(power[0, 1]))


class ModelPower:
    """Calling it gives the terms that a Gaussian compares with the data, and any factors of them.

    The pulls are the marginalised parameters, then the terms of any `broadband`, which spans the
    points of the `layout`.
    """

    def __init__(
        self,
        options: Options,
        fiducial: Fiducial,
        k: Array,
        ells: tuple[int, ...],
        parameters: ParameterSet,
        layout: Layout,
    ) -> None:
        assert parameters.model is not None
        self._model = parameters.model(k, ells, **_model_settings(options, parameters.model))
        if options.has_analytic_connected and self._model.is_reconstructed:
            raise InputError(
                "`connected: analytic` describes galaxies before reconstruction, which removes "
                "much of that coupling. Remove it, or give a part that was measured from, or "
                "fitted to, reconstructed catalogues."
            )
        self._must_offer_bias = options.needs_bias
        self.broadband = np.empty((0, len(ells), k.size))
        if options.fit == "template":
            self._template_tables = shared_tables(parameters.model, fiducial.linear)
            self._sigma8_and_growth = fiducial.linear.sigma8, fiducial.growth_rate
            if self._model.is_standard_ruler:
                self.broadband = broadband_terms(layout, fiducial.linear, k, ells)
        # The last two projections, each after its tables and geometry: dragging alternates.
        self._recent = self._older = (None, None, None)

        self._linear = tuple(name.removeprefix(options.prefix) for name in parameters.marginalised)
        priors = np.reshape([p.gaussian or () for p in parameters.marginalised.values()], (-1, 2))
        means, widths = priors.T
        self._to_pulls = np.block([[np.zeros((len(priors), 1)), np.diag(widths)], [1.0, means]])
        # Factors change the last bits of a result, which are the seed of any draw.
        self._may_factor = not options.draw_marginalised and not len(self.broadband)

    def __call__(
        self, values: Mapping[str, float], slow: CosmologyState | None
    ) -> tuple[Array, Factors | None]:
        model, linear = self._model, self._linear
        if slow is None:
            geometry = model.template_geometry(values, *self._sigma8_and_growth)
            projected = self.project(self._template_tables, geometry)
        elif isinstance(slow, ProjectedState):
            projected = slow.projected
        else:
            projected = self.project(slow.tables, slow.geometry)
        if not linear:
            terms = model.power(projected, values)[None]
        elif self._may_factor and (rows := model.linear_coefficients(values, linear)) is not None:
            coefficients = self._to_pulls.dot(rows)
            terms = coefficients.dot(projected).reshape(-1, *self.broadband.shape[1:])
            return terms, Factors(coefficients, projected)
        else:
            terms = model.linear_terms(projected, values, linear)
            terms = self._to_pulls.dot(terms.reshape(len(terms), -1)).reshape(terms.shape)
        if len(self.broadband):
            terms = np.concatenate([terms[:-1], self.broadband, terms[-1:]])
        return terms, None

    def project(self, tables: Any, geometry: Geometry) -> Any:
        """The model's `project`, unless one of the last two calls had the same arguments."""
        if geometry != self._recent[1] or tables is not self._recent[0]:
            if geometry != self._older[1] or tables is not self._older[0]:
                self._older = (tables, geometry, self._model.project(tables, geometry))  # type: ignore[assignment]
            self._recent, self._older = self._older, self._recent
        return self._recent[2]

    def offers_bias(self) -> bool:
        """Whether it has a `theory`. A broadband hides the bias."""
        try:
            self._model.linear_bias({name: p.value for name, p in self._model.parameters.items()})
        except InputError:
            if self._must_offer_bias:
                raise
            return False
        return not len(self.broadband)

    def theory(self, values: Mapping[str, float], slow: CosmologyState | None) -> LinearTheory:
        b1 = self._model.linear_bias(values)
        if slow is None:
            geometry = self._model.template_geometry(values, *self._sigma8_and_growth)
            return LinearTheory(b1, geometry.growth_rate)
        return LinearTheory(b1, slow.growth_rate, slow.linear)


class ExternalPower:
    """The same, from `function(k, ells, **parameters)`."""

    broadband = ()

    def __init__(
        self,
        options: Options,
        fiducial: Fiducial,
        k: Array,
        ells: tuple[int, ...],
        function: Callable[..., Any],
    ) -> None:
        self._options, self._fiducial = options, fiducial
        self._function, self._k, self._ells = function, k, ells

    def __call__(self, values: Mapping[str, float], slow: Any) -> tuple[Array, None]:
        # A copy, because a refresh may use it after the function has reused its array.
        power = np.array(self._function(self._k, self._ells, **values), dtype=float)
        if power.shape != (len(self._ells), self._k.size):
            raise InputError(
                f"The external model returned shape {power.shape}. It must be (ell, k) = "
                f"{(len(self._ells), self._k.size)}, for the k and ells that it is given."
            )
        return power[None], None

    def offers_bias(self) -> bool:
        """`model_options` gives b1 and f, each as a number or as the name of an argument."""
        settings = {
            "growth_rate": self._fiducial.growth_rate,
            **(self._options.model_options or {}),
        }
        if "b1" not in settings and not self._options.needs_bias:
            return False
        arguments = list(inspect.signature(self._function).parameters.values())[2:]
        defaults = {argument.name: argument.default for argument in arguments}
        self._sources = []
        for name in ("b1", "growth_rate"):
            setting = unquoted(settings.get(name))
            if not (is_number(setting) or (isinstance(setting, str) and setting in defaults)):
                raise InputError(
                    f"`connected: analytic` needs the external model's {name}. In `model_options`, "
                    "set it to a number, or to the name of one of the function's parameters. It is "
                    f"{setting!r}."
                )
            self._sources.append((setting, defaults.get(setting, setting)))
        return True

    def theory(self, values: Mapping[str, float], slow: Any) -> LinearTheory:
        b1, f = (values.get(name, otherwise) for name, otherwise in self._sources)
        return LinearTheory(b1, f)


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
