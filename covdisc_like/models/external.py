"""A power spectrum from the user's own function, or from a Cobaya theory."""

import inspect
from collections.abc import Callable, Mapping
from math import nan
from typing import Any, ClassVar

import numpy as np

from covdisc_like.errors import InputError, import_named
from covdisc_like.models.base import Geometry, Model, Parameter
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array
from covdisc_like.typed import is_number, unquoted


class OptionalArgument(Parameter):
    """One that has a default in the function, and so need not be given."""


class External(Model):
    """`function(k, ells, **parameters)`, up to `k_max`. Its parameters have no values or priors.

    For the analytic connected part, `b1` and `growth_rate` are numbers or names of parameters.
    """

    parameters: ClassVar[Mapping[str, Parameter]] = {}
    k_limit = 1.0

    def __init__(
        self,
        k: Array,
        ells: tuple[int, ...],
        *,
        function: Any = None,
        k_max: float = k_limit,
        b1: Any = None,
        growth_rate: Any = None,
    ) -> None:
        super().__init__(k, ells)
        if function is None:
            raise InputError("`model: external` needs `model_options: {function: ...}` here.")
        self._function = _callable(function)
        self._defaults = {argument.name: argument.default for argument in _arguments(function)}
        self._b1, self._growth_rate = unquoted(b1), unquoted(growth_rate)

    @classmethod
    def last_k(cls, settings: Mapping[str, Any]) -> float:
        limit = unquoted(settings.get("k_max", cls.k_limit))
        if not is_number(limit) or limit <= 0:
            raise InputError(f"`model_options`: k_max must be a positive number, but is {limit!r}.")
        return limit

    @classmethod
    def nuisance_parameters(cls, settings: Mapping[str, Any]) -> Mapping[str, Parameter]:
        return {
            each.name: (Parameter if each.default is each.empty else OptionalArgument)(
                nan, each.name
            )
            for each in _arguments(settings.get("function"))
        }

    @classmethod
    def template_parameters(cls, settings: Mapping[str, Any]) -> Mapping[str, Parameter]:
        return {}

    def template_geometry(
        self, params: Mapping[str, float], sigma8: float, fiducial_growth_rate: float
    ) -> Geometry:
        if self._growth_rate is None:
            return Geometry(fiducial_growth_rate, 1.0, 1.0)
        return Geometry(self._value("growth_rate", self._growth_rate, params), 1.0, 1.0)

    @classmethod
    def tabulate(cls, linear: LinearPower) -> None:
        return None

    def project(self, tables: None, geometry: Geometry) -> None:
        return None

    def power(self, projected: None, params: Mapping[str, float]) -> Array:
        # A copy, because a refresh may use it after the function has reused its array.
        power = np.array(self._function(self.k, self.ells, **params), dtype=float)
        if power.shape != (len(self.ells), self.k.size):
            raise InputError(
                f"The external model returned shape {power.shape}. It must be (ell, k) = "
                f"{(len(self.ells), self.k.size)}, for the k and ells that it is given."
            )
        return power

    def linear_bias(self, params: Mapping[str, float]) -> float:
        return self._value("b1", self._b1, params)

    def _value(self, name: str, setting: Any, params: Mapping[str, float]) -> float:
        if is_number(setting):
            return setting
        if isinstance(setting, str) and setting in self._defaults:
            return params.get(setting, self._defaults[setting])
        raise InputError(
            f"`connected: analytic` needs the external model's {name}. In `model_options`, set it "
            f"to a number, or to the name of one of the function's parameters. It is {setting!r}."
        )


def _callable(function: Any) -> Callable[..., Any]:
    if isinstance(function, str):
        function = import_named(function, what="`model_options`: the function", form="function")
    if not callable(function):
        raise InputError(f"`model_options`: function must be callable, but is {function!r}.")
    return function


def _arguments(function: Any) -> list[inspect.Parameter]:
    """Those after k and ells."""
    if function is None:
        return []
    signature = inspect.signature(_callable(function))
    arguments = list(signature.parameters.values())
    if len(arguments) < 2 or any(a.kind in (a.VAR_POSITIONAL, a.VAR_KEYWORD) for a in arguments):
        raise InputError(
            "`model_options`: the function must take k, ells and then each parameter by name, "
            f"but takes {signature}."
        )
    return arguments[2:]
