"""Power spectrum multipoles in bins: P_ℓ = (2ℓ + 1) ⟨Re F_ℓ F_0* - self pairs⟩ / I."""

import logging
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.estimator.catalogue import Catalogue, total_weight
from covdisc_like.estimator.harmonics import harmonics
from covdisc_like.estimator.mesh import Mesh, Modes
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins

log = logging.getLogger(__name__)

# A mode on an edge belongs to the upper bin, however its k was rounded.
_EDGE = 1 + 1e-8


class Shells:
    """The bins that hold modes of a mesh, with their number of modes and their mean k.

    The line of sight is the fixed `axis`, or else the direction to one point of each pair.
    """

    def __init__(self, mesh: Mesh, bins: Bins, ells: Sequence[int], axis: int | None) -> None:
        self.modes, self.ells, self.axis = Modes(mesh, 0.0, bins.upper[-1]), tuple(ells), axis
        k = self.modes.k * _EDGE
        self._index = np.searchsorted(bins.upper, k, side="right")
        self._index[k < np.append(bins.lower, np.inf)[self._index]] = len(bins)
        counts = np.bincount(self._index, self.modes.counts, minlength=len(bins) + 1)[:-1]
        self._filled = np.flatnonzero(counts)
        spacing = f"The modes of this box are {2 * np.pi / mesh.sides.max():.3g} h/Mpc apart"
        if not counts.any():
            raise InputError(f"{spacing}, and no bin holds one. Use wider bins or a higher k.")
        if not counts.all():
            empty = ", ".join(f"{k:g}" for k in bins.centres[counts == 0])
            log.warning(f"{spacing}. The bins at k = {empty} hold none, and are left out.")
        self.bins, self.counts = bins[self._filled], counts[self._filled]
        self.k = self.mean(self.modes.k)
        self._harmonics = np.array(
            [self.mean(y) for ell in ells for y in harmonics(ell, self.modes.directions)]
        )

    def mean(self, values: np.ndarray) -> Array:
        """Each bin's mean of values at the modes, which must be the same at k and -k."""
        return np.bincount(self._index, values * self.modes.counts)[self._filled] / self.counts

    def multipoles(self, first: Mapping[int, np.ndarray], second: np.ndarray) -> Array:
        """(2ℓ + 1) ⟨Re F_ℓ G*⟩ with shape (ell, bin), from each F_ℓ(k) and a second field G(k)."""
        return np.array(
            [(2 * ell + 1) * self.mean((first[ell] * second.conj()).real) for ell in self.ells]
        )

    def self_pairs(self, points: Iterable[tuple[Array, Array]]) -> Array:
        """What points add to `multipoles` by pairing with themselves, as (positions, weight²).

        That is (2ℓ + 1) Σ weight² ⟨L_ℓ(k̂ · n̂)⟩. It would vanish for ℓ > 0 if a bin's modes pointed
        evenly in all directions.
        """
        sums = np.zeros(len(self._harmonics))
        for positions, squares in points:
            if self.axis is None:
                sights = np.transpose(positions).astype(np.float32)
                sights /= np.linalg.norm(sights, axis=0).clip(1e-10)
            else:
                sights, squares = np.eye(3)[:, [self.axis]], squares.sum(keepdims=True)
            sums += [y @ squares for ell in self.ells for y in harmonics(ell, sights)]
        sizes = 2 * np.array(self.ells) + 1
        by_ell = np.add.reduceat(sums[:, None] * self._harmonics, np.cumsum(sizes) - sizes)
        return sizes[:, None] * by_ell

    def own_pairs(self, catalogue: Catalogue | None) -> Array:
        """The `self_pairs` of a whole catalogue, or zero for none."""
        return self.self_pairs((p.positions, total_weight(p) ** 2) for p in catalogue or ())
