"""The covariance of the auto and cross power spectrum multipoles of several tracers."""

from collections.abc import Sequence

from covdisc_like.covariance.diagnostics import warn_unless_positive
from covdisc_like.covariance.machinery.band_powers import band_powers
from covdisc_like.covariance.machinery.contraction import contract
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
from covdisc_like.numerics.filters import multipole_filters
from covdisc_like.window.tracers import TracerWindows, as_tracer_windows
from covdisc_like.window.window import Window


def cross_power_covariance(
    window: TracerWindows | Window,
    power: Powers,
    bins: Bins,
    *,
    ells: Sequence[int] = (0, 2, 4),
    spectra: Spectra = None,
    equations: str | None = None,
) -> Array:
    """Cov[P^ab_ℓ(k_i), P^cd_ℓ'(k_j)], ordered by spectrum, then by multipole, then by bin.

    As in section 2.4.1 of the paper, it is the sum over both ways to pair ab with cd of

        [P^ac P^bd Q_𝒲 + P^ac Q_× + P^bd Q_× + Q_𝒮](k - k') / (W0^ab W0^cd),

    each with the windows of its own tracers. The sky is flat.

    Parameters
    ----------
    window : TracerWindows or Window
        Of several tracers or one, in three dimensions.
    power : dict of Power, or Power
        Maps pairs of tracers, such as ("lrg", "elg"), to their unconvolved spectra without shot
        noise, in (Mpc/h)³. One tracer needs only its `Power`.
    bins : Bins
        The shells of k, in h/Mpc.
    ells : sequence of int
        The measured multipoles.
    spectra : list of (str, str), optional
        The pairs that were measured; by default, all that overlap.
    equations : str, optional
        "paper" to leave out the effective power, which only one tracer's version 2 window gives.

    Returns
    -------
    array of shape (spectrum × ell × bin, spectrum × ell × bin)
        In (Mpc/h)⁶.
    """
    windows, filters = as_tracer_windows(window, "3d"), multipole_filters(ells)
    pairs = chosen_spectra(windows, spectra)
    check_matrix_size(len(bins), len(pairs) * len(filters))
    survey = make_survey(windows, power, pairs)
    statistics = band_powers(survey, bins, pairs, filters)
    effective = with_effective_power(survey, window, equations, edges=True)
    return warn_unless_positive(contract(effective, statistics))
