"""A smooth unconvolved power spectrum that fits measured multipoles."""

from collections.abc import Sequence

import numpy as np
from numpy.polynomial.legendre import legvander

from covdisc_like.io.cache import CacheFolder
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.power import Power
from covdisc_like.window.convolution import convolution_matrix
from covdisc_like.window.window import Window

# In h/Mpc. The table goes this far past the last bin, since the window reaches there.
_MARGIN = 0.2
_STEP, _MOST_ROWS = 0.005, 400
# In h/Mpc. Further than this from the bins, the fit is not followed, but the linear spectrum is.
_REACH = 0.07
# The polynomials go to this degree. Each is expected to add this share of P_0 + shot noise.
_DEGREE, _CORRECTION = 6, 0.015
_USUAL_VOLUME = 1e9


def smooth_power(
    spectrum: Array,
    bins: Bins,
    ells: Sequence[int],
    window: Window | None,
    linear: LinearPower,
    *,
    shot_noise: float = 0.0,
    volume: float = _USUAL_VOLUME,
    cache: CacheFolder = True,
) -> Power:
    """The smooth multipoles that, through the window, best fit a `spectrum` of shape (ell, bin).

    Each is a sum of P_L and k² P_L, and P_0 has a constant too. Polynomials in k correct them, as
    far as the data ask: noise in the power is noise in the covariance. The errors are those of
    counting modes in the `volume`, which is that of all the catalogues that were averaged.
    """
    top = bins.upper[-1] + _MARGIN
    k = np.r_[np.geomspace(1e-4, 0.008, 10), np.arange(0.01, top, max(_STEP, top / _MOST_ROWS))]
    matrix = convolution_matrix(window, bins, k, ells=ells, power_ells=ells, cache=cache)
    matrix = matrix.reshape(spectrum.size, -1)

    low, high = bins.lower[0], bins.upper[-1]
    near = k.clip(low - _REACH, high + _REACH)
    beyond = linear(k) / linear(near)
    broadband = linear.no_wiggle(near)
    shape = broadband + (linear(near) - broadband) * np.exp(-(near**2) * linear.bao_dispersion)
    polynomials = legvander(np.interp(k, [low, high], [-1, 1]), _DEGREE).T

    # Each term is scaled to the size that it may have, so that its coefficient has a unit prior.
    size = np.abs(spectrum).sum(axis=0).mean() + shot_noise
    shape *= size / linear(bins.centres).mean()
    main = [10 * shape, shape * (near / high) ** 2, np.full(k.size, size)]
    level = shape
    for _ in range(2):  # the errors are those of the fit before
        corrections = _CORRECTION * (level + shot_noise) * polynomials
        terms = np.array(
            [
                np.outer(np.equal(ells, ell), beyond * term).ravel()
                for ell in ells
                for term in (*main[: 2 if ell else 3], *corrections)
            ]
        )
        modes = volume * bins.volumes() / (2 * np.pi) ** 3
        total = np.interp(bins.centres, k, level) + shot_noise
        errors = np.sqrt(np.outer(2 * np.array(ells) + 1, 2 * total**2 / modes)).ravel()
        design = np.r_[matrix @ terms.T / errors[:, None], np.eye(len(terms))]
        best = np.linalg.lstsq(design, np.r_[spectrum.ravel() / errors, np.zeros(len(terms))])[0]
        values = (best @ terms).reshape(len(ells), -1)
        level = np.maximum(values[0], level / 3)
    return Power(k, values, tuple(ells))
