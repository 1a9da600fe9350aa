"""The paper's iteration: fit, recompute the covariance at the best fit, and repeat."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from covdisc_like.inference.likelihood import BlockLikelihood, Evaluation
from covdisc_like.inference.minimise import Minimum, Objective, minimise
from covdisc_like.numerics.arrays import Array


class Iteration(NamedTuple):
    """One fit under covariances held fixed.

    `shift` is the distance from the previous best fit in standard deviations, along the direction
    in which it is largest. `change` is the largest relative change that the new fit then makes to
    an error bar. `evaluations` are those of the new best fit under its own covariance.
    """

    minimum: Minimum
    shift: float
    change: float
    evaluations: list[Evaluation]


def iterate(
    likelihoods: Sequence[BlockLikelihood],
    objective: Objective,
    evaluations: Callable[[], list[Evaluation]],
    starts: Sequence[Array],
    *,
    diagonal_first: bool = False,
) -> Iterator[Iteration]:
    """Yield fits for as long as they are asked for. The first is the best from all `starts`.

    `evaluations` returns those of the likelihoods at the objective's latest point.
    """
    for likelihood in likelihoods:
        likelihood.held = likelihood.initial
        if diagonal_first:
            first = likelihood.covariance.first_power
            likelihood.held = likelihood.positive_gaussian(first, diagonal=True)

    minimum = min((minimise(objective, start) for start in starts), key=lambda fit: fit.value)
    shift = np.inf
    while True:
        objective.evaluate(minimum.point)
        change = 0.0
        for likelihood, evaluation in zip(likelihoods, evaluations(), strict=True):
            likelihood.held = likelihood.positive_gaussian(evaluation.power, evaluation.theory)
            ratio = likelihood.held.variances / evaluation.gaussian.variances
            change = max(change, float(np.abs(np.sqrt(ratio) - 1).max()))
        objective.evaluate(minimum.point)
        yield Iteration(minimum, shift, change, evaluations())
        previous, minimum = minimum.point, minimise(objective, minimum.point)
        step = minimum.point - previous
        shift = float(np.sqrt(step @ minimum.curvature @ step))


def whitened(evaluation: Evaluation) -> Array:
    """Residuals whose squares sum to χ² plus the priors of the marginalised parameters."""
    white = evaluation.gaussian.white_residual(evaluation.power)
    return np.concatenate([white, evaluation.comparison.pulls])
