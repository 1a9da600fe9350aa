"""A smooth unconvolved power spectrum that fits measured multipoles."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial import legendre

from covdisc_like.io.cache import CacheFolder
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.power import Power
from covdisc_like.window.convolution import convolution_matrix
from covdisc_like.window.window import Window

# In h/Mpc. The polynomial of P_0 gets a term for each such range of k, up to a limit.
_RANGE_PER_TERM, _MOST_TERMS = 0.075, 8
# The table goes this far past the last bin, since the window and the long modes reach there.
_MARGIN = 0.2
_STEP, _MOST_ROWS = 0.005, 400


def smooth_power(
    spectrum: Array,
    bins: Bins,
    ells: Sequence[int],
    window: Window | None,
    linear: LinearPower,
    *,
    shot_noise: float = 0.0,
    cache: CacheFolder = True,
) -> Power:
    """The linear spectrum times a polynomial in k for each multipole, fitted through the window.

    `spectrum` has the shape (ell, bin), and no shot noise. Outside the bins, each polynomial keeps
    its last value.
    """
    low, high = bins.centres[0], bins.centres[-1]
    top = bins.upper[-1] + _MARGIN
    k = np.r_[np.geomspace(1e-4, 0.008, 10), np.arange(0.01, top, max(_STEP, top / _MOST_ROWS))]
    matrix = convolution_matrix(window, bins, k, ells=ells, power_ells=ells, cache=cache)
    matrix = matrix.reshape(spectrum.size, -1)

    most = min(int(np.ceil((high - low) / _RANGE_PER_TERM)), _MOST_TERMS, len(bins) // 2)
    x = np.interp(k, [low, high], [-1, 1])
    terms = np.array(
        [
            np.outer(np.equal(ells, ell), linear(k) * polynomial).ravel()
            for ell in ells
            for polynomial in legendre.legvander(x, max(most - 1 - ell // 2, 0)).T
        ]
    )
    design = matrix @ terms.T

    # The errors are those of counting modes, for the monopole of the fit before.
    level = linear(bins.centres)
    level *= np.abs(spectrum[0]).sum() / level.sum()
    for _ in range(2):
        variance = np.outer(2 * np.array(ells) + 1, (level + shot_noise) ** 2 / bins.volumes())
        weights = variance.ravel() ** -0.5
        best = np.linalg.lstsq(design * weights[:, None], spectrum.ravel() * weights)[0]
        level = np.maximum(np.abs(design @ best)[: len(bins)], level / 3)
    return Power(k, (best @ terms).reshape(len(ells), -1), tuple(ells))
