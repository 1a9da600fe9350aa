"""Which parameters a likelihood takes and gives, under the names that the sampler sees."""

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from covdisc_like.errors import InputError
from covdisc_like.inference.options import Options
from covdisc_like.models.base import Parameter
from covdisc_like.models.external import OptionalArgument
from covdisc_like.typed import is_pair, unquoted

DIAGNOSTICS = {"true_chi2": Parameter(0, r"\chi^2"), "ln_det_cov": Parameter(0, r"\ln\det C")}


class ParameterSet:
    """A model's parameters, sorted into those sampled or fixed and those marginalised.

    `priors` holds the inputs, and `marginalised` the rest, by sampler name. `names` maps each
    input's name in the sampler to its name in the model, and also has the `optional` ones. Linear
    parameters among the names that will be `given` are inputs in any case.
    """

    def __init__(self, options: Options, given: Collection[str] = ()) -> None:
        self.model = options.model_class
        settings, prefix = options.model_options or {}, options.prefix
        own = dict(self.model.nuisance_parameters(settings))
        if self.model.is_standard_ruler:
            _check_standard_ruler(options)
        inert = own.keys() & self.model.contact_terms if options.is_xi else set()
        linear = {
            n: p for n, p in _marginalised(options, own, inert).items() if prefix + n not in given
        }
        own |= {name: Parameter(own[name].value, own[name].latex) for name in inert}
        own = {name: parameter for name, parameter in own.items() if name not in linear}
        template = self.model.template_parameters(settings) if options.fit == "template" else {}
        self.of_template = _prefixed(template, options.template_prefix)
        inputs = self.of_template | _prefixed(own, prefix)
        self.names = dict(zip(inputs, [*template, *own], strict=True))
        self.optional = {name for name, p in inputs.items() if isinstance(p, OptionalArgument)}
        self.priors = {name: p for name, p in inputs.items() if name not in self.optional}
        self.marginalised = _prefixed(linear, prefix)
        self.derived = _prefixed(DIAGNOSTICS, prefix) | self.marginalised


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
    options: Options, own: Mapping[str, Parameter], inert: Collection[str]
) -> dict[str, Parameter]:
    """Of the model's `own` parameters. Those that are `inert` do not change the data."""
    linear = {name: p for name, p in own.items() if p.linear}
    chosen: Any = options.marginalise or {}
    if chosen is True:
        chosen = [n for n, p in linear.items() if p.gaussian and n not in inert]
        if not chosen and not options.model_class.is_standard_ruler:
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
