"""Whether a bare covariance runs through its multipoles or wedges within each bin."""

import numpy as np

from covdisc_like.numerics.arrays import Array

# The bins that it takes to tell, and the least swing that counts, in ln σ or in correlation.
_FEWEST_BINS, _LEAST_SWING = 6, 0.15


def is_ordered_by_bin(matrix: Array, count: int) -> bool:
    """Whether rows `count` apart are more alike than neighbours, as when so many take turns.

    Then the variances zigzag, or such rows are the more correlated.
    """
    if count < 2 or len(matrix) < count * max(2 * count, _FEWEST_BINS):
        return False
    sigma = np.sqrt(matrix.diagonal())
    bends, correlations = [], []
    for lag in (1, count):
        slopes = np.log(sigma[lag:] / sigma[:-lag])
        bends.append(np.median(np.abs(slopes[lag:] - slopes[:-lag])))
        correlations.append(np.median(matrix.diagonal(lag) / sigma[lag:] / sigma[:-lag]))
    zigzags = bends[0] > max(3 * bends[1], _LEAST_SWING)
    return bool(zigzags or correlations[1] > abs(correlations[0]) + _LEAST_SWING)
