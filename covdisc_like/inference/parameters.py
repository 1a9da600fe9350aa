"""Which parameters a likelihood takes and gives, under the names that the sampler sees."""

import importlib
import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from typing import Any

from covdisc_like.errors import InputError
from covdisc_like.inference.options import Options
from covdisc_like.models.base import Parameter
from covdisc_like.typed import is_pair, unquoted

DIAGNOSTICS = {"true_chi2": Parameter(0, r"\chi^2"), "ln_det_cov": Parameter(0, r"\ln\det C")}


class ParameterSet:
    """A model's parameters, sorted into those sampled or fixed and those marginalised.

    `names` maps each input's name in the sampler to its name in the model. `defaults` holds the
    priors of the inputs, and `marginalised` the rest, by sampler name. An external function's
    have no priors. Linear parameters among the names that will be `given` are inputs in any case.
    """

    def __init__(self, options: Options, given: Collection[str] = ()) -> None:
        self.model = options.model_class
        settings, prefix = options.model_options or {}, options.prefix
        own = dict(self.model.nuisance_parameters(settings)) if self.model else {}
        if self.model and self.model.is_standard_ruler:
            _check_standard_ruler(options)
        linear = {n: p for n, p in _marginalised(options, own).items() if prefix + n not in given}
        self.marginalised = _prefixed(linear, prefix)
        own |= {
            n: Parameter(own[n].value, own[n].latex) for n in own.keys() & options.inert_parameters
        }
        own = {name: parameter for name, parameter in own.items() if name not in linear}
        template = {}
        if self.model and options.fit == "template":
            template = dict(self.model.template_parameters(settings))
        self.of_template = [options.template_prefix + name for name in template]
        self.defaults = _prefixed(template, options.template_prefix) | _prefixed(own, prefix)
        self.names = dict(zip(self.defaults, [*template, *own], strict=True))
        self.function = None if self.model else external_function(options)
        arguments = _extra_arguments(self.function)
        self.names |= {prefix + argument.name: argument.name for argument in arguments}
        self.optional = {prefix + a.name for a in arguments if a.default is not a.empty}
        outputs = _prefixed(DIAGNOSTICS, prefix) | self.marginalised
        self.derived = {name: parameter.latex for name, parameter in outputs.items()}


def external_function(options: Options) -> Callable[..., Any] | None:
    """The callable that `model_options.function` is or names, if any."""
    function = (options.model_options or {}).get("function")
    if isinstance(function, str):
        module, _, attribute = function.partition(":")
        try:
            function = getattr(importlib.import_module(module), attribute)
        except (ImportError, AttributeError, TypeError, ValueError) as error:
            raise InputError(
                f'`model_options`: the function "{function}" did not import ({error}). Write it '
                'as "package.module:function".'
            ) from error
    if function is not None and not callable(function):
        raise InputError(f"`model_options`: function must be callable, but is {function!r}.")
    return function


def _extra_arguments(function: Callable[..., Any] | None) -> list[inspect.Parameter]:
    if function is None:
        return []
    arguments = list(inspect.signature(function).parameters.values())
    if len(arguments) < 2 or any(a.kind in (a.VAR_POSITIONAL, a.VAR_KEYWORD) for a in arguments):
        raise InputError(
            "`model_options`: the function must take k, ells and then each parameter by name, "
            f"but takes {inspect.signature(function)}."
        )
    return arguments[2:]


def _check_standard_ruler(options: Options) -> None:
    if options.fit == "direct":
        raise InputError(
            f"`model: {options.model}` measures distances over the sound horizon with a fixed "
            "template. Remove `fit: direct`, and compare its alphas with your cosmology's."
        )
    if options.correction == "sellentin-heavens":
        raise InputError(
            f"`model: {options.model}` integrates out its broadband, which needs a Gaussian "
            "likelihood. Use `correction: hartlap`."
        )


def _marginalised(options: Options, own: Mapping[str, Parameter]) -> dict[str, Parameter]:
    linear = {name: p for name, p in own.items() if p.linear}
    chosen: Any = options.marginalise or {}
    if chosen is True:
        chosen = [n for n, p in linear.items() if p.gaussian and n not in options.inert_parameters]
        if not chosen and not options.model_traits.is_standard_ruler:
            raise InputError(
                f"`marginalise`: the model {options.model} has no linear parameters that change a "
                f"{options.measured}. Remove the option."
            )
    if isinstance(chosen, list | tuple) and all(isinstance(name, str) for name in chosen):
        chosen = dict.fromkeys(chosen)
    if not isinstance(chosen, Mapping):
        raise InputError(f"`marginalise` must be true, a list or a mapping, but is {chosen!r}.")
    marginalised = {}
    for name, prior in chosen.items():
        if name not in linear:
            raise InputError(
                f"`marginalise`: {name} does not enter the model {options.model} linearly. Those "
                f"that do, named without the prefix: {', '.join(linear) or 'none'}."
            )
        gaussian = linear[name].gaussian if prior is None else unquoted(prior)
        if gaussian is None or not is_pair(gaussian) or gaussian[1] <= 0:
            raise InputError(
                f"`marginalise`: {name} needs a prior [mean, standard deviation], but has {prior}."
            )
        marginalised[name] = replace(linear[name], gaussian=(gaussian[0], gaussian[1]))
    return marginalised


def _prefixed(group: Mapping[str, Parameter], prefix: str) -> dict[str, Parameter]:
    """Under a sample's own names and labels."""
    tag = prefix.strip("_").replace("_", r"\,")
    return {
        prefix + name: replace(p, latex=rf"{{{p.latex}}}^\mathrm{{{tag}}}" if tag else p.latex)
        for name, p in group.items()
    }
