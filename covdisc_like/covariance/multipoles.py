"""The disconnected covariance of power spectrum multipoles, as a precomputed kernel."""

import logging
from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dpotrf

from covdisc_like.covariance.equations import chosen_effective_power, follows_paper
from covdisc_like.covariance.machinery.couplings import Couplings, flat_order_windows
from covdisc_like.covariance.machinery.curved_sky import CurvedSky, Turning, turning_pairs
from covdisc_like.covariance.machinery.kernel import CovarianceKernel
from covdisc_like.covariance.machinery.quadratic_form import QuadraticForm
from covdisc_like.io.cache import Arrays, CacheFolder, cached
from covdisc_like.limits import check_kernel_bytes, check_matrix_size
from covdisc_like.numerics.arrays import Array, frozen_array
from covdisc_like.numerics.bessel import bin_polynomials
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import checked_ells, even_ells, triple_means
from covdisc_like.numerics.progress import slow_build_bar
from covdisc_like.window.sights import SightWindows
from covdisc_like.window.window import Window

log = logging.getLogger(__name__)

# A bin gets two polynomials, and one more for each such width, to follow the baryon wiggles.
_WIDTH_PER_DEGREE = 0.0051
_MAX_DEGREES = 32
# A guess for the progress bar: three steps to set up, and the rest to take in more neighbours.
_BUILD_STEPS = 10


