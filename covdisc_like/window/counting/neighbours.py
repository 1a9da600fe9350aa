"""Finding the pairs of points that lie within one octave of distance."""

from abc import ABC, abstractmethod
from typing import Any, NamedTuple

import numpy as np

from covdisc_like.numerics.arrays import Array

# If this share of all pairs is within reach, trying every likely one is faster than a tree.
_DENSE_SHARE = 0.01


class Pairs(NamedTuple):
    """The index of each end and the distance, and the numbers of pairs that were too close."""

    near: np.ndarray
    far: np.ndarray
    s: Array
    n_closer: int
    n_coincident: int


class PairSearch(ABC):
    """Pairs of given points with the `far` ones, whose distance is in (`floor`, `reach`]."""

    def __init__(self, far: Array, floor: float, reach: float) -> None:
        self._far, self._floor, self._reach = far, floor, reach

    @abstractmethod
    def __call__(self, near: Array) -> Pairs:
        """It is fastest if the `near` points are close together."""


def pair_search(far: Array, floor: float, reach: float, *, share: float) -> PairSearch:
    """The faster search, if about this `share` of all pairs is within reach."""
    return (DenseSearch if share >= _DENSE_SHARE else TreeSearch)(far, floor, reach)


class DenseSearch(PairSearch):
    """Measures the distances to all the points that the sphere around the near ones can reach."""

    def __call__(self, near: Array) -> Pairs:
        from scipy.spatial.distance import cdist  # slow to import, and a chain does not need it

        centre = (near.min(axis=0, keepdims=True) + near.max(axis=0, keepdims=True)) / 2
        limit = (cdist(centre, near).max() + self._reach) * (1 + 1e-9)  # past any round-off
        candidates = np.flatnonzero(cdist(centre, self._far, "sqeuclidean") <= limit**2)
        squares = cdist(near, self._far.take(candidates, axis=0), "sqeuclidean").ravel()

        is_outside = squares > self._floor**2
        n_inside = squares.size - int(np.count_nonzero(is_outside))
        n_coincident = int(np.count_nonzero(squares == 0))
        kept = np.flatnonzero(is_outside & (squares <= self._reach**2))
        rows = kept // max(candidates.size, 1)
        far = candidates.take(kept - rows * candidates.size)
        return Pairs(rows, far, np.sqrt(squares.take(kept)), n_inside - n_coincident, n_coincident)


class TreeSearch(PairSearch):
    def __init__(self, far: Array, floor: float, reach: float) -> None:
        super().__init__(far, floor, reach)
        self._far_tree = _tree(far)

    def __call__(self, near: Array) -> Pairs:
        found = _tree(near).sparse_distance_matrix(
            self._far_tree, self._reach, output_type="ndarray"
        )
        kept = np.flatnonzero(found["v"] > self._floor)
        n_apart = int(np.count_nonzero(found["v"]))
        rows, far, s = (found[column][kept] for column in "ijv")
        return Pairs(rows, far, s, n_apart - kept.size, found.size - n_apart)


def _tree(positions: Array) -> Any:
    from scipy.spatial import KDTree  # slow to import, and a chain does not need it

    return KDTree(positions, leafsize=16, balanced_tree=False, compact_nodes=False)
