"""The fast stand-in for the Boltzmann code, the loop integrals and the projection."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Self

import numpy as np

from covdisc_like.emulator.exact import ExactPoint
from covdisc_like.emulator.nest import Rebuilder, flattened
from covdisc_like.emulator.regression import GaussianBasis, SmoothFunctions
from covdisc_like.errors import InputError
from covdisc_like.inference.cosmology import LINEAR_K
from covdisc_like.inference.likelihood import SampleLikelihood
from covdisc_like.inference.theory import ProjectedState
from covdisc_like.models.base import Geometry
from covdisc_like.models.linear import HORIZON_K, LinearPower
from covdisc_like.numerics.arrays import Array

# A sample's amplitude is the geometric mean of its linear power on these scales.
_IN_AMPLITUDE = (LINEAR_K > 0.05) & (LINEAR_K < 0.3)
# The powers of it that a term may go as: a constant, tree level, and one loop.
_POWERS = np.arange(3.0)
_PROBE_AMPLITUDE = 1.05
_PROBE_GEOMETRY = np.array([1.05, 1.02, 0.97])
# Below the horizon the spectrum may change abruptly with the parameters, and no survey sees it.
_INSIDE_HORIZON = LINEAR_K >= HORIZON_K


@dataclass(frozen=True, eq=False)
class TermKinds:
    """How each real number that the samples' `project` return depends on the cosmology."""

    # The power of its sample's amplitude that it follows, as a place in a table (sample, power).
    factor_places: np.ndarray
    needs_geometry: np.ndarray

    @classmethod
    def probed(cls, samples: Sequence[SampleLikelihood], point: ExactPoint) -> Self:
        """From how the models respond to a stronger linear spectrum, and to another geometry."""
        places, needs_geometry = [], []
        for index, core in enumerate(samples):
            cosmology = point.cosmology(index)
            plain = flattened(core.block.projected(cosmology))
            raised = flattened(core.block.projected(point.cosmology(index, _PROBE_AMPLITUDE)))
            misses = np.abs(raised - plain * _PROBE_AMPLITUDE ** _POWERS[:, None])
            places.append(index * _POWERS.size + misses.argmin(axis=0))
            geometry = Geometry(*(_PROBE_GEOMETRY * cosmology.geometry).tolist())
            moved = flattened(core.block.projected(cosmology._replace(geometry=geometry)))
            needs_geometry.append(moved != plain)
        return cls(np.concatenate(places), np.concatenate(needs_geometry))


@dataclass(frozen=True, eq=False)
class Surrogate:
    """The outputs of the exact codes, as smooth functions of the cosmological parameters.

    Each term is divided by its power of the amplitude. `with_geometry` gives the logarithm of each
    sample's amplitude, the growth rate of each, and then the terms that need the geometry. The
    rest are interpolated apart: they hardly feel a parameter such as w0, and if they were the
    majority they would flatten the Gaussians along it.
    """

    kinds: TermKinds
    with_geometry: SmoothFunctions
    without_geometry: SmoothFunctions
    ln_linear: SmoothFunctions
    derived: SmoothFunctions
    other_loglike: SmoothFunctions

    @classmethod
    def through(cls, points: Sequence[ExactPoint], kinds: TermKinds) -> Self:
        if len({point.skeleton for point in points}) > 1:
            raise InputError(
                "The shapes, whole numbers or text that the model's `project` returns change with "
                "the cosmology, so it cannot be emulated. Only its real numbers may change."
            )
        ln_linear = np.log([point.linear for point in points])
        ln_amplitude = ln_linear[..., _IN_AMPLITUDE].mean(axis=-1)
        ln_amplitude -= ln_amplitude[0]
        factors = np.exp(ln_amplitude[..., None] * _POWERS).reshape(len(points), -1)
        terms = np.array([point.terms for point in points]) / factors[:, kinds.factor_places]
        if not np.isfinite(terms).all():
            raise InputError("The model's `project` returns NaN or infinity.")
        growth_rates = np.array([point.geometry[:, 0] for point in points])
        fitted = partial(SmoothFunctions.through, np.array([point.parameters for point in points]))
        return cls(
            kinds=kinds,
            with_geometry=fitted(
                np.hstack([ln_amplitude, growth_rates, terms[:, kinds.needs_geometry]])
            ),
            without_geometry=fitted(terms[:, ~kinds.needs_geometry]),
            ln_linear=fitted(ln_linear[..., _INSIDE_HORIZON].reshape(len(points), -1)),
            derived=fitted(np.array([point.derived for point in points])),
            other_loglike=fitted(np.array([point.other_loglike for point in points])),
        )

    @property
    def basis(self) -> GaussianBasis:
        """That of the larger group of terms."""
        groups = self.with_geometry, self.without_geometry
        return max(groups, key=lambda group: group.patterns.size).basis


class Predictor:
    """Calling it with the cosmological parameters gives the state of each sample.

    `examples` holds a result of each sample's `project`, by name and in the surrogate's order.
    """

    def __init__(self, surrogate: Surrogate, examples: Mapping[str, object]) -> None:
        self.surrogate, self._names = surrogate, list(examples)
        self._rebuild = Rebuilder(list(examples.values()))
        # Where each term is among the values of the two groups.
        grouped = np.argsort(~surrogate.kinds.needs_geometry, kind="stable")
        self._term_places = 2 * len(examples) + np.argsort(grouped)

    def __call__(self, parameters: Array) -> dict[str, ProjectedState]:
        surrogate, count = self.surrogate, len(self._names)
        values = np.concatenate(
            [surrogate.with_geometry(parameters), surrogate.without_geometry(parameters)]
        )
        terms = values.take(self._term_places)
        terms *= np.exp(values[:count, None] * _POWERS).take(surrogate.kinds.factor_places)
        growth_rates = values[count : 2 * count].tolist()
        states = {}
        for index, projected in enumerate(self._rebuild(terms)):
            linear = _DeferredLinearPower(partial(self._linear_power, parameters.copy(), index))
            states[self._names[index]] = ProjectedState(projected, growth_rates[index], linear)
        return states

    def exact_states(self, point: ExactPoint) -> dict[str, ProjectedState]:
        """The states that a perfect prediction would hold."""
        states = {}
        for index, projected in enumerate(self._rebuild(point.terms)):
            linear, geometry = point.cosmology(index)
            states[self._names[index]] = ProjectedState(projected, geometry.growth_rate, linear)
        return states

    def _linear_power(self, parameters: Array, sample: int) -> Array:
        return np.exp(self.surrogate.ln_linear(parameters).reshape(len(self._names), -1)[sample])


class _DeferredLinearPower(LinearPower):
    """Computed when it is first read. Few steps of a chain refresh the covariance and need it."""

    k = LINEAR_K[_INSIDE_HORIZON]

    def __init__(self, compute: Callable[[], Array]) -> None:
        self._compute = compute

    @cached_property
    def power(self) -> Array:
        return self._compute()