class MultipoleCovariance(CovarianceKernel):
    """Cov[P_ℓ(k_i), P_ℓ'(k_j)], averaged over spherical shells. In sections 2.2 and 2.5 it is

        2 (2ℓ+1)(2ℓ'+1) / W0² ⟨L_ℓ L_ℓ' [P P' Q_𝒲 + (P + P') Q_× + Q_𝒮](k - k')⟩.

    A version 2 window improves on that in two ways. Each point gets its own line of sight, as in
    the endpoint (Yamamoto) estimator of pypower and nbodykit, unless the window has a fixed one.
    And P becomes the effective power, which allows for the survey's holes and edges.

    Building the kernel is slow once, and cached; calling it with a `Power` is fast ever after.

    Parameters
    ----------
    window
        The survey's window, after `Window.for_estimator` if the estimator has its own W0 or S0.
    bins
        The shells of k, in h/Mpc.
    ells
        The measured multipoles.
    power_ells
        The multipoles of the power that enter.
    mixing : (component, ell)
        Asks for the covariance of these combinations of `ells` instead.
    tolerance
        The variation of the power inside a bin is followed for neighbouring bins only, as far out
        as it takes to bring the generalised eigenvalues of a trial spectrum this close to 1. With
        0, nothing is left out.
    equations
        "paper" for the equation above. None for the best that the window holds.
    cache
        A folder for the kernel, True for the default one, or False for none.

    Attributes
    ----------
    curved
        Whether each point has its own line of sight.
    """

    def __init__(
        self,
        window: Window,
        bins: Bins,
        *,
        ells: Sequence[int] = (0, 2, 4),
        power_ells: Sequence[int] = (0, 2, 4),
        mixing: ArrayLike | None = None,
        tolerance: float = 1e-3,
        equations: str | None = None,
        cache: CacheFolder = True,
    ) -> None:
        self.bins, self.cache = bins, cache
        self.ells = checked_ells(ells)
        self.power_ells = checked_ells(power_ells, "power_ells")
        mixing = np.eye(len(self.ells)) if mixing is None else np.atleast_2d(mixing)
        mixing = frozen_array(mixing, "mixing", shape=(len(mixing), len(self.ells)))
        check_matrix_size(len(bins), len(mixing))

        degrees = min(2 + int(np.ceil(bins.widths.max() / _WIDTH_PER_DEGREE)), _MAX_DEGREES)
        self.nodes, weights = bins.quadrature(degrees + 1)
        self._projector = (bin_polynomials(bins, self.nodes, degrees) * weights[:, None]).mT.copy()

        # Each component weights the modes by F(μ), and F P has the multipoles L.
        self._orders = even_ells(self.ells[-1] + self.power_ells[-1])
        filters = mixing * (2 * np.array(self.ells) + 1)
        product = triple_means(self.ells, self.power_ells, self._orders)
        product *= 2 * np.array(self._orders) + 1
        self._product = np.einsum("cl,lpL->cLp", filters, product).reshape(-1, product.shape[1])
        self._n_signal = len(self._orders) * degrees
        n_channels = self._n_signal + len(self.ells)
        self._means = np.r_[0 : self._n_signal : degrees, self._n_signal : n_channels]
        self._noise_amplitudes = np.tile(filters, (len(bins), 1, 1))

        self.effective_power = chosen_effective_power(window, equations)
        sights = None if follows_paper(window, equations) else self._usable_sights(window)
        self.curved = sights is not None
        self._pairs = turning_pairs(self.power_ells) if self.curved else []

        key = [window.s, window.signal, window.cross, window.noise, window.w0, window.s0]
        key += [bins.lower, bins.upper, self.ells, self.power_ells, mixing, float(tolerance)]
        key += [sights.signal, sights.cross, sights.noise] if sights else []
        arrays = cached(
            "covariance-kernel",
            key,
            lambda: self._build(window, sights, degrees, tolerance),
            folder=cache,
        )
        self._form = self._quadratic_form(arrays)

    def from_nodes(self, power: Array) -> Array:
        return self._form(*self._amplitudes_of(power))

    def for_refreshes(self) -> Self:
        # Between refreshes the kernel leaves the processor's cache, so its size sets their cost.
        single = copy(self)
        single._form = self._form.in_single_precision()
        return single

    def _usable_sights(self, window: Window) -> SightWindows | None:
        if window.sights is not None and window.sights.order < self._orders[-1]:
            log.warning(
                f"Multipoles up to {self.ells[-1]} of a power up to {self.power_ells[-1]} need two "
                f"lines of sight to L = {self._orders[-1]}, but the window stops at "
                f"{window.sights.order}. The sky is taken as flat. Measure the window with "
                f"--ell-max {self._orders[-1] - 2}, or use fewer multipoles."
            )
            return None
        return window.sights

    def _quadratic_form(self, arrays: Arrays) -> QuadraticForm:
        return QuadraticForm(**arrays, means=self._means, pairs=self._pairs)

    def _amplitudes_of(self, power: Array) -> tuple[Array, Array]:
        """The amplitudes (bin, component, channel), and the sources (source, bin) of `Turning`."""
        coefficients = power.swapaxes(0, 1) @ self._projector
        signal = (self._product @ coefficients).reshape(len(coefficients), -1, self._n_signal)
        sources = np.ones((len(power) + 1, len(signal)))
        sources[:-1] = coefficients[..., 0].T
        return np.concatenate([signal, self._noise_amplitudes], axis=2), sources

    def _build(
        self, window: Window, sights: SightWindows | None, degrees: int, tolerance: float
    ) -> Arrays:
        n_bins, n_components, n_noise = self._noise_amplitudes.shape
        n_channels = self._n_signal + n_noise
        far_bytes = 8 * n_bins**2 * len(self._means) * len(self._orders)
        check_kernel_bytes(2 * far_bytes)
        with slow_build_bar("the covariance kernel", _BUILD_STEPS) as bar:
            couplings, turning = self._couplings(window, sights, degrees)
            bar.update()
            arrays = self._far_part(couplings)
            bar.update()
            trial = self._amplitudes_of(
                _trial_power(self.nodes, self.power_ells, window.shot_noise)
            )
            exact = couplings.covariance(trial[0])
            margin = tolerance * _positive_metric(exact)
            bar.update()

            arrays["near"] = np.empty((n_bins, n_channels, 0, n_channels))
            arrays["turning"] = np.empty((len(self._pairs), n_components, n_components, n_bins, 0))
            bytes_per_offset = 16 * n_bins * (n_channels**2 + len(self._pairs) * n_components**2)
            while True:
                done = arrays["near"].shape[2]
                reach = min(n_bins, done + max(2, done // 3)) if tolerance else n_bins
                check_kernel_bytes(far_bytes + reach * bytes_per_offset)
                self._widen(arrays, couplings, turning, reach)
                # The turning has no exact value to compare with, so its outermost term stands in
                # for those that are left out.
                outermost = arrays["turning"] * (np.arange(reach) == reach - 1)
                error = self._quadratic_form(arrays | {"turning": outermost})(*trial) - exact
                if reach == n_bins or (
                    _is_positive(margin + error) and _is_positive(margin - error)
                ):
                    return arrays
                bar.total = max(bar.total, bar.n + 2)
                bar.update()

    def _couplings(
        self, window: Window, sights: SightWindows | None, degrees: int
    ) -> tuple[Couplings, Turning | None]:
        sky = None if sights is None else CurvedSky(sights, window.s, self._orders)
        couplings = Couplings(
            window,
            sky.order_windows() if sky else flat_order_windows(window, self._orders),
            self.bins,
            orders=self._orders,
            noise_orders=self.ells,
            degrees=degrees,
        )
        if sky is None or not self._pairs:
            return couplings, None
        series = self._noise_amplitudes[0] @ np.equal.outer(self.ells, even_ells(self.ells[-1]))
        return couplings, Turning(sky, couplings, series, self.power_ells)

    def _far_part(self, couplings: Couplings) -> Arrays:
        """The couplings of all the bin means, as `QuadraticForm` takes them."""
        means, filters = couplings.of_means(), self._noise_amplitudes[0]
        noise = np.einsum("cl,iljm,dm->cidj", filters, means.noise, filters, optimize=True)
        noise = noise.reshape(len(filters) * len(self.bins), -1)
        far = np.concatenate([means.signal / 2, means.cross], axis=1)
        return {"far": far, "noise": (noise + noise.T) / 2}

    def _widen(
        self, arrays: Arrays, couplings: Couplings, turning: Turning | None, reach: int
    ) -> None:
        """Extend the couplings of neighbours to all bins that are fewer than `reach` apart."""
        done = arrays["near"].shape[2]
        near = couplings.of_neighbours(done, reach)
        near[:, self._means[:, None], :, self._means] = 0  # `far` and `noise` hold these
        turned = np.zeros((*arrays["turning"].shape[:-1], reach - done))
        if turning is not None:
            turned = turning.of_neighbours(done, reach)
        if not done:
            near[:, :, 0] /= 2
            turned[..., 0] /= 2
        arrays["near"] = np.concatenate([arrays["near"], near], axis=2)
        arrays["turning"] = np.concatenate([arrays["turning"], turned], axis=-1)


def _trial_power(k: Array, ells: Sequence[int], shot_noise: float) -> Array:
    """A spectrum with the turnover, slope, wiggles and anisotropy of a galaxy sample."""
    x = k / 0.015
    wiggles = 1 + 0.07 * np.sin(105 * k) * np.exp(-((k / 0.2) ** 2))
    monopole = 25 * (shot_noise or 1.0) * x / (1 + x**2) ** 1.1 * wiggles
    return np.array([monopole * {0: 1.0, 2: 0.5, 4: 0.03}.get(ell, 0.0) for ell in ells])


def _positive_metric(matrix: Array) -> Array:
    """The matrix with enough of its diagonal added to measure errors in its null directions too."""
    for floor in (1e-4, 1e-3, 1e-2, 1e-1):
        metric = matrix + np.diag(floor * np.abs(matrix.diagonal()))
        if _is_positive(metric):
            return metric
    return np.diag(np.abs(matrix.diagonal()))


def _is_positive(matrix: Array) -> bool:
    return dpotrf(matrix.T, lower=True, clean=False)[1] == 0
