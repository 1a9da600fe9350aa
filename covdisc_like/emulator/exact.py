"""A Cobaya input under its exact codes: the parts that an emulator replaces, and their output."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from cobaya.model import Model, as_requirement_list

from covdisc_like.emulator.nest import flattened, skeleton
from covdisc_like.errors import InputError
from covdisc_like.inference.cosmology import LINEAR_K, Cosmology
from covdisc_like.inference.likelihood import SampleLikelihood
from covdisc_like.io.paths import PathLike
from covdisc_like.models.base import Geometry
from covdisc_like.models.linear import LinearPower, sharing_loops
from covdisc_like.numerics.arrays import Array
from covdisc_like.samplers.cobaya_theory import CosmologyStage
from covdisc_like.tasks.fit import load_model, own_likelihoods


@dataclass(frozen=True, eq=False)
class ExactPoint:
    """What the exact codes give at one cosmology."""

    parameters: Array  # the sampled cosmological ones
    linear: Array  # (sample, LINEAR_K)
    geometry: Array  # (sample, 3)
    terms: Array  # the real numbers that `project` returns, for one sample after another
    skeleton: str  # a digest of the rest of what it returns
    derived: Array
    other_loglike: Array  # one number: the sum over the likelihoods that are not direct fits

    def cosmology(self, sample: int, amplitude: float = 1.0) -> Cosmology:
        """Of the sample at this place, with its linear spectrum multiplied by `amplitude`."""
        linear = LinearPower(LINEAR_K, amplitude * self.linear[sample])
        linear = sharing_loops(linear, LinearPower(LINEAR_K, self.linear[0])) if sample else linear
        return Cosmology(linear, Geometry(*self.geometry[sample].tolist()))


def direct_samples(model: Model) -> dict[str, SampleLikelihood]:
    """The samples with `fit: direct`, by the name of the component that feeds each."""
    stages = model.theory.items()
    return {name: stage.core for name, stage in stages if isinstance(stage, CosmologyStage)}


def cosmological_parameters(model: Model) -> list[str]:
    """The sampled parameters that any direct fit's linear spectrum or distances depend on."""
    return [
        name
        for name, components in model.sampled_dependence.items()
        if any(isinstance(component, CosmologyStage) for component in components)
    ]


class ExactInput:
    """An input with direct fits. Calling it runs the exact codes.

    `names` are its cosmological parameters, which stand at `places` among the sampled ones.
    `kept_for` gives, for each other component that needs a theory code, what it needs. `derived`
    are the outputs of the theory codes that the emulator is to give.
    """

    def __init__(self, path: PathLike) -> None:
        model, self.source = load_model(path)
        self.model = model
        self.samples = direct_samples(model)
        if not self.samples:
            raise InputError(f"{path} has no sample with `fit: direct`, so nothing to emulate.")
        if any(model.theory[name].is_emulated for name in self.samples):
            raise InputError(
                f"{path} uses an emulator already. Give the input with camb or classy."
            )
        self.names = cosmological_parameters(model)
        if not self.names:
            raise InputError(f"{path} samples no cosmological parameter, so nothing to emulate.")
        self.sampled = list(model.parameterization.sampled_params())
        self.places = [self.sampled.index(name) for name in self.names]
        self.bounds = np.transpose([pdf.support() for pdf in model.prior.pdf])

        self.direct = {}
        for name, likelihood in own_likelihoods(model).items():
            likelihood.core.held = likelihood.core.initial
            if likelihood.core in self.samples.values():
                self.direct[name] = likelihood
        self.codes = {name: model.theory[name] for name in self.source.info["theory"]}
        self.derived = self._of_codes("output_params")
        self.kept_for = self._needs_of_others()
        if all(need in self.derived for needs in self.kept_for.values() for need in needs):
            self.kept_for = {}
        for needs in self.kept_for.values():
            self.derived = [name for name in self.derived if name not in needs]

    def __call__(self, point: Array) -> ExactPoint | None:
        """At these values of all the sampled parameters. None if a code or a likelihood fails."""
        loglikes, _ = self.model.loglikes(point, as_dict=True)
        if not np.isfinite(list(loglikes.values())).all():
            return None
        states = [self.model.provider.get_result(name) for name in self.samples]
        projected = [
            core.projected(Cosmology(state.linear, state.geometry))
            for core, state in zip(self.samples.values(), states, strict=True)
        ]
        outputs: dict[str, Any] = {}
        for component in self.model.theory.values():
            outputs |= component.current_derived
        for name in self.derived:
            if outputs[name] is None or not np.isfinite(outputs[name]):
                raise InputError(
                    f"The derived parameter {name} is {outputs[name]} at {self.described(point)}, "
                    "so it cannot be emulated. Remove it from `params`."
                )
        return ExactPoint(
            parameters=point[self.places],
            linear=np.array([state.linear.power for state in states]),
            geometry=np.array([state.geometry for state in states]),
            terms=flattened(projected),
            skeleton=skeleton(projected),
            derived=np.array([outputs[name] for name in self.derived], dtype=float),
            other_loglike=np.array([sum(loglikes[n] for n in loglikes if n not in self.direct)]),
        )

    def described(self, point: Array) -> str:
        return ", ".join(f"{self.sampled[place]} = {point[place]:.5g}" for place in self.places)

    def code_inputs(self, point: Array) -> dict[str, float]:
        """The parameters that the theory codes take, less any that only other likelihoods need."""
        parameterization = self.model.parameterization
        values = parameterization.to_input(point)
        unrelated = set(self.sampled) - set(self.names)
        return {
            name: float(values[name])
            for name in self._of_codes("input_params")
            if not unrelated & {name, *parameterization.input_dependencies.get(name, ())}
        }

    def _of_codes(self, option: str) -> list[str]:
        lists = [code.get_attr_list_with_helpers(option) for code in self.codes.values()]
        return list(dict.fromkeys(name for names in lists for name in names))

    def _needs_of_others(self) -> dict[str, list[str]]:
        others = {n: like for n, like in self.model.likelihood.items() if n not in self.direct}
        needs = {
            name: [
                requirement.name
                for requirement in as_requirement_list(likelihood.get_requirements())
                if requirement.name not in self.model.input_params
            ]
            for name, likelihood in others.items()
        }
        return {name: products for name, products in needs.items() if products}
