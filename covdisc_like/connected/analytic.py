"""The connected covariance of the power spectrum from perturbation theory, without mocks."""

from collections.abc import Sequence
from math import isfinite
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.connected.conventions import TRISPECTRUM_CHOICES, EstimatorConventions
from covdisc_like.connected.kernels import Bias, coevolved_bias, displacement_variance
from covdisc_like.connected.regular import RegularTerms
from covdisc_like.connected.super_sample import DampedLongModes, SuperSampleTerms
from covdisc_like.connected.survey_sums import (
    LONG_MODE_K,
    PeriodicBox,
    SurveySums,
    long_mode_covariance,
)
from covdisc_like.errors import InputError
from covdisc_like.io.cache import CacheFolder
from covdisc_like.limits import check_matrix_size
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.filters import filters_for
from covdisc_like.numerics.legendre import checked_ells
from covdisc_like.window.window import Window

# A bin gets one more quadrature node for each such width, to follow the baryon wiggles.
_WIDTH_PER_NODE = 0.0101
_MAX_NODES = 64


class _Ingredients(NamedTuple):
    """What the terms need of one call's parameters."""

    amplitude: float  # of the power that the survey sees
    linear: Array | None  # P_L where the regular terms read it, if it is not the first one
    vectors: Array
    long_modes: Array


