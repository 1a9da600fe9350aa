"""The covariance of angular spectra C(ℓ) and correlation functions w(θ), on a flat sky."""

import numpy as np

from covdisc_like.covariance.diagnostics import warn_unless_positive
from covdisc_like.covariance.machinery.band_powers import band_powers
from covdisc_like.covariance.machinery.contraction import contract
from covdisc_like.covariance.machinery.landy_szalay import pair_counts, warn_of_short_power
from covdisc_like.covariance.machinery.survey import (
    Powers,
    Spectra,
    Survey,
    chosen_spectra,
    make_survey,
)
from covdisc_like.errors import InputError
from covdisc_like.limits import check_matrix_size
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.window.plane import AngularWindow
from covdisc_like.window.tracers import TracerPair, TracerWindows, as_tracer_windows


def angular_power_covariance(
    window: AngularWindow | TracerWindows, power: Powers, bins: Bins, *, spectra: Spectra = None
) -> Array:
    """Cov[C(ℓ_i), C(ℓ_j)] of Ĉ = |δ_W(ℓ)|² / W0 - C_shot, averaged over the modes of each ring.

    As in section 2.4.2 of the paper, it is 2 / W0² [C C' Q_𝒲 + (C + C') Q_× + Q_𝒮](ℓ - ℓ').

    Parameters
    ----------
    window : AngularWindow or TracerWindows
        Of one tracer or several, on the sky.
    power : Power or dict of Power
        The unmasked C(ℓ) without noise, in steradians, as `Power(ell, [c_ell], ells=(0,))`. For
        several tracers it maps each pair of names to its own.
    bins : Bins
        The rings of ℓ.
    spectra : list of (str, str), optional
        For several tracers, the pairs that were measured, in the order of the result. By default,
        all that overlap.

    Returns
    -------
    array of shape (spectrum × bin, spectrum × bin)
        The covariance, in steradians squared. One tracer has one spectrum.
    """
    survey, pairs = _survey(window, power, bins, spectra)
    return warn_unless_positive(contract(survey, band_powers(survey, bins, pairs)))


def angular_correlation_covariance(
    window: AngularWindow | TracerWindows, power: Powers, bins: Bins, *, spectra: Spectra = None
) -> Array:
    """Cov[w(θ_i), w(θ_j)] of the Landy-Szalay estimator, with `bins` in radians.

    It is the transform of the covariance of C(ℓ), over Q_W(θ) Q_W(θ'): section 2.4.4 of the paper.

    Parameters
    ----------
    window : AngularWindow or TracerWindows
        Of one tracer or several, on the sky.
    power : Power or dict of Power
        The unmasked C(ℓ) without noise, in steradians, as for `angular_power_covariance`.
    bins : Bins
        The rings of θ, in radians.
    spectra : list of (str, str), optional
        For several tracers, the pairs that were measured, in the order of the result. By default,
        all that overlap.

    Returns
    -------
    array of shape (spectrum × bin, spectrum × bin)
        The covariance, which has no unit. One tracer has one spectrum.
    """
    if bins.upper[-1] > np.pi:
        raise InputError(f"The bins in θ are in radians, but run to {bins.upper[-1]:g}.")
    survey, pairs = _survey(window, power, bins, spectra)
    statistics = pair_counts(survey, bins, pairs)
    warn_of_short_power(survey, bins)
    return warn_unless_positive(contract(survey, statistics))


def _survey(
    window: AngularWindow | TracerWindows, power: Powers, bins: Bins, spectra: Spectra
) -> tuple[Survey, tuple[TracerPair, ...]]:
    windows = as_tracer_windows(window, "angular")
    pairs = chosen_spectra(windows, spectra)
    check_matrix_size(len(bins), len(pairs))
    survey = make_survey(windows, power, pairs)
    for spectrum in survey.powers.values():
        if spectrum.ells != (0,):
            raise InputError(
                "An angular spectrum is one column, C(ℓ), but this one holds the multipoles "
                f"{', '.join(map(str, spectrum.ells))}."
            )
    return survey, pairs
