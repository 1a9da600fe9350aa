"""Smooth functions of a few parameters, from their values at scattered points.

Each is a plane plus a sum of Gaussians, one centred on each point: the mean of a Gaussian process.
All functions share the shape of those Gaussians, so a thousand cost little more than one.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy.linalg import cho_factor, cho_solve, cholesky, solve_triangular

from covdisc_like.emulator.region import Region
from covdisc_like.numerics.arrays import Array

# The shape is chosen on at most this many of the functions.
_MAX_COLUMNS = 600
# As fractions of a function's size: less than this is round-off, and this much may be cut away.
_ROUND_OFF = 1e-9
_COMPRESSION_ERROR = 1e-6
# The search for the shape starts with Gaussians of this width, in units of the points' scatter.
_FIRST_WIDTH = 6.0
_LN_NOISE_RANGE = (-25.0, -4.0)


@dataclass(frozen=True, eq=False)
class GaussianBasis:
    """The Gaussians exp(-|(x - x_i) metric|² / 2), about `points` x_i of shape (point, parameter).

    `noise` is the variance of the values about a smooth function, relative to that of the function.
    """

    points: Array
    metric: Array
    noise: Array

    @classmethod
    def likeliest(cls, points: Array, values: Array) -> Self:
        """The basis under which `values`, of shape (point, function), are the most probable."""
        from scipy.optimize import minimize

        residuals = _without_plane(points, values)[1]
        residuals = residuals[:, _rms(residuals) > _ROUND_OFF * _rms(values)]
        residuals = residuals[:, :: residuals.shape[1] // _MAX_COLUMNS + 1]
        scatter = Region.one_sigma(points)
        first = scatter.scaling / _FIRST_WIDTH
        scaled = (points - scatter.centre) @ first
        size = len(first)
        best = np.append(np.eye(size), -14.0)
        if residuals.size:
            best = minimize(
                _minus_ln_likelihood,
                best,
                args=(scaled, residuals),
                jac=True,
                method="L-BFGS-B",
                bounds=[(-20, 20)] * size**2 + [_LN_NOISE_RANGE],
                options={"maxiter": 100},
            ).x
        return cls(points, first @ best[:-1].reshape(size, size), np.exp(best[-1:]))

    def __call__(self, x: Array) -> Array:
        """The features that every function is linear in: 1, x - x_0, and the Gaussians at `x`."""
        offsets = x - self.points
        scaled = offsets.dot(self.metric)
        gaussians = np.exp(-0.5 * np.einsum("pn,pn->p", scaled, scaled))
        return np.concatenate([(1.0,), offsets[0], gaussians])

    def weights(self, values: Array) -> Array:
        """The factor of each feature, with shape (feature, function)."""
        plane, residuals = _without_plane(self.points, values)
        return np.vstack([plane, cho_solve((self._factor(), True), residuals)])

    def least_known(self, candidates: Array, count: int) -> list[int]:
        """The places of the candidates that would teach the most, each given those before it."""
        scaled = candidates @ self.metric
        known = solve_triangular(
            self._factor(), _gaussians(self.points @ self.metric, scaled), lower=True
        )
        covariance = _gaussians(scaled, scaled) - known.T @ known
        chosen: list[int] = []
        for _ in range(min(count, len(candidates))):
            variance = covariance.diagonal().copy()
            variance[chosen] = -np.inf
            chosen.append(int(variance.argmax()))
            column = covariance[chosen[-1]]
            covariance = covariance - np.outer(column, column) / (abs(variance.max()) + self.noise)
        return chosen

    def _factor(self) -> Array:
        scaled = self.points @ self.metric
        return cholesky(_gaussians(scaled, scaled) + self.noise * np.eye(len(scaled)), lower=True)


@dataclass(frozen=True, eq=False)
class SmoothFunctions:
    """Functions as their `mean` plus a few `patterns`, whose heights are interpolated."""

    basis: GaussianBasis
    mean: Array
    weights: Array
    # Reading these is most of the cost of a call, so they are in single precision.
    patterns: np.ndarray

    @classmethod
    def through(cls, points: Array, values: Array) -> Self:
        """Through `values` (point, function) at `points` (point, parameter)."""
        basis = GaussianBasis.likeliest(points, values)
        mean, size = values.mean(axis=0), _rms(values)
        size[size == 0] = 1.0
        heights, strengths, patterns = np.linalg.svd((values - mean) / size, full_matrices=False)
        # A pattern is dropped if no function would miss it and all weaker ones.
        variances = (strengths[:, None] * patterns) ** 2 / len(points)
        missed = np.cumsum(variances[::-1], axis=0)[::-1].max(axis=1, initial=0.0)
        kept = missed > _COMPRESSION_ERROR**2
        weights = basis.weights(heights[:, kept] * strengths[kept])
        return cls(basis, mean, weights, (patterns[kept] * size).astype(np.float32))

    def __call__(self, x: Array) -> Array:
        if not self.patterns.size:
            return self.mean
        return self.mean + self.basis(x).dot(self.weights).astype(np.float32).dot(self.patterns)


def _minus_ln_likelihood(shape: Array, points: Array, residuals: Array) -> tuple[float, Array]:
    """The mean over functions y of [N ln(y K⁻¹ y) + ln det K] / 2, and its gradient.

    That gives each function its own best variance. `shape` is the metric, then ln(noise).
    """
    count, size = points.shape
    scaled, noise = points @ shape[:-1].reshape(size, size), np.exp(shape[-1])
    gaussians = _gaussians(scaled, scaled)
    factor = cho_factor(gaussians + noise * np.eye(count))
    weights = cho_solve(factor, residuals)
    variances = (weights * residuals).sum(axis=0)
    value = count / 2 * np.log(variances).mean() + np.log(factor[0].diagonal()).sum()

    inverse = cho_solve(factor, np.eye(count))
    by_matrix = (inverse - count * (weights / variances) @ weights.T / variances.size) / 2
    by_pair = by_matrix * gaussians
    by_metric = 2 * points.T @ (by_pair - np.diag(by_pair.sum(axis=1))) @ scaled
    return value, np.append(by_metric, noise * np.trace(by_matrix))


def _gaussians(first: Array, second: Array) -> Array:
    from scipy.spatial.distance import cdist

    return np.exp(-cdist(first, second, "sqeuclidean") / 2)


def _without_plane(points: Array, values: Array) -> tuple[Array, Array]:
    """The least-squares plane, as factors of 1 and x - x_0, and the residuals from it."""
    design = np.column_stack([np.ones(len(points)), points - points[0]])
    units = _rms(design)
    plane = np.linalg.lstsq(design / units, values, rcond=None)[0] / units[:, None]
    return plane, values - design @ plane


def _rms(values: Array) -> Array:
    return np.sqrt(np.mean(values**2, axis=0))
