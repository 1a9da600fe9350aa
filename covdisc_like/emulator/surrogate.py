"""The fast stand-in for the Boltzmann code, the loop integrals and the projection."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from covdisc_like.emulator.exact import ExactPoint
from covdisc_like.emulator.nest import Rebuilder, flattened
from covdisc_like.emulator.regression import CompressedFunctions, GaussianBasis, SmoothFunctions
from covdisc_like.errors import InputError
from covdisc_like.inference.cosmology import LINEAR_K
from covdisc_like.inference.likelihood import SampleLikelihood
from covdisc_like.inference.theory import ProjectedState
from covdisc_like.models.linear import HORIZON_K, LinearPower
from covdisc_like.numerics.arrays import Array

# A sample's amplitude is the geometric mean of its linear power on these scales.
_IN_AMPLITUDE = (LINEAR_K > 0.05) & (LINEAR_K < 0.3)
# The powers of it that a term may go as: a constant, tree level, and one loop.
_POWERS = np.arange(3.0)
_PROBE_AMPLITUDE = 1.05
# Below the horizon the spectrum may change abruptly with the parameters, and no survey sees it.
_INSIDE_HORIZON = LINEAR_K >= HORIZON_K


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The outputs of the exact codes, as smooth functions of the cosmological parameters.

    Each of the `terms` is divided by a power of its sample's amplitude. `factor_places` gives that
    power's place in a flattened table (sample, power). `scalar_weights` gives the logarithm of each
    sample's amplitude, and then the growth rate of each.
    """

    basis: GaussianBasis
    terms: CompressedFunctions
    factor_places: np.ndarray
    ln_linear: CompressedFunctions
    scalar_weights: Array
    derived: SmoothFunctions
    other_loglike: SmoothFunctions

    @classmethod
    def through(cls, points: Sequence[ExactPoint], factor_places: np.ndarray) -> Self:
        if len({point.skeleton for point in points}) > 1:
            raise InputError(
                "The shapes, whole numbers or text that the model's `project` returns change with "
                "the cosmology, so it cannot be emulated. Only its real numbers may change."
            )
        ln_linear = np.log([point.linear for point in points])
        ln_amplitude = ln_linear[..., _IN_AMPLITUDE].mean(axis=-1)
        ln_amplitude -= ln_amplitude[0]
        factors = np.exp(ln_amplitude[..., None] * _POWERS).reshape(len(points), -1)
        terms = np.array([point.terms for point in points]) / factors[:, factor_places]
        if not np.isfinite(terms).all():
            raise InputError("The model's `project` returns NaN or infinity.")
        scalars = np.hstack([ln_amplitude, [point.geometry[:, 0] for point in points]])
        parameters = np.array([point.parameters for point in points])
        basis = GaussianBasis.likeliest(parameters, np.hstack([scalars, terms]))
        inside_horizon = ln_linear[..., _INSIDE_HORIZON].reshape(len(points), -1)
        return cls(
            basis=basis,
            terms=CompressedFunctions.through(basis, terms),
            factor_places=factor_places,
            ln_linear=CompressedFunctions.through(basis, inside_horizon),
            scalar_weights=basis.weights(scalars),
            derived=SmoothFunctions.through(parameters, np.array([p.derived for p in points])),
            other_loglike=SmoothFunctions.through(
                parameters, np.array([point.other_loglike for point in points])
            ),
        )


def amplitude_factor_places(samples: Sequence[SampleLikelihood], point: ExactPoint) -> np.ndarray:
    """`Surrogate.factor_places`, from how the models respond to a stronger linear spectrum."""
    places = []
    for index, core in enumerate(samples):
        plain, raised = (
            flattened(core.projected(point.cosmology(index, amplitude)))
            for amplitude in (1.0, _PROBE_AMPLITUDE)
        )
        misses = np.abs(raised - plain * _PROBE_AMPLITUDE ** _POWERS[:, None])
        places.append(index * _POWERS.size + misses.argmin(axis=0))
    return np.concatenate(places)


class Predictor:
    """Calling it with the cosmological parameters gives the state of each sample.

    `examples` holds a result of each sample's `project`, by name and in the surrogate's order.
    """

    def __init__(self, surrogate: Surrogate, examples: Mapping[str, object]) -> None:
        self.surrogate, self._names = surrogate, list(examples)
        self._rebuild = Rebuilder(list(examples.values()))

    def __call__(self, parameters: Array) -> dict[str, ProjectedState]:
        surrogate, count = self.surrogate, len(self._names)
        features = surrogate.basis(parameters)
        scalars = features.dot(surrogate.scalar_weights)
        terms = surrogate.terms(features)
        terms *= np.exp(scalars[:count, None] * _POWERS).take(surrogate.factor_places)
        growth_rates = scalars[count:].tolist()
        states = {}
        for index, projected in enumerate(self._rebuild(terms)):
            linear = _DeferredLinearPower(partial(self._linear_power, features, index))
            states[self._names[index]] = ProjectedState(projected, growth_rates[index], linear)
        return states

    def exact_states(self, point: ExactPoint) -> dict[str, ProjectedState]:
        """The states that a perfect prediction would hold."""
        states = {}
        for index, projected in enumerate(self._rebuild(point.terms)):
            linear, geometry = point.cosmology(index)
            states[self._names[index]] = ProjectedState(projected, geometry.growth_rate, linear)
        return states

    def _linear_power(self, features: Array, sample: int) -> Array:
        return np.exp(self.surrogate.ln_linear(features).reshape(len(self._names), -1)[sample])


class _DeferredLinearPower(LinearPower):
    """Computed when it is first read. Few steps of a chain refresh the covariance and need it."""

    k = LINEAR_K[_INSIDE_HORIZON]

    def __init__(self, compute: Callable[[], Array]) -> None:
        self._compute = compute

    @cached_property
    def power(self) -> Array:
        return self._compute()
