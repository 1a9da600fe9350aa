"""Power spectrum multipoles in bins: P_ℓ = (2ℓ + 1) ⟨Re F_ℓ F_0* - self pairs⟩ / I."""

from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from covdisc_like.estimator.bin_averages import ContinuousAverage, DiscreteAverage
from covdisc_like.estimator.catalogue import Catalogue, total_weight
from covdisc_like.estimator.field import Field
from covdisc_like.estimator.harmonics import along_axis, harmonics
from covdisc_like.estimator.mesh import Mesh
from covdisc_like.io.contents.window_rows import WindowMatrix
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins

# The model that a window matrix takes: its multipoles, its step in h/Mpc, and its most steps.
_THEORY_ELLS, _THEORY_STEP, _MOST_STEPS = (0, 2, 4), 0.001, 400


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

    def window_matrix(self) -> WindowMatrix:
        """What a periodic box measures of a model, given that it has only its own modes.

        These favour the axes, so P_0 leaks into P_4 by about as much as that one's error.
        """
        assert isinstance(self._average, DiscreteAverage) and self.axis is not None
        low, high = max(self.bins.lower[0], self.modes.k.min()), self.bins.upper[-1]
        k = np.linspace(low, high, int(np.clip((high - low) / _THEORY_STEP, 3, _MOST_STEPS)) + 1)
        legendre = {ell: along_axis(ell, self.modes, self.axis) for ell in _THEORY_ELLS}
        blocks = [
            [
                self._average.weights_on(k, (2 * ell + 1) * legendre[ell] * own)
                for own in legendre.values()
            ]
            for ell in self.ells
        ]
        return WindowMatrix(k, _THEORY_ELLS, np.swapaxes(blocks, 1, 2), self.ells, self.bins)
