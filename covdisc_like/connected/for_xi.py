"""The analytic connected part, in the form that the correlation function's covariance takes."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from covdisc_like.connected.analytic import AnalyticConnected
from covdisc_like.connected.conventions import EstimatorConventions
from covdisc_like.connected.positive import positive_factors
from covdisc_like.covariance.low_rank import ConnectedCovariance
from covdisc_like.errors import InputError
from covdisc_like.io.cache import CacheFolder
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import checked_ells
from covdisc_like.window.window import Window

# Narrow bins follow the baryon wiggles. Those past them matter at small separations only.
_BINS = Bins.from_edges(np.r_[np.linspace(0, 0.4, 81), np.linspace(0.42, 1.0, 30)])
# Landy and Szalay count no self pairs, and divide by the square of the number of galaxies.
_PAIR_COUNTS = EstimatorConventions(shot_noise_from="galaxies", normalisation_from=2)


def connected_for_xi(
    window: Window,
    linear: LinearPower,
    *,
    b1: float,
    growth_rate: float,
    amplitude: float = 1.0,
    b2: float | None = None,
    b_g2: float | None = None,
    ells: Sequence[int] = (0, 2, 4),
    cache: CacheFolder = True,
) -> ConnectedCovariance:
    """The analytic connected part, for the `connected` of `xi_covariance` and its like.

    It is that of the power spectrum up to k = 1 h/Mpc, with the conventions of pair counts. The few
    directions in which it is negative are dropped.

    Parameters
    ----------
    window : Window
        The survey's window.
    linear : LinearPower
        The linear matter power at the sample's redshift.
    b1 : float
        The linear bias.
    growth_rate : float
        f, such that P(k, μ) = (b1 + f μ²)² P_L on large scales.
    amplitude : float
        A factor on the linear spectrum P_L.
    b2 : float, optional
        The quadratic bias. By default it is that of haloes with this b1.
    b_g2 : float, optional
        The tidal bias. By default it is that of haloes with this b1.
    ells : sequence of int
        The multipoles that get a connected part. They must include those asked of ξ.
    cache : bool, str or Path
        The folder of cached results: True for the usual one, or False for none.

    Returns
    -------
    ConnectedCovariance
        The factors of the matrix, with the linear monopole.
    """
    ells = checked_ells(ells)
    part = AnalyticConnected(
        window, _BINS, linear, ells=ells, conventions=_PAIR_COUNTS, cache=cache
    )
    matrix = part(b1=b1, growth_rate=growth_rate, amplitude=amplitude, b2=b2, b_g2=b_g2)
    monopole = _linear_monopole(linear, b1, growth_rate, amplitude)
    factors, _ = positive_factors(matrix, np.tile(monopole, len(ells)))
    return ConnectedCovariance(_BINS, ells, factors.reshape(-1, len(ells), len(_BINS)), monopole)


class CarriedConnected(AnalyticConnected):
    """`connected_for_xi` carried over to ξ, as a fast function of b1, f and the linear spectrum.

    `response`, of shape (point, ell × bin), takes a change of the power in `bins` to that of ξ. The
    directions that are dropped for being negative are those of the first `b1` and `growth_rate`.
    """

    bins: Bins = _BINS

    def __init__(
        self,
        window: Any,
        linear: LinearPower,
        response: Array,
        *,
        b1: float,
        growth_rate: float,
        ells: Sequence[int],
        cache: CacheFolder,
    ) -> None:
        super().__init__(window, _BINS, linear, ells=ells, conventions=_PAIR_COUNTS, cache=cache)
        scale = np.tile(_linear_monopole(linear, b1, growth_rate), len(ells))
        axes = positive_factors(self(b1=b1, growth_rate=growth_rate), scale)[0] / scale
        axes /= np.linalg.norm(axes, axis=1, keepdims=True)
        response = (response * scale) @ axes.T @ axes / scale
        self._regular = replace(self._regular, response=response)
        self._quick_regular = self._regular.for_refreshes()


def _linear_monopole(linear: LinearPower, b1: float, f: float, amplitude: float = 1.0) -> Array:
    boost = amplitude * (b1**2 + 2 * b1 * f / 3 + f**2 / 5)
    if not boost:
        raise InputError("The connected part of ξ needs an amplitude and a b1 that are not zero.")
    return boost * linear(_BINS.centres)


def check_options_for_xi(*others: object) -> None:
    """Refuse any of a stored part, conventions and a trispectrum beside the analytic part."""
    if any(others):
        raise InputError(
            "For a correlation function, `connected` is analytic or a file, with no "
            "`trispectrum` and no other conventions than those of pair counts."
        )


def analytic_part_for_xi(
    window: Window,
    ells: Sequence[int],
    *,
    linear: LinearPower | None,
    b1: float | None,
    growth_rate: float | None,
    conventions: EstimatorConventions | None,
    trispectrum: bool | str,
    stored: ConnectedCovariance | None = None,
    cache: CacheFolder = True,
) -> ConnectedCovariance:
    """`connected_for_xi` from the options of `Sample.with_connected`, of which ξ allows few."""
    check_options_for_xi(stored, conventions, trispectrum)
    if linear is None or b1 is None or growth_rate is None:
        raise InputError("The analytic connected part needs linear, b1 and growth_rate.")
    ells = sorted({0, 2, 4, *ells})
    return connected_for_xi(window, linear, b1=b1, growth_rate=growth_rate, ells=ells, cache=cache)
