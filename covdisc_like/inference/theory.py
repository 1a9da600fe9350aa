"""A model's unconvolved power, recomputing only the stages whose inputs have changed."""

import inspect
from collections import OrderedDict
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.inference.options import Options
from covdisc_like.inference.parameters import ParameterSet
from covdisc_like.models.base import Geometry, Model
from covdisc_like.models.linear import LinearPower
from covdisc_like.models.template import read_template
from covdisc_like.numerics.arrays import Array
from covdisc_like.typed import is_number, unquoted

_EXTERNAL_K_LIMIT = 1.0
# Enough for both ends of a dragging step, at a dozen redshifts.
_KEPT_TABLES = 32
_tables: OrderedDict[tuple[type[Model], str], Any] = OrderedDict()
# Tables, a geometry, and the model's projection of the one for the other.
_Projected = tuple[Any, Geometry | None, Any]


class SlowState(NamedTuple):
    """All that a direct fit needs from the cosmology."""

    tables: Any
    geometry: Geometry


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
    _check_settings(options, ["function", "k_max"])
    limit = unquoted(settings.get("k_max", _EXTERNAL_K_LIMIT))
    if not is_number(limit) or limit <= 0:
        raise InputError(f"`model_options`: k_max must be a positive number, but is {limit!r}.")
    return limit


class ModelPower:
    """Calling it gives the terms that a Gaussian compares with the data."""

    def __init__(
        self, options: Options, parameters: ParameterSet, k: Array, ells: tuple[int, ...]
    ) -> None:
        assert parameters.model is not None
        self._model = parameters.model(k, ells, **_model_settings(options, parameters.model))
        self._template_tables = None
        if options.fit == "template":
            template = read_template(options.template, z=options.z or 0, cache=options.cache)
            self.template_sigma8 = template.sigma8
            self._template_tables = shared_tables(parameters.model, template)
        # The last two projections, since dragging alternates between two.
        self._recent: _Projected = (None, None, None)
        self._older: _Projected = (None, None, None)

        self._linear = tuple(parameters.marginalised)
        priors = np.reshape([p.gaussian or () for p in parameters.marginalised.values()], (-1, 2))
        self.prior_means, self.prior_widths = priors.T
        self._to_pulls = np.block(
            [[np.zeros((len(priors), 1)), np.diag(self.prior_widths)], [1.0, self.prior_means]]
        )

    def __call__(self, values: Mapping[str, float], slow: SlowState | None) -> Array:
        if slow is not None:
            tables, geometry = slow
        elif self._template_tables is None:
            raise InputError("A direct fit needs the cosmology at every point.")
        else:
            tables = self._template_tables
            growth_rate = values["fsigma8"] / self.template_sigma8
            geometry = Geometry(growth_rate, values["alpha_par"], values["alpha_perp"])
        if geometry != self._recent[1] or tables is not self._recent[0]:
            if geometry != self._older[1] or tables is not self._older[0]:
                self._older = (tables, geometry, self._model.project(tables, geometry))
            self._recent, self._older = self._older, self._recent
        projected = self._recent[2]
        if not self._linear:
            return self._model.power(projected, values)[None]
        terms = self._model.linear_terms(projected, values, self._linear)
        return self._to_pulls.dot(terms.reshape(len(terms), -1)).reshape(terms.shape)


class ExternalPower:
    """The same, from `function(k, ells, **parameters)`."""

    prior_means = prior_widths = np.empty(0)

    def __init__(self, function: Callable[..., Any], k: Array, ells: tuple[int, ...]) -> None:
        self._function, self._k, self._ells = function, k, ells

    def __call__(self, values: Mapping[str, float], slow: SlowState | None) -> Array:
        # A copy, because a refresh may use it after the function has reused its array.
        power = np.array(self._function(self._k, self._ells, **values), dtype=float)
        if power.shape != (len(self._ells), self._k.size):
            raise InputError(
                f"The external model returned shape {power.shape}. It must be (ell, k) = "
                f"{(len(self._ells), self._k.size)}, for the k and ells that it is given."
            )
        return power[None]


def _model_settings(options: Options, model: type[Model]) -> dict[str, Any]:
    """`model_options`, where a number in quotes is a number if the model declares one."""
    arguments = dict(list(inspect.signature(model).parameters.items())[2:])
    _check_settings(options, list(arguments))
    settings = dict(options.model_options or {})
    for name, value in settings.items():
        argument = arguments[name]
        if is_number(argument.default) or argument.annotation in (int, float, "int", "float"):
            settings[name] = unquoted(value)
    return settings


def _check_settings(options: Options, known: list[str]) -> None:
    if unknown := [name for name in options.model_options or {} if name not in known]:
        raise InputError(
            f"`model_options`: the model {options.model} has no option {unknown[0]}. "
            f"It has: {', '.join(known) or 'none'}."
        )
