"""The covariance of correlation function multipoles and wedges."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from covdisc_like.covariance.carry_over import connected_pair_counts
from covdisc_like.covariance.diagnostics import warn_unless_positive
from covdisc_like.covariance.low_rank import ConnectedCovariance
from covdisc_like.covariance.machinery.contraction import contract
from covdisc_like.covariance.machinery.landy_szalay import pair_counts, warn_of_short_power
from covdisc_like.covariance.machinery.survey import (
    Powers,
    Spectra,
    chosen_spectra,
    make_survey,
    with_effective_power,
)
from covdisc_like.limits import check_matrix_size
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.filters import Filters, multipole_filters, wedge_filters
from covdisc_like.window.tracers import TracerWindows, as_tracer_windows
from covdisc_like.window.window import Window


def xi_covariance(
    window: Window | TracerWindows,
    power: Powers,
    bins: Bins,
    *,
    ells: Sequence[int] = (0, 2, 4),
    spectra: Spectra = None,
    connected: ConnectedCovariance | None = None,
    equations: str | None = None,
) -> Array:
    """Cov[ξ_ℓ(s_i), ξ_ℓ'(s_j)], ordered by multipole, then by bin.

    ξ(s_i, μ) is the Landy-Szalay ratio, with numerator and denominator each summed over the bin in
    s, and the multipoles are taken of that ratio. As in section 2.4.4 of the paper,

        Cov[ξ(s), ξ(s')] = W0² / [Q_W(s) Q_W(s')] ∫_k ∫_k' e^(iks - ik's') Cov[P(k), P(k')].

    The sky is flat. A version 2 window gives the effective power.

    Parameters
    ----------
    window : Window or TracerWindows
        Of one tracer or several, in three dimensions.
    power : Power or dict of Power
        The unconvolved multipoles without shot noise, in (Mpc/h)³. For several tracers it maps each
        pair of names to its own.
    bins : Bins
        The shells of s, in Mpc/h.
    ells : sequence of int
        The measured multipoles.
    spectra : list of (str, str), optional
        For several tracers, the pairs that were measured. The result is ordered by them first. By
        default, all that overlap.
    connected : ConnectedCovariance, optional
        A connected part of the power spectrum's covariance, which is carried over and added.
    equations : str, optional
        "paper" to leave out the effective power. None for the best that the window holds.

    Returns
    -------
    array of shape (ell × bin, ell × bin)
        The covariance, which has no unit.
    """
    return _covariance(
        window, power, bins, multipole_filters(ells), spectra, connected, equations, ells
    )


def xi_wedge_covariance(
    window: Window | TracerWindows,
    power: Powers,
    bins: Bins,
    *,
    mu_edges: ArrayLike,
    ell_max: int | None = None,
    spectra: Spectra = None,
    connected: ConnectedCovariance | None = None,
    equations: str | None = None,
) -> Array:
    """Cov[ξ(s_i, μ_a), ξ(s_j, μ_b)], ordered by wedge, then by bin.

    By default a wedge is the mean of ξ(s_i, μ) between two edges in |μ|. With `ell_max` it is
    rebuilt from multipoles, Σ ξ_ℓ L̄_ℓ(μ_a) up to that order, as in section 2.4.5 of the paper.

    Parameters
    ----------
    window : Window or TracerWindows
        Of one tracer or several, in three dimensions.
    power : Power or dict of Power
        The unconvolved multipoles without shot noise, in (Mpc/h)³. For several tracers it maps each
        pair of names to its own.
    bins : Bins
        The shells of s, in Mpc/h.
    mu_edges : array of shape (wedge + 1,)
        Rising values of |μ| from 0 to 1.
    ell_max : int, optional
        The last multipole that the wedges are rebuilt from, or None for sharp wedges.
    spectra : list of (str, str), optional
        For several tracers, the pairs that were measured. The result is ordered by them first. By
        default, all that overlap.
    connected : ConnectedCovariance, optional
        A connected part of the power spectrum's covariance, which is carried over and added.
    equations : str, optional
        "paper" for the paper's equations. By default, the best that the window holds.

    Returns
    -------
    array of shape (wedge × bin, wedge × bin)
        The covariance, which has no unit.
    """
    return _covariance(
        window, power, bins, wedge_filters(mu_edges, ell_max), spectra, connected, equations
    )


def _covariance(
    window: Window | TracerWindows,
    power: Powers,
    bins: Bins,
    filters: Filters,
    spectra: Spectra,
    connected: ConnectedCovariance | None,
    equations: str | None,
    ells: Sequence[int] = (),
) -> Array:
    windows = as_tracer_windows(window, "3d")
    pairs = chosen_spectra(windows, spectra)
    check_matrix_size(len(bins), len(pairs) * len(filters))
    survey = make_survey(windows, power, pairs)
    statistics = pair_counts(survey, bins, pairs, filters)
    warn_of_short_power(survey, bins)
    extra = connected_pair_counts(connected, survey, statistics, ells) if connected else 0
    effective = with_effective_power(survey, window, equations, edges=True)
    return warn_unless_positive(contract(effective, statistics) + extra)
