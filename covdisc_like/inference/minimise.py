"""A damped Newton minimiser for a posterior that is mostly a sum of squares.

Gauss-Newton curvature needs only first differences, so a fit takes few calls of a Boltzmann code
and ends with a covariance of the parameters.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import combinations
from typing import NamedTuple

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array

_MAX_STEPS = 200
# In -ln(posterior): what a Newton step may still promise at a minimum; and at one that the
# numerical noise of a Boltzmann code hides.
_SETTLED = 1e-5
_NOISE = 5e-3
# Finite differences, in units of each parameter's conditional width.
_DIFFERENCE = 0.05


@dataclass(frozen=True)
class Objective:
    """`evaluate` gives -ln(posterior), and residuals r such that r·r / 2 is its main part.

    `widths` are rough scales. `coupled` says that the rest of it has cross terms, as another
    likelihood does.
    """

    evaluate: Callable[[Array], tuple[float, Array]]
    lower: Array
    upper: Array
    widths: Array
    coupled: bool = False


class Minimum(NamedTuple):
    point: Array
    value: float
    curvature: Array
    converged: bool


def minimise(objective: Objective, start: Array, *, settled: float = _SETTLED) -> Minimum:
    """Step until the next step promises to lower -ln(posterior) by less than `settled`."""
    point = start
    value, residuals = objective.evaluate(point)
    if not np.isfinite(value):
        raise InputError("The posterior is zero where the fit starts. Check each parameter's ref.")
    widths, damping = objective.widths, 1e-3
    secant = np.zeros((point.size, point.size))
    previous = None
    for _ in range(_MAX_STEPS):
        gradient, curvature = _derivatives(objective, point, value, residuals, widths)
        widths = np.minimum(curvature.diagonal() ** -0.5, 10 * objective.widths)
        if previous is not None:
            secant = _learn(secant, curvature, point - previous[0], gradient - previous[1], widths)
        previous = point, gradient
        model = curvature + secant

        newton = _bounded_step(objective, point, gradient, model)
        promised = float(-gradient @ newton - newton @ model @ newton / 2)
        if promised < settled:
            return Minimum(point, value, curvature, True)
        while True:
            damped = model + damping * np.diag(curvature.diagonal())
            step = _bounded_step(objective, point, gradient, damped)
            trial = np.clip(point + step, objective.lower, objective.upper)
            trial_value, trial_residuals = objective.evaluate(trial)
            if trial_value < value:
                break
            damping = max(8 * damping, 1e-5)
            if damping > (1e-2 if promised < _NOISE else 1e4):
                return Minimum(point, value, curvature, promised < _NOISE)
        point, value, residuals = trial, trial_value, trial_residuals
        damping /= 6
    return Minimum(point, value, curvature, False)


def _derivatives(
    objective: Objective, point: Array, value: float, residuals: Array, widths: Array
) -> tuple[Array, Array]:
    """The gradient, and a positive definite curvature."""

    def rest(total: float, squares: Array) -> float:
        return total - value - float(squares @ squares - residuals @ residuals) / 2

    size = point.size
    jacobian, slopes, bends = (
        np.empty((size, residuals.size)),
        np.empty(size),
        np.zeros((size, size)),
    )
    shifts, rises = np.zeros((size, size)), np.empty(size)
    for index in range(size):
        (a, at_a), (b, at_b) = _neighbours(objective, point, index, _DIFFERENCE * widths[index])
        # The parabola through the offsets 0, a and b.
        first = np.array([b / a, -a / b]) / (b - a)
        rests = np.array([rest(*at_a), rest(*at_b)])
        jacobian[index] = first @ (np.array([at_a[1], at_b[1]]) - residuals)
        slopes[index] = first @ rests
        bends[index, index] = 2 * (rests[1] / b - rests[0] / a) / (b - a)
        shifts[index, index], rises[index] = a, rests[0]
    for i, j in combinations(range(size if objective.coupled else 0), 2):
        total, squares = objective.evaluate(point + shifts[i] + shifts[j])
        if np.isfinite(total):
            excess = rest(total, squares) - rises[i] - rises[j]
            bends[i, j] = bends[j, i] = excess / (shifts[i, i] * shifts[j, j])

    scale = np.outer(widths, widths)
    values, axes = np.linalg.eigh(bends * scale)
    curvature = jacobian @ jacobian.T + (axes * values.clip(0)) @ axes.T / scale
    # A direction that nothing constrains gets the width of its uniform prior.
    span = np.minimum(objective.upper - objective.lower, 1e4 * objective.widths)
    return jacobian @ residuals + slopes, curvature + np.diag(12 / span**2)


def _neighbours(
    objective: Objective, point: Array, index: int, step: float
) -> list[tuple[float, tuple[float, Array]]]:
    """Two offsets along one axis, on one side if the other is outside the prior."""
    found = []
    for offset in step * np.array([1, -1, 2, -2, 0.1, -0.1, 0.2, -0.2]):
        moved = point.copy()
        moved[index] += offset
        result = objective.evaluate(moved)
        if np.isfinite(result[0]):
            found.append((offset, result))
        if len(found) == 2:
            return found
    raise InputError(f"The posterior is zero on both sides of the point {point.tolist()}.")


def _learn(secant: Array, curvature: Array, step: Array, change: Array, widths: Array) -> Array:
    """Add the curvature that the last step saw and Gauss-Newton missed (symmetric rank one)."""
    missed = change - (curvature + secant) @ step
    overlap = missed @ step
    if abs(overlap) > 1e-3 * np.linalg.norm(missed * widths) * np.linalg.norm(step / widths):
        secant = secant + np.outer(missed, missed) / overlap
    kept = (0.98 * curvature + secant) * np.outer(widths, widths)
    # A long step samples too much of the landscape to say anything about this point.
    is_local = step @ curvature @ step < 4
    return secant if is_local and np.linalg.eigvalsh(kept)[0] > 0 else np.zeros_like(secant)


def _bounded_step(objective: Objective, point: Array, gradient: Array, curvature: Array) -> Array:
    """The minimum of the quadratic model inside the prior's bounds."""
    from scipy.optimize import lsq_linear

    scale = curvature.diagonal() ** -0.5
    root = np.linalg.cholesky(curvature * np.outer(scale, scale))
    bounds = ((objective.lower - point) / scale, (objective.upper - point) / scale)
    target = -np.linalg.solve(root, gradient * scale)
    return scale * lsq_linear(root.T, target, bounds, method="bvls").x
