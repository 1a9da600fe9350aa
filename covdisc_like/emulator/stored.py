"""A trained emulator, with all that is needed to tell whether it suits an input."""

import json
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from cobaya.model import Model

from covdisc_like.emulator.archive import as_arrays
from covdisc_like.emulator.components import column_name, cosmological_parameters, direct_samples
from covdisc_like.emulator.exact import ExactInput, ExactPoint
from covdisc_like.emulator.nest import flattened, skeleton
from covdisc_like.emulator.region import Region
from covdisc_like.emulator.surrogate import Predictor, Surrogate
from covdisc_like.emulator.training import Round
from covdisc_like.errors import InputError
from covdisc_like.inference.likelihood import SampleLikelihood
from covdisc_like.io.cache import content_key
from covdisc_like.numerics.arrays import Array

# The model must still give the stored terms to this part of the largest: machines differ a little.
_SAME_TERMS = 1e-6


@dataclass(frozen=True, eq=False)
class StoredEmulator:
    """`reference` is the exact point at the best fit. `description` is the JSON of `facts`."""

    surrogate: Surrogate
    region: Region
    prior_bounds: Array  # (lower or upper, cosmological parameter)
    reference: ExactPoint
    description: str

    @classmethod
    def of(cls, exact: ExactInput, result: Round, peak: Array, **notes: Any) -> Self:
        """From the last round of a training about `peak`. The `notes` join the `facts`."""
        facts = {
            "parameters": exact.names,
            "derived": exact.derived,
            "code_inputs": exact.code_inputs(peak),
            "samples": {
                column_name(name): _sample_facts(core) for name, core in exact.samples.items()
            },
            "external_priors": [column_name(name) for name in exact.model.prior.external],
            "codes": {name: code.get_version() for name, code in exact.codes.items()},
            "other_theories": [n for n in exact.source.info["theory"] if n not in exact.codes],
            "n_points": result.n_points,
            "error": result.error,
            **notes,
        }
        bounds = exact.bounds[:, exact.places]
        return cls(result.surrogate, result.region, bounds, result.reference, json.dumps(facts))

    @cached_property
    def facts(self) -> dict[str, Any]:
        return json.loads(self.description)

    def digest(self) -> str:
        # The prefix keeps YAML from reading one such as 12e34 as a number.
        return "sha256-" + content_key(as_arrays(self).values())[:12]

    def predictor_for(self, model: Model) -> Predictor:
        """Refuse a model that the emulator was not made for, with the first difference found."""
        self._check_parameters(model)
        samples, trained = direct_samples(model), self.facts["samples"]
        if samples.keys() != trained.keys():
            raise InputError(f"its direct fits were {_sample_names(trained)}")
        examples = {}
        for index, (name, facts) in enumerate(trained.items()):
            for option, value in _sample_facts(samples[name]).items():
                if value != facts[option]:
                    was = "other points" if option == "data" else f"{option} = {facts[option]}"
                    raise InputError(f"{_sample_names([name])} had {was}")
            examples[name] = samples[name].block.projected(self.reference.cosmology(index))
        projected = list(examples.values())
        if skeleton(projected) != self.reference.skeleton or not np.allclose(
            flattened(projected),
            self.reference.terms,
            rtol=_SAME_TERMS,
            atol=_SAME_TERMS * np.median(np.abs(self.reference.terms)),
        ):
            raise InputError(
                "its models gave other numbers at the best fit, so their options, their "
                "multipoles or their code have changed"
            )
        return Predictor(self.surrogate, examples)

    def _check_parameters(self, model: Model) -> None:
        names, parameterization = self.facts["parameters"], model.parameterization
        if set(cosmological_parameters(model)) != set(names):
            raise InputError(f"its sampled cosmological parameters were {', '.join(names)}")
        sampled = list(parameterization.sampled_params())
        point = {name: pdf.median() for name, pdf in zip(sampled, model.prior.pdf, strict=True)}
        point |= dict(zip(names, self.reference.parameters, strict=True))
        values = parameterization.to_input(point)
        for name, value in self.facts["code_inputs"].items():
            if not np.isclose(values[name], value, rtol=1e-10, atol=0):
                raise InputError(f"{name} was {value:g} at the best fit, and is {values[name]:g}")

        # The points were drawn inside the prior, so a looser one would extrapolate.
        extents = self.region.ends()
        for name, (low, high), extent in zip(names, self.prior_bounds.T, extents.T, strict=True):
            lowest, highest = np.clip(model.prior.pdf[sampled.index(name)].support(), *extent)
            if lowest < low or highest > high:
                raise InputError(f"the prior of {name} ended at {low:g} and {high:g}")
        for name in self.facts["external_priors"]:
            if name not in model.prior.external:
                raise InputError(f"it had the prior {name}")


def _sample_facts(core: SampleLikelihood) -> dict[str, Any]:
    options = core.options
    return {
        "z": options.z,
        "fiducial_omega_m": options.fiducial_omega_m,
        "model": options.model,
        "data": content_key([core.block.data.astype(np.float32)]),
    }


def _sample_names(stages: Any) -> str:
    return ", ".join(name.removesuffix("_tables") for name in stages)
