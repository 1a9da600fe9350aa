"""Which parts of a Cobaya model feed its direct fits, and what the other parts need of them.

Cobaya works this out for its caches, and keeps it only in attributes with an underscore.
"""

import re

from cobaya.model import Model, as_requirement_list
from cobaya.theory import Theory

from covdisc_like.inference.likelihood import SampleLikelihood
from covdisc_like.samplers.cobaya_theory import CosmologyStage


def column_name(name: str) -> str:
    """A likelihood's or a prior's name, as Cobaya and GetDist can read it back from a chain."""
    return re.sub(r"[\s*?]", "_", name)


def direct_samples(model: Model) -> dict[str, SampleLikelihood]:
    """The samples with `fit: direct`, by the name of the component that feeds each."""
    stages = model.theory.items()
    return {name: stage.core for name, stage in stages if isinstance(stage, CosmologyStage)}


def feeding_components(model: Model) -> set[Theory]:
    """Those that any direct fit's linear spectrum or distances come from, at any remove."""
    return set().union(*(model._dependencies[model.theory[n]] for n in direct_samples(model)))


def feeding_inputs(model: Model) -> list[str]:
    """The input parameters of those components, whether sampled, fixed or computed."""
    by_component = zip(model._component_order, model._params_of_dependencies, strict=True)
    fed = [names for component, names in by_component if isinstance(component, CosmologyStage)]
    return [name for name in model.input_params if any(name in names for names in fed)]


def cosmological_parameters(model: Model) -> list[str]:
    """The sampled parameters that those inputs depend on."""
    inputs = set(feeding_inputs(model))
    dependents = model.parameterization.sampled_input_dependence()
    return [name for name, others in dependents.items() if inputs & {name, *others}]


def needs_from(model: Model, component: Theory, providers: set[Theory]) -> list[str]:
    """The results and derived parameters that a component takes from any of these `providers`."""
    requirements = list(as_requirement_list(component.get_requirements()))
    for request in list(model._must_provide[component]):  # what it is asked for may add more
        further = component.must_provide(**{request.name: request.options})
        requirements += as_requirement_list(further or [])
    names = [*(each.name for each in requirements), *(getattr(component, "params", None) or ())]
    provider_of = model.provider.requirement_providers
    return [name for name in dict.fromkeys(names) if provider_of.get(name) in providers]
