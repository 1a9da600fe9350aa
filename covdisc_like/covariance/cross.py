"""The covariance of the auto and cross power spectrum multipoles of several tracers."""

from collections.abc import Sequence

from covdisc_like.covariance.diagnostics import warn_unless_positive
from covdisc_like.covariance.machinery.band_powers import band_powers
from covdisc_like.covariance.machinery.contraction import contract
from covdisc_like.covariance.machinery.survey import (
    Powers,
    Spectra,
    as_tracer_windows,
    chosen_spectra,
    make_survey,
    with_effective_power,
)
from covdisc_like.limits import check_matrix_size
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.filters import multipole_filters
from covdisc_like.window.tracers import TracerWindows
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

    `power` maps pairs of tracers, such as ("lrg", "elg"), to their spectra without shot noise.
    `spectra` lists the pairs that were measured; by default, all that overlap.
    """
    windows, filters = as_tracer_windows(window, "3d"), multipole_filters(ells)
    pairs = chosen_spectra(windows, spectra)
    check_matrix_size(len(bins), len(pairs) * len(filters))
    survey = make_survey(windows, power, pairs)
    statistics = band_powers(survey, bins, pairs, filters)
    effective = with_effective_power(survey, window, equations, edges=True)
    return warn_unless_positive(contract(effective, statistics))
