"""Power spectrum multipoles in bins: P_ℓ = (2ℓ + 1) ⟨Re F_ℓ F_0* - self pairs⟩ / I."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from covdisc_like.estimator.bin_averages import ContinuousAverage, DiscreteAverage
from covdisc_like.estimator.catalogue import Catalogue, total_weight
from covdisc_like.estimator.field import Field
from covdisc_like.estimator.harmonics import harmonics
from covdisc_like.estimator.mesh import Mesh
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins


class Shells:
    """The multipoles `ells` in `bins`, which have a mean `k` and hold `counts` of the `modes`.

    The line of sight is the fixed `axis`, or else the direction to one point of each pair.
    """

    def __init__(
        self, mesh: Mesh, bins: Bins, ells: Sequence[int], axis: int | None, *, discrete: bool
    ) -> None:
        self.ells, self.axis, self.discrete = tuple(ells), axis, discrete
        # Self pairs reach the higher multipoles only if a bin's modes do not point evenly all ways.
        self._paired = self.ells if discrete else (0,)
        self._average = own = (DiscreteAverage if discrete else ContinuousAverage)(mesh, bins)
        self.modes, self.bins, self.k, self.counts = own.modes, own.bins, own.k, own.counts

    def transforms(self, field: Field) -> dict[int, np.ndarray]:
        return field.multipoles(self.ells, self.modes, exact_to=self.bins.upper[-1])

    def multipoles(
        self, first: Mapping[int, np.ndarray], second: np.ndarray, self_pairs: Array, at_zero: float
    ) -> Array:
        """(2ℓ + 1) ⟨Re F_ℓ G* - self pairs⟩ with shape (ell, bin), from each F_ℓ(k) and from G(k).

        `at_zero` is F G at k = 0, which is not among the modes.
        """
        rows, sums = [], iter(self_pairs.tolist())
        for ell in self.ells:
            power = first[ell].real * second.real + first[ell].imag * second.imag
            for harmonic in harmonics(ell, self.modes.directions) if ell in self._paired else ():
                power -= next(sums) * harmonic
            zero = 0.0 if ell else at_zero - self_pairs[0]
            rows.append((2 * ell + 1) * self._average(power, zero))
        return np.array(rows)

    def self_pairs(self, points: Iterable[tuple[Array, Array]]) -> Array:
        """Σ weight² Y_ℓm(n̂) for each ℓ and m, over chunks of (positions, weight²).

        By pairing with themselves, the points add Σ weight² L_ℓ(k̂ · n̂) to each mode.
        """
        sums = np.zeros(sum(2 * ell + 1 for ell in self._paired))
        for positions, squares in points:
            if self.axis is None and self.discrete:
                sights = np.transpose(positions).astype(np.float32)
                sights /= np.linalg.norm(sights, axis=0).clip(1e-10)
            else:
                sights = np.eye(3, 1, -(self.axis or 0), np.float32)
                squares = squares.sum(keepdims=True)
            sums += [y @ squares for ell in self._paired for y in harmonics(ell, sights)]
        return sums

    def own_pairs(self, catalogue: Catalogue | None) -> Array:
        """The `self_pairs` of a whole catalogue, or zeros for none."""
        return self.self_pairs((p.positions, total_weight(p) ** 2) for p in catalogue or ())
