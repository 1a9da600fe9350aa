"""The posterior under a surrogate, which says where that must be accurate."""

from collections.abc import Mapping

import numpy as np

from covdisc_like.emulator.exact import ExactInput
from covdisc_like.emulator.points import Peak, Ridge
from covdisc_like.emulator.region import Region
from covdisc_like.emulator.surrogate import Predictor
from covdisc_like.inference.theory import ProjectedState
from covdisc_like.numerics.arrays import Array

# A chain learns its proposal in the short legs, and is kept from the last. Steps per parameter.
_LEGS = (150, 250, 1000)


class EmulatedPosterior:
    """A function of the `free` parameters: the cosmological ones, then the direct fits' own.

    The covariances are those that the samples hold. Any other likelihood is emulated too, with
    its own parameters kept on the ridge of the peak.
    """

    def __init__(self, exact: ExactInput, peak: Peak) -> None:
        self._exact, self._ridge = exact, Ridge(exact, peak)
        direct = list(exact.direct.values())
        self.free = exact.places + [
            place
            for place, name in enumerate(exact.sampled)
            if place not in exact.places
            and any(component in direct for component in exact.model.sampled_dependence[name])
        ]
        self._start = peak.point[self.free]
        self.covmat = peak.covmat[np.ix_(self.free, self.free)]

    def completed(self, values: Array) -> Array:
        """All the sampled parameters, from the free ones."""
        point = self._ridge(values[: len(self._exact.places)])
        point[self.free] = values
        return point

    def direct_loglike(self, values: Array, states: Mapping[str, ProjectedState]) -> float:
        """ln L of the direct fits, with the cosmology in these `states`."""
        inputs = self._exact.model.parameterization.to_input(self.completed(values))
        samples = self._exact.samples.items()
        return sum(core.evaluate(inputs, states[name]).loglike for name, core in samples)

    def chain(
        self, predictor: Predictor, domain: Region, temperature: float, random: np.random.Generator
    ) -> Array:
        """Metropolis steps (step, free parameter) of posterior^(1/temperature) in `domain`."""
        size, covmat = len(self.free), temperature * self.covmat
        point = self._start
        value = self._logpost(point, predictor, domain)
        for leg in _LEGS:
            # Steps of mixed lengths get into narrow tails, and survive a poor covmat.
            lengths = random.exponential(2.4 / np.sqrt(size), (leg * size, 1))
            moves = lengths * random.standard_normal((leg * size, size))
            steps = []
            for move in moves @ np.linalg.cholesky(covmat).T:
                trial = point + move
                trial_value = self._logpost(trial, predictor, domain)
                if trial_value - value > -temperature * random.exponential():
                    point, value = trial, trial_value
                steps.append(point)
            covmat = 0.2 * covmat + 0.8 * np.atleast_2d(np.cov(np.transpose(steps)))
        if temperature == 1:
            self.covmat = covmat
        return np.array(steps)

    def _logpost(self, values: Array, predictor: Predictor, domain: Region) -> float:
        cosmology = values[: len(self._exact.places)]
        if domain.radius(cosmology) > 1:
            return -np.inf
        logprior = float(self._exact.model.prior.logp(self.completed(values)))
        if logprior == -np.inf:
            return -np.inf
        others = predictor.surrogate.other_loglike(cosmology).item()
        return logprior + others + self.direct_loglike(values, predictor(cosmology))
