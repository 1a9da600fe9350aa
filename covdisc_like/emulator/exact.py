"""A Cobaya input under its exact codes: the parts that an emulator replaces, and their output."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from cobaya.theory import Theory

from covdisc_like.emulator.components import (
    column_name,
    cosmological_parameters,
    direct_samples,
    feeding_components,
    feeding_inputs,
    needs_from,
)
from covdisc_like.emulator.nest import flattened, skeleton
from covdisc_like.errors import InputError
from covdisc_like.inference.cosmology import LINEAR_K, Cosmology
from covdisc_like.io.paths import PathLike
from covdisc_like.models.base import Geometry
from covdisc_like.models.linear import LinearPower, sharing_loops
from covdisc_like.numerics.arrays import Array
from covdisc_like.tasks.cobaya_input import own_likelihoods
from covdisc_like.tasks.fit import load_model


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


class ExactInput:
    """An input with direct fits. Calling it runs the exact codes.

    `names` are its cosmological parameters, which stand at `places` among the sampled ones.
    `codes` are the theories that the direct fits depend on, which the emulator replaces.
    `kept_for` gives, for each other component that needs a code to run, what it needs. `derived`
    are the outputs of the codes that the emulator is to give.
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
        for names in (model.likelihood, model.prior.external):
            if len({column_name(name) for name in names}) < len(names):
                raise InputError(
                    f"{path}: a chain's columns cannot hold spaces, * or ?, so the names "
                    f"{', '.join(map(repr, names))} must differ by more than those."
                )
        self.sampled = list(model.parameterization.sampled_params())
        self.places = [self.sampled.index(name) for name in self.names]
        self.bounds = np.transpose([pdf.support() for pdf in model.prior.pdf])

        self.direct = {}
        for name, likelihood in own_likelihoods(model).items():
            likelihood.core.held = likelihood.core.initial
            if likelihood.core in self.samples.values():
                self.direct[name] = likelihood
        feeding = feeding_components(model)
        theories = {name: model.theory[name] for name in self.source.info["theory"]}
        self.codes = {name: code for name, code in theories.items() if code in feeding}
        self.derived = [
            name
            for code in self.codes.values()
            for name in code.get_attr_list_with_helpers("output_params")
        ]
        self.kept_for = self._needs_of_others(feeding)
        if all(need in self.derived for needs in self.kept_for.values() for need in needs):
            self.kept_for = {}
        else:
            # The codes go on giving what any component takes from them, and what they declare.
            declared = [getattr(code, "params", None) or () for code in self.codes.values()]
            still_exact = model.requires_derived.union(*declared)
            self.derived = [name for name in self.derived if name not in still_exact]

    def __call__(self, point: Array) -> ExactPoint | None:
        """At these values of all the sampled parameters. None if a code or a likelihood fails."""
        loglikes, _ = self.model.loglikes(point, as_dict=True)
        if not np.isfinite(list(loglikes.values())).all():
            return None
        states = [self.model.provider.get_result(name) for name in self.samples]
        projected = [
            core.block.projected(Cosmology(state.linear, state.geometry))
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
        """The parameters that the codes take."""
        values = self.model.parameterization.to_input(point)
        return {name: float(values[name]) for name in feeding_inputs(self.model)}

    def _needs_of_others(self, feeding: set[Theory]) -> dict[str, list[str]]:
        needs = {
            name: needs_from(self.model, component, feeding)
            for name, component in (*self.model.theory.items(), *self.model.likelihood.items())
            if component not in feeding and name not in self.samples and name not in self.direct
        }
        return {name: products for name, products in needs.items() if products}
