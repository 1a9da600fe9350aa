"""The connected covariance, from how a catalogue's local power varies from place to place."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, eigh

from covdisc_like.connected.analytic import AnalyticConnected
from covdisc_like.connected.bands import Bands, BandStatistics
from covdisc_like.connected.conventions import EstimatorConventions
from covdisc_like.connected.positive import positive_total
from covdisc_like.connected.shrinkage import cross_validated, matrix_power
from covdisc_like.connected.smooth_power import smooth_power
from covdisc_like.connected.survey_sums import (
    NUMBER,
    SIGNAL,
    PeriodicBox,
    SurveySums,
    long_mode_covariance,
)
from covdisc_like.covariance.diagonal import DiagonalCovariance
from covdisc_like.covariance.low_rank import ConnectedCovariance
from covdisc_like.covariance.multipoles import MultipoleCovariance
from covdisc_like.errors import InputError
from covdisc_like.io.cache import CacheFolder
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array, frozen_array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.power import Power
from covdisc_like.window.window import Window

log = logging.getLogger(__name__)

# With so many independent long modes, the measured part and the analytic one weigh the same.
_FEW_MODES = 40
# Below this weight, the user is told that the analytic part stands in.
_MOSTLY_MEASURED = 0.9
# Directions in which the part changes the variance by less than this share are not stored.
_NEGLIGIBLE = 1e-3
# Where the monopole is close to linear theory, in h/Mpc.
_LINEAR_RANGE = (0.02, 0.08)
_LEAST_BIAS = 0.2


@dataclass(frozen=True, eq=False)
class MeasuredConnected:
    """The whole connected `part`, the smooth `power`, and the total `covariance` at that power.

    `weight` is that of the measurement against the analytic part, from 0 to 1.
    """

    part: ConnectedCovariance
    power: Power
    covariance: Array
    weight: float
    summary: str


def measured_connected(
    statistics: BandStatistics,
    survey: Window | PeriodicBox,
    spectrum: Array,
    bins: Bins,
    *,
    ells: Sequence[int],
    linear: LinearPower,
    growth_rate: float,
    conventions: EstimatorConventions | None = None,
    cache: CacheFolder = True,
) -> MeasuredConnected:
    """The connected part for catalogues with these `statistics`, and this mean `spectrum`.

    The spectrum (ell, bin) has the realised shot noise subtracted. `linear` and `growth_rate` serve
    only for the modes longer than the survey, and for the analytic part.
    """
    model = SurveyModel(survey, bins, ells, linear, growth_rate, conventions, cache)
    return model(statistics, spectrum)


class SurveyModel:
    """All that `measured_connected` needs of the survey alone, to be called for many catalogues."""

    def __init__(
        self,
        survey: Window | PeriodicBox,
        bins: Bins,
        ells: Sequence[int],
        linear: LinearPower,
        growth_rate: float,
        conventions: EstimatorConventions | None = None,
        cache: CacheFolder = True,
    ) -> None:
        self._bands = bands = Bands(bins, ells)
        self._linear, self._f, self._cache = linear, growth_rate, cache
        conventions = conventions or EstimatorConventions()
        self._window = survey if isinstance(survey, Window) else None
        self._count_powers = conventions.normalisation_powers(periodic=self._window is None)
        angles = {"ells": bands.ells, "power_ells": bands.ells}
        if isinstance(survey, PeriodicBox):
            self._sums, self._long_modes = SurveySums.of_box(survey), np.zeros((6, 6))
            self.disconnected = DiagonalCovariance(survey.volume, survey.shot_noise, bins, **angles)
        else:
            self._sums = SurveySums.of_window(survey)
            self._long_modes = long_mode_covariance(survey, linear, cache=cache).sum(axis=2)
            self.disconnected = MultipoleCovariance(survey, bins, **angles, cache=cache)
        self._analytic = AnalyticConnected(
            survey, bins, linear, ells=bands.ells, conventions=conventions, cache=cache
        )

    def __call__(self, statistics: BandStatistics, spectrum: Array) -> MeasuredConnected:
        bands, bins = self._bands, self._bands.bins
        spectrum = frozen_array(spectrum, "The spectrum", shape=(len(bands.ells), len(bins)))
        same_bins = np.array_equal(statistics.edges, [bins.lower, bins.upper])
        if not same_bins or statistics.moments.shape[-1] != len(bands) + 2:
            raise InputError("The local power was measured for other bins or multipoles.")
        power = self.smooth_power(spectrum)
        disconnected = self.disconnected(power)
        total = self.analytic_total(power, disconnected)

        weight = float(statistics.modes**2 / (statistics.modes**2 + _FEW_MODES**2))
        weight *= len(bands) > 0
        uncertainty = None
        if weight > 0.01:
            to_bands = bands.from_bins
            expected = to_bands @ total @ to_bands.T
            samples = self.band_samples(statistics, power, spectrum, disconnected)
            change = weight * (cross_validated(samples, expected) - expected)
            # Of all matrices that give the bands this covariance, the nearest in KL divergence.
            gain = np.linalg.solve(expected, to_bands @ total).T
            total = total + gain @ change @ gain.T
            amplitude = np.linalg.solve(expected + change, to_bands @ spectrum.ravel())
            variances = samples @ amplitude @ amplitude
            uncertainty = float(
                np.std(variances, ddof=1) / np.sqrt(len(variances)) / variances.mean() / 2
            )

        factors, negative = _signed_factors(total - disconnected, disconnected)
        part = ConnectedCovariance(
            bins,
            bands.ells,
            factors.reshape(len(factors), *spectrum.shape),
            np.maximum(power(bins.centres)[0], 0.01 * self._sums.shot_noise),
            negative=negative,
            uncertainty=uncertainty,
        )
        summary = f"{uncertainty}"
        return MeasuredConnected(part, power, disconnected + part.matrix, weight, summary)

    def smooth_power(self, spectrum: Array) -> Power:
        bands, shot_noise = self._bands, self._sums.shot_noise
        return smooth_power(
            spectrum,
            bands.bins,
            bands.ells,
            self._window,
            self._linear,
            shot_noise=shot_noise,
            cache=self._cache,
        )

    def analytic_total(self, power: Power, disconnected: Array) -> Array:
        return positive_total(disconnected, self._analytic(b1=self._b1(power), growth_rate=self._f))

    def band_samples(
        self, statistics: BandStatistics, power: Power, spectrum: Array, disconnected: Array
    ) -> Array:
        """The covariance Q of the bands as each region gives it, with shape (region, band, band)."""
        bands, size = self._bands, len(self._bands)
        moments = statistics.moments.reshape(-1, size + 2, size + 2)
        mean = moments.mean(axis=0)
        responses = np.linalg.solve(mean[size:, size:], mean[size:, :size]).T
        to_residuals = np.c_[np.eye(size), -responses]
        residuals = to_residuals @ moments @ to_residuals.T

        exact = bands.from_bins @ disconnected @ bands.from_bins.T
        at_zero = bands.gaussian(power, self._sums)
        inverse_root = matrix_power(at_zero, -0.5)
        edges = (
            matrix_power(at_zero, 0.5)
            @ matrix_power(inverse_root @ exact @ inverse_root, 0.5)
            @ inverse_root
        )
        at_long_modes = edges @ bands.gaussian(power, self._sums, statistics.shell) @ edges.T

        band_power = bands.from_bins @ spectrum.ravel()
        by_signal, by_number = np.outer(self._count_powers, band_power)
        rows = np.array([responses[:, 0] - by_signal, responses[:, 1], -by_number])
        return residuals + exact - at_long_modes + rows.T @ self._mean_densities(power) @ rows

    def _mean_densities(self, power: Power) -> Array:
        """The covariance of the survey's means of d and of L_2 d, and of its number of galaxies."""
        b1, f = self._b1(power), self._f
        # Each is a sum of δ and ν²δ over a window. No band responds to the L_4(ν) in L_2 d.
        terms = np.zeros((3, 3, 2))
        terms[0, SIGNAL] = terms[2, NUMBER] = b1, f
        terms[1, SIGNAL] = -b1 / 2 - 9 * f / 70, 3 * b1 / 2 + 11 * f / 14
        terms = terms.reshape(3, -1)
        counts = [SIGNAL, SIGNAL, NUMBER]
        poisson = self._sums.poisson[np.ix_(counts, counts)] * [[1, 0, 1], [0, 1 / 5, 0], [1, 0, 1]]
        return terms @ self._long_modes @ terms.T + poisson

    def _b1(self, power: Power) -> float:
        k, f = np.linspace(*_LINEAR_RANGE, 15), self._f
        boost = power(k)[0].sum() / self._linear(k).sum()
        # Kaiser's boost is b1² + 2 b1 f / 3 + f² / 5, which is (b1 + f / 3)² + 4 f² / 45.
        return max(float(np.sqrt(max(boost - 4 * f**2 / 45, 0.0))) - f / 3, _LEAST_BIAS)


def _signed_factors(connected: Array, disconnected: Array) -> tuple[Array, int]:
    """Factors that are uncorrelated under the disconnected part, and how many are negative."""
    try:
        values, vectors = eigh(connected, disconnected)
    except LinAlgError:  # the bins are finer than the survey resolves
        disconnected = np.diag(np.abs(disconnected.diagonal()))
        values, vectors = eigh(connected, disconnected)
    kept = np.flatnonzero(np.abs(values) > _NEGLIGIBLE)[::-1]
    factors = disconnected @ vectors[:, kept] * np.sqrt(np.abs(values[kept]))
    return factors.T, int((values[kept] < 0).sum())
