"""The holes of a mask that are too small for the first row of a window."""

import numpy as np
from scipy.spatial import KDTree

from covdisc_like.window.counting.catalogue import RandomsSubset

_RANDOMS = 500_000
_CENTRES = 5000
# The smallest angle is the one within which this many pairs are expected. They give 2%.
_CLOSE_PAIRS = 5000
# Closer than this, in radians, two randoms have the same position on the sky.
_SAME = 1e-9


def unmasked_share(sample: RandomsSubset, separation: float) -> float:
    """The share of the sky that is left by holes smaller than `separation`, in Mpc/h.

    A random's closest neighbours on the sky see no holes, and those further out see their mean.
    Pairs at all depths count, so this reaches far smaller scales than a window does.
    """
    rng = np.random.default_rng(0)
    sample = sample[rng.permutation(len(sample))[:_RANDOMS]]
    distances = np.linalg.norm(sample.positions, axis=1)
    directions = sample.positions / distances.clip(1e-30)[:, None]
    tree = KDTree(directions)

    def neighbours(centres: int, angle: float) -> float:
        """The weight within `angle` of the first randoms, for each unit of their own."""
        own = sample.galaxies[:centres]
        near = tree if centres == len(sample) else KDTree(directions[:centres])
        same, all_ = near.count_neighbors(tree, [_SAME, angle], weights=(own, sample.galaxies))
        return float((all_ - same) / own.sum())

    wide = separation / np.median(distances)
    diluted = neighbours(_CENTRES, wide)
    pairs = len(sample) * diluted / sample.galaxies.mean()
    if pairs <= _CLOSE_PAIRS:
        return 1.0
    area = _CLOSE_PAIRS / pairs
    undiluted = neighbours(len(sample), wide * np.sqrt(area)) / area
    return diluted / max(undiluted, diluted)
