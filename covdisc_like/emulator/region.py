"""The part of parameter space in which an emulator may be used."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from covdisc_like.numerics.arrays import Array

# Beyond this fraction of the way from the centre to the edge, a point is near the edge.
NEAR_EDGE = 0.9
# The quantile at which a posterior's tails are compared with a Gaussian's.
_TAIL_QUANTILE = 0.995


@dataclass(frozen=True, eq=False)
class Region:
    """The ellipsoid |(x - centre) scaling| ≤ 1."""

    centre: Array
    scaling: Array

    @classmethod
    def one_sigma(cls, points: Array) -> Self:
        """At one standard deviation of `points` (point, parameter), in every direction."""
        factor = np.linalg.cholesky(np.atleast_2d(np.cov(points.T)))
        return cls(points.mean(axis=0), np.linalg.inv(factor).T.astype(float))

    @classmethod
    def holding(cls, points: Array) -> Self:
        """Shaped like the scatter of `points`, with the farthest of them on its edge."""
        core = cls.one_sigma(points)
        return core.widened(core.radius(points).max())

    @classmethod
    def of_posterior(cls, chain: Array, reach: float) -> Self:
        """For a Gaussian, the ellipsoid that leaves out as much as ±`reach` σ do in one dimension.

        Longer tails than a Gaussian's widen it in proportion.
        """
        from scipy.stats import chi

        core, size = cls.one_sigma(chain), chain.shape[1]
        tails = np.quantile(core.radius(chain), _TAIL_QUANTILE) / chi.ppf(_TAIL_QUANTILE, size)
        return core.widened(chi.isf(chi.sf(reach, 1), size) * max(tails, 1.0))

    def widened(self, factor: float) -> Self:
        return type(self)(self.centre, self.scaling / factor)

    def radius(self, x: Array) -> Array:
        """0 at the centre and 1 on the edge, for one point or for rows of them."""
        scaled = (x - self.centre).dot(self.scaling)
        return np.sqrt((scaled * scaled).sum(axis=-1))

    def ends(self) -> Array:
        """The least and the greatest value of each parameter, with shape (2, parameter)."""
        return self.centre + np.outer([-1, 1], np.linalg.norm(np.linalg.inv(self.scaling), axis=0))
