"""Which parameters a likelihood takes and gives, under the names that the sampler sees."""

import importlib
import inspect
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from covdisc_like.errors import InputError
from covdisc_like.inference.options import Options
from covdisc_like.models.base import GROWTH_AND_ALPHAS, Parameter
from covdisc_like.typed import is_pair, unquoted

TEMPLATE_PARAMETERS = GROWTH_AND_ALPHAS
DIAGNOSTICS = {"true_chi2": r"\chi^2", "ln_det_cov": r"\ln\det C"}


class ParameterSet:
    """A model's parameters, sorted into those sampled or fixed and those marginalised.

    `names` maps each input's name in the sampler to its name in the model. `defaults` holds the
    priors of the inputs, by sampler name; an external function's inputs have none. With
    `has_broadband`, further terms that have no names are integrated out.
    """

    def __init__(self, options: Options) -> None:
        self.model = options.model_class
        settings = options.model_options or {}
        own = dict(self.model.nuisance_parameters(settings)) if self.model else {}
        self.has_broadband = self.model is not None and self.model.is_standard_ruler
        if self.has_broadband:
            _check_standard_ruler(options)
        self.marginalised = _marginalised(options, own, has_broadband=self.has_broadband)
        groups = [(options.prefix, {n: p for n, p in own.items() if n not in self.marginalised})]
        template = {}
        if self.model and options.fit == "template":
            template = dict(self.model.template_parameters(settings))
        groups.insert(0, (options.template_prefix, template))
        self.of_template = [options.template_prefix + name for name in template]
        self.names = {prefix + name: name for prefix, group in groups for name in group}
        self.defaults = {
            prefix + name: replace(parameter, latex=_labelled(parameter.latex, prefix))
            for prefix, group in groups
            for name, parameter in group.items()
        }
        self.function = None if self.model else external_function(options)
        self.optional: set[str] = set()
        for argument in _extra_arguments(self.function):
            self.names[options.prefix + argument.name] = argument.name
            if argument.default is not argument.empty:
                self.optional.add(options.prefix + argument.name)
        labels = DIAGNOSTICS | {name: p.latex for name, p in self.marginalised.items()}
        self.derived = {
            options.prefix + name: _labelled(latex, options.prefix)
            for name, latex in labels.items()
        }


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


def _marginalised(
    options: Options, own: Mapping[str, Parameter], *, has_broadband: bool
) -> dict[str, Parameter]:
    linear = {name: p for name, p in own.items() if p.linear}
    chosen: Any = options.marginalise or {}
    if chosen is True:
        chosen = [name for name, p in linear.items() if p.gaussian]
        if not chosen and not has_broadband:
            raise InputError(f"`marginalise`: the model {options.model} has no linear parameters.")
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


def _labelled(latex: str, prefix: str) -> str:
    tag = prefix.strip("_").replace("_", r"\,")
    return rf"{{{latex}}}^\mathrm{{{tag}}}" if tag else latex
