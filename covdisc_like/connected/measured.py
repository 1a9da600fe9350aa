"""The connected covariance, from how a catalogue's local power varies from place to place."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.linalg import LinAlgError, eigh

from covdisc_like.connected.analytic import AnalyticConnected
from covdisc_like.connected.bands import SUPER_SAMPLE_SHELLS, Bands, BandStatistics
from covdisc_like.connected.conventions import EstimatorConventions
from covdisc_like.connected.positive import positive_total
from covdisc_like.connected.shrinkage import calibrated, jackknife, matrix_power
from covdisc_like.connected.smooth_power import smooth_power
from covdisc_like.connected.survey_sums import (
    NUMBER,
    SIGNAL,
    PeriodicBox,
    SurveySums,
)
from covdisc_like.covariance.diagonal import DiagonalCovariance
from covdisc_like.covariance.low_rank import ConnectedCovariance
from covdisc_like.covariance.machinery.kernel import CovarianceKernel
from covdisc_like.covariance.multipoles import MultipoleCovariance
from covdisc_like.errors import InputError
from covdisc_like.io.cache import CacheFolder
from covdisc_like.models.fiducial import kaiser_bias
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array, frozen_array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import checked_ells
from covdisc_like.numerics.power import Power
from covdisc_like.window.window import Window

log = logging.getLogger(__name__)

# The measured part and the analytic one weigh the same if all the catalogues together hold so many
# independent long modes, or if each holds so few that it has no places to compare.
_FEW_IN_ALL, _FEW_IN_EACH = 40, 5
# Below this weight, the user is told that the analytic part stands in.
_MOSTLY_MEASURED = 0.9
# Directions in which the part changes the variance by less than this share are not stored.
_NEGLIGIBLE = 1e-3
# Nor does it take more than this share of any variance, whatever its noise says.
_MOST_TAKEN = 0.5
# Where the monopole is close to linear theory, in h/Mpc.
_LINEAR_RANGE = (0.02, 0.08)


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


class MeasuringModel:
    """Takes catalogues' statistics and their mean spectrum (ell, bin) to the connected part.

    The spectrum has the realised shot noise subtracted. `linear` and `growth_rate` serve only for
    the modes longer than the survey, for the smooth power, and for the analytic part.
    """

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
        self._bands, ells = Bands(bins, ells), checked_ells(ells)
        self._linear, self._f, self._cache = linear, growth_rate, cache
        self._window = survey if isinstance(survey, Window) else None
        conventions = conventions or EstimatorConventions()
        self._count_powers = conventions.normalisation_powers(periodic=self._window is None)
        self._analytic = AnalyticConnected(
            survey, bins, linear, ells=ells, conventions=conventions, cache=cache
        )
        self.disconnected: CovarianceKernel
        if isinstance(survey, PeriodicBox):
            self._sums = SurveySums.of_box(survey)
            self.disconnected = DiagonalCovariance(*survey, bins, ells=ells, power_ells=ells)
        else:
            self._sums = SurveySums.of_window(survey)
            self.disconnected = MultipoleCovariance(
                survey, bins, ells=ells, power_ells=ells, cache=cache
            )

    def __call__(self, statistics: BandStatistics, spectrum: Array) -> MeasuredConnected:
        bands, bins = self._bands, self._bands.bins
        spectrum = frozen_array(spectrum, "The spectrum", shape=(len(bands.ells), len(bins)))
        same_bins = np.array_equal(statistics.edges, [bins.lower, bins.upper])
        if not same_bins or statistics.moments.shape[-1] != len(bands) + 2:
            raise InputError("The local power was measured for other bins or multipoles.")
        power = self.smooth_power(spectrum, catalogues=len(statistics.moments))
        disconnected = self.disconnected(power)
        total = self.analytic_total(power, disconnected)

        weight, uncertainty = 0.0, None
        each = float(statistics.modes)
        modes = each * len(statistics.moments)
        if len(bands) and modes:
            weight = 1 / (1 + (_FEW_IN_ALL / modes) ** 2 + (_FEW_IN_EACH / each) ** 2)
        if weight > _NEGLIGIBLE:
            to_bands = bands.from_bins
            band_power, expected = to_bands @ spectrum.ravel(), to_bands @ total @ to_bands.T
            samples = self._band_covariances(statistics, power, band_power, disconnected)
            change = weight * (calibrated(samples, expected, band_power) - expected)
            # Of all matrices that give the bands this covariance, the nearest in KL divergence.
            gain = np.linalg.solve(expected, to_bands @ total).T
            total = total + gain @ change @ gain.T
            uncertainty = _uncertainty(samples, expected + change, band_power, modes)

        factors, negative = _signed_factors(total - disconnected, disconnected)
        part = ConnectedCovariance(
            bins,
            bands.ells,
            factors.reshape(len(factors), *spectrum.shape),
            np.abs(power(bins.centres)[0]),
            negative=negative,
            uncertainty=uncertainty,
        )
        summary = self._summary(statistics, weight, uncertainty)
        return MeasuredConnected(part, power, disconnected + part.matrix, weight, summary)

    def smooth_power(self, spectrum: Array, *, catalogues: int = 1) -> Power:
        return smooth_power(
            spectrum,
            self._bands.bins,
            self._bands.ells,
            self._window,
            self._linear,
            shot_noise=self._sums.shot_noise,
            volume=catalogues / self._sums.overlap[SIGNAL],
            cache=self._cache,
        )

    def analytic_total(self, power: Power, disconnected: Array) -> Array:
        """The total with the analytic part, which stands wherever the bands say nothing."""
        connected = self._analytic(b1=self._b1(power), growth_rate=self._f)
        return positive_total(disconnected, connected, warn=False)

    def _band_covariances(
        self, statistics: BandStatistics, power: Power, band_power: Array, disconnected: Array
    ) -> Array:
        """Independent estimates of the bands' covariance, with shape (estimate, band, band)."""
        size = len(self._bands)
        gaussian = self._bands.from_bins @ disconnected @ self._bands.from_bins.T
        at_long_modes = self._gaussian_at(statistics.shell, power, gaussian)
        blurring = self._bands.blurring(*statistics.shell)
        survey_means = self._survey_means(statistics, power)
        by_signal, by_number = np.outer(self._count_powers, band_power)

        # A galaxy that is there by chance pairs with all its neighbours, at either end of a pair.
        # So the power responds to Poisson noise as the square of the density does.
        by_chance = np.outer([2, 0], band_power)
        beyond_chance = np.r_[np.eye(size), -by_chance]

        def estimate(moments: Array) -> Array:
            local = beyond_chance.T @ moments @ beyond_chance - at_long_modes
            # Regress on the local density and tide, which are part clustering and part noise. Each
            # part gets the least response that explains the result.
            densities = moments[size:, size:]
            excess = np.linalg.lstsq(densities, moments[size:] @ beyond_chance)[0]
            noise = min(self._sums.poisson[SIGNAL, SIGNAL] / densities[0, 0], 1.0)
            shares, super_sample = np.array([1 - noise, noise]), np.zeros((size, size))
            for share, means in zip(shares, survey_means, strict=True):
                # Take out what the local power owes to that part. Put back what it does over the
                # whole survey, to the power and through the counts in the normalisation.
                response = excess * share / (shares @ shares)
                local -= share * response.T @ densities @ response
                density, tide = (by_chance + response) / blurring
                rows = np.array([density - by_signal, tide, -by_number])
                super_sample += rows.T @ means @ rows
            return gaussian + local / np.outer(blurring, blurring) + super_sample

        return jackknife(estimate, statistics.moments.reshape(-1, size + 2, size + 2))

    def _gaussian_at(self, shell: Array, power: Power, at_zero: Array) -> Array:
        """The Gaussian covariance of the local power at the long modes, given that of the bands.

        The local form knows no edges or holes, so it is scaled to be exact at p = 0.
        """
        local = self._bands.gaussian(power, self._sums)
        root, inverse_root = matrix_power(local, 0.5), matrix_power(local, -0.5)
        scale = root @ matrix_power(inverse_root @ at_zero @ inverse_root, 0.5) @ inverse_root
        return scale @ self._bands.gaussian(power, self._sums, *shell) @ scale.T

    def _survey_means(self, statistics: BandStatistics, power: Power) -> Sequence[Array]:
        """The covariance of the survey's means of d and of L_2 d, and of its number of galaxies.

        The first matrix is that of clustering, and the second that of Poisson noise.
        """
        linear = np.tensordot(self._linear(SUPER_SAMPLE_SHELLS.centres), statistics.super_sample, 1)
        # In linear theory d = (d0 + d2 L_2) δ. No band responds to the L_4 that L_2 d has too.
        d0, d2 = self._b1(power) + self._f / 3, 2 * self._f / 3
        terms = np.array([[d0, d2, 0, 0], [d2 / 5, d0 + 2 * d2 / 7, 0, 0], [0, 0, d0, d2]])
        counts = [SIGNAL, SIGNAL, NUMBER]
        over_angles = np.array([[1, 0, 1], [0, 1 / 5, 0], [1, 0, 1]])
        return terms @ linear @ terms.T, self._sums.poisson[np.ix_(counts, counts)] * over_angles

    def _b1(self, power: Power) -> float:
        k = np.linspace(*_LINEAR_RANGE, 15)
        return kaiser_bias(power(k)[0].sum() / self._linear(k).sum(), self._f)

    def _summary(self, statistics: BandStatistics, weight: float, uncertainty: float | None) -> str:
        if not len(self._bands):
            return "The connected part is the analytic one: at such low k it hardly matters."
        count = len(statistics.moments)
        if weight < _MOSTLY_MEASURED:
            summary = (
                f"The survey is too small to measure its connected part: it holds only "
                f"{statistics.modes:.0f} independent modes from k = {statistics.shell[0]:g} to "
                f"{statistics.shell[1]:g}. The analytic part stands in with a weight of "
                f"{1 - weight:.0%}, so errors on amplitudes may be too small."
            )
            log.warning(summary)
            return summary
        return (
            f"The connected part was measured from {count} catalogue{'s' * (count > 1)}. Its noise "
            f"makes the error on an amplitude uncertain by {uncertainty:.1%}."
        )


def _uncertainty(samples: Array, covariance: Array, band_power: Array, modes: float) -> float:
    """The relative noise of the error on an overall amplitude, from the regions' scatter.

    Regions that are thinner than a long mode scatter too little, so a Gaussian field sets a floor.
    """
    weights = np.linalg.solve(covariance, band_power)
    variances = samples @ weights @ weights / (weights @ covariance @ weights)
    return float(np.sqrt(max(variances.var(ddof=1) / len(variances), 2 / modes)) / 2)


def _signed_factors(connected: Array, disconnected: Array) -> tuple[Array, int]:
    """Factors that are uncorrelated under the disconnected part, and how many are negative."""
    try:
        values, vectors = eigh(connected, disconnected)
    except LinAlgError:  # the bins are finer than the survey resolves
        disconnected = np.diag(np.abs(disconnected.diagonal()))
        values, vectors = eigh(connected, disconnected)
    kept = np.flatnonzero(np.abs(values) > _NEGLIGIBLE)[::-1]
    factors = disconnected @ vectors[:, kept] * np.sqrt(np.abs(values[kept].clip(-_MOST_TAKEN)))
    return factors.T, int((values[kept] < 0).sum())