class AnalyticConnected:
    """The connected covariance of power spectrum multipoles or wedges, at tree level.

    It holds the higher-order shot noise, the modes longer than the survey, and their effect on the
    estimator's normalisation. Li et al. (2019) leave these to mocks. Building it is slow once, and
    cached; calling it is fast ever after. Matrices are ordered by multipole or wedge, then by bin.

    Parameters
    ----------
    survey : Window or PeriodicBox
        A window, as the estimator sees it, or a periodic box. A box has no longer modes.
    bins : Bins
        Bins in k, in h/Mpc.
    linear : LinearPower
        The linear matter power at the sample's redshift.
    ells : sequence of int
        The measured multipoles.
    mu_edges : array of shape (wedge + 1,), optional
        Asks for the wedges of `WedgeCovariance` in place of `ells`.
    ell_max : int, optional
        The last multipole that the wedges are rebuilt from, or None for sharp wedges.
    conventions : EstimatorConventions, optional
        Where the estimator takes its shot noise and its normalisation from.
    trispectrum : bool or str
        True adds the tree-level trispectrum, which overshoots for samples like BOSS. "damped" adds
        it with each of its two wavenumbers damped by the linear velocity dispersion. "response" is
        closest to mocks. To "damped" it adds the one-loop term in which two bins respond to the
        same longer mode, and fingers of God in the response to modes longer than the survey.
    cache : bool, str or Path
        The cache's folder, True for the usual one, or False for none.

    Examples
    --------
    >>> part = AnalyticConnected(window, bins, linear, ells=(0, 2))
    >>> total = MultipoleCovariance(window, bins, ells=(0, 2))(power) + part(b1=2, growth_rate=0.8)
    """

    def __init__(
        self,
        survey: Window | PeriodicBox,
        bins: Bins,
        linear: LinearPower,
        *,
        ells: Sequence[int] = (0, 2, 4),
        mu_edges: ArrayLike | None = None,
        ell_max: int | None = None,
        conventions: EstimatorConventions | None = None,
        trispectrum: bool | str = False,
        cache: CacheFolder = True,
    ) -> None:
        if not isinstance(survey, Window | PeriodicBox):
            raise InputError(
                "The analytic connected part needs the window of one tracer or a PeriodicBox, but "
                f"got a {type(survey).__name__}."
            )
        if not isinstance(linear, LinearPower):
            raise InputError(f"linear must be a LinearPower, but is a {type(linear).__name__}.")
        if trispectrum not in TRISPECTRUM_CHOICES:
            choices = ", ".join(map(str, TRISPECTRUM_CHOICES)).lower()
            raise InputError(f"trispectrum must be one of {choices}, but is {trispectrum!r}.")
        if mu_edges is None and ell_max is not None:
            raise InputError("ell_max is for wedges: give mu_edges too, or leave it out.")
        filters = filters_for(ells, mu_edges, ell_max)
        check_matrix_size(len(bins), len(filters))
        self.bins = bins
        self.ells = checked_ells(ells) if mu_edges is None else None

        if isinstance(survey, PeriodicBox):
            sums, self._long_modes = SurveySums.of_box(survey), np.zeros((6, 6, LONG_MODE_K.size))
        else:
            sums = SurveySums.of_window(survey)
            self._long_modes = long_mode_covariance(survey, linear, cache=cache)
        self._dilution, self._rescaling = sums.dilution, sums.rescaling

        order = min(2 + int(np.ceil(bins.widths.max() / _WIDTH_PER_NODE) * 2), _MAX_NODES)
        quadrature = bins.quadrature(order)
        super_sample = SuperSampleTerms(
            sums,
            conventions or EstimatorConventions(),
            bins,
            quadrature,
            filters,
            periodic=isinstance(survey, PeriodicBox),
        )
        self._super_sample = (
            DampedLongModes(super_sample, bins, filters, displacement_variance(linear))
            if trispectrum == "response"
            else super_sample
        )
        self._regular = RegularTerms.build(
            sums, bins, quadrature, filters, linear, trispectrum=trispectrum, cache=cache
        )
        self._quick_regular = self._regular.for_refreshes()
        self._first_profiles = self._super_sample.profiles(linear(self._super_sample.k))
        self._first_long_power = linear(LONG_MODE_K)
        self._first_long_modes = self._long_modes.sum(axis=2)

    def __call__(
        self,
        *,
        b1: float,
        growth_rate: float,
        amplitude: float = 1.0,
        b2: float | None = None,
        b_g2: float | None = None,
        linear: LinearPower | None = None,
    ) -> Array:
        """The connected covariance, in (Mpc/h)⁶. Alone it need not be positive.

        Parameters
        ----------
        b1, growth_rate : float
            The linear bias and f, such that P(k, μ) = (b1 + f μ²)² P_L on large scales.
        amplitude : float
            A factor on P_L, such as the square of σ8 over that of the linear spectrum.
        b2, b_g2 : float, optional
            The quadratic and tidal bias, in δ_g = b1 δ + b2 δ²/2 + b_g2 𝒢2. By default they are
            those of haloes with this b1.
        linear : LinearPower, optional
            Another linear spectrum, to take the place of the first. Where that is integrated over a
            third wavenumber, only the smooth part of the change is followed.

        Returns
        -------
        array of shape (point, point)
            In (Mpc/h)⁶.
        """
        bias = _checked_bias(b1, growth_rate, amplitude, b2, b_g2)
        matrix = self._total(self._regular, bias, amplitude, linear)
        return (matrix + matrix.T) / 2

    def add_to(
        self,
        matrix: Array,
        *,
        b1: float,
        growth_rate: float,
        amplitude: float = 1.0,
        b2: float | None = None,
        b_g2: float | None = None,
        linear: LinearPower | None = None,
    ) -> None:
        """Add to `matrix`, in place, what a call with the same parameters returns.

        This is for the refreshes of a chain. It interpolates from a coarser grid in k, which moves
        the variance of the total by parts in a thousand. It works in single precision, which is too
        rough for a minimiser's finite differences.

        Parameters
        ----------
        matrix : array of shape (point, point)
            The covariance to add to, in (Mpc/h)⁶.
        b1, growth_rate, amplitude, b2, b_g2 : float
            The biases, f and the factor on the linear spectrum, as in a call.
        linear : LinearPower, optional
            Another linear spectrum, to take the place of the first.
        """
        bias = _checked_bias(b1, growth_rate, amplitude, b2, b_g2)
        matrix += self._total(self._quick_regular, bias, amplitude, linear)

    def terms(
        self,
        *,
        b1: float,
        growth_rate: float,
        amplitude: float = 1.0,
        b2: float | None = None,
        b_g2: float | None = None,
        linear: LinearPower | None = None,
    ) -> dict[str, Array]:
        """The matrices that add up to what a call with the same parameters returns.

        Two come from pairs of galaxies that share both their members, or one, at other wavevectors:
        `shot_noise_power` and `shot_noise_bispectrum`. `beat_coupling` is the response of the power
        to modes longer than the survey. `local_average` and `local_average_noise` are the change of
        the normalisation, by those modes and by Poisson noise. `unsubtracted_shot_noise` is the
        scatter of the galaxies' self pairs about what is subtracted for them. `trispectrum_snake`
        and `trispectrum_star` are the two tree diagrams of the trispectrum, if it was asked for,
        and `trispectrum_loop` is the one-loop term of "response".

        Parameters
        ----------
        b1, growth_rate, amplitude, b2, b_g2 : float
            The biases, f and the factor on the linear spectrum, as in a call.
        linear : LinearPower, optional
            Another linear spectrum, to take the place of the first.

        Returns
        -------
        dict of arrays of shape (point, point)
            Each term under its name, in (Mpc/h)⁶.
        """
        bias = _checked_bias(b1, growth_rate, amplitude, b2, b_g2)
        given = self._ingredients(self._regular, bias, amplitude, linear)
        terms = self._regular.by_term(bias, given.amplitude, given.linear)
        forms = self._super_sample.forms_by_term(bias, given.long_modes)
        terms |= {name: given.vectors.T @ form @ given.vectors for name, form in forms.items()}
        return {name: (matrix + matrix.T) / 2 for name, matrix in terms.items()}

    def _total(
        self, regular: RegularTerms, bias: Bias, amplitude: float, linear: LinearPower | None
    ) -> Array:
        given = self._ingredients(regular, bias, amplitude, linear)
        matrix = regular.total(bias, given.amplitude, given.linear)
        weighted = self._super_sample.form(bias, given.long_modes).dot(given.vectors)
        matrix += given.vectors.astype(matrix.dtype).T.dot(weighted.astype(matrix.dtype))
        return matrix

    def _ingredients(
        self, regular: RegularTerms, bias: Bias, amplitude: float, linear: LinearPower | None
    ) -> _Ingredients:
        at_regular, profiles, long_modes = None, self._first_profiles, self._first_long_modes
        if linear is not None:
            # One call, since most of its cost is to set up the spline.
            power = linear(np.concatenate([regular.k, self._super_sample.k, LONG_MODE_K]))
            start, stop = regular.k.size, -LONG_MODE_K.size
            at_regular, profiles = power[:start], self._super_sample.profiles(power[start:stop])
            long_modes = self._long_modes.dot(power[stop:] / self._first_long_power)
        # Holes dilute the power that is measured, but not the modes that span the survey.
        seen = amplitude * self._dilution
        vectors = self._super_sample.vectors(bias, seen, profiles) * self._rescaling
        if regular.response is not None:
            vectors = vectors @ regular.response.T
        return _Ingredients(seen, at_regular, vectors, amplitude * long_modes)


def _checked_bias(
    b1: float, f: float, amplitude: float, b2: float | None, b_g2: float | None
) -> Bias:
    if not isfinite(b1 + f + amplitude + (b2 or 0) + (b_g2 or 0)) or amplitude < 0:
        raise InputError(
            "The connected part needs finite parameters and an amplitude that is not negative, but "
            f"b1 = {b1}, growth_rate = {f}, amplitude = {amplitude}, b2 = {b2} and b_g2 = {b_g2}."
        )
    return coevolved_bias(b1, f, b2, b_g2)
