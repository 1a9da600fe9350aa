"""The disconnected covariance of power spectrum multipoles, as a precomputed kernel."""

from collections.abc import Sequence
from copy import copy
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg.lapack import dpotrf

from covdisc_like.covariance.machinery.couplings import Couplings
from covdisc_like.covariance.machinery.kernel import CovarianceKernel
from covdisc_like.covariance.machinery.quadratic_form import QuadraticForm
from covdisc_like.io.cache import Arrays, CacheFolder, cached
from covdisc_like.limits import check_kernel_bytes, check_matrix_size
from covdisc_like.numerics.arrays import Array, frozen_array
from covdisc_like.numerics.bessel import bin_polynomials
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import checked_ells, even_ells, triple_means
from covdisc_like.window.window import Window

# A bin gets two polynomials, and one more for each such width, to follow the baryon wiggles.
_WIDTH_PER_DEGREE = 0.0051
_MAX_DEGREES = 32


class MultipoleCovariance(CovarianceKernel):
    """Cov[P_ℓ(k_i), P_ℓ'(k_j)] of Li et al. (2019), averaged over spherical shells:

        2 (2ℓ+1)(2ℓ'+1) / W0² ⟨L_ℓ L_ℓ' [P P' Q_𝒲 + (P + P') Q_× + Q_𝒮](k - k')⟩.

    Building it is slow once, and cached; calling it with a `Power` is fast ever after. The
    multipoles `power_ells` of the power enter. `mixing`, of shape (component, ell), asks for the
    covariance of those combinations of `ells` instead.

    The variation of the power inside a bin is followed for neighbouring bins only, as far out as
    it takes to bring the generalised eigenvalues of a trial spectrum within `tolerance` of 1.
    With `tolerance=0` nothing is left out.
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
        cache: CacheFolder = True,
    ) -> None:
        self.bins = bins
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

        key = [window.s, window.signal, window.cross, window.noise, window.w0, window.s0]
        key += [bins.lower, bins.upper, self.ells, self.power_ells, mixing, float(tolerance)]
        arrays = cached(
            "covariance-kernel", key, lambda: self._build(window, degrees, tolerance), folder=cache
        )
        self._form = QuadraticForm(arrays["far"], arrays["near"], arrays["noise"], self._means)

    def from_nodes(self, power: Array) -> Array:
        return self._form(self._amplitudes_of(power))

    def for_refreshes(self) -> Self:
        # Between refreshes the kernel leaves the processor's cache, so its size sets their cost.
        single = copy(self)
        single._form = self._form.in_single_precision()
        return single

    def _amplitudes_of(self, power: Array) -> Array:
        signal = self._product @ (power.swapaxes(0, 1) @ self._projector)
        signal = signal.reshape(len(signal), -1, self._n_signal)
        return np.concatenate([signal, self._noise_amplitudes], axis=2)

    def _build(self, window: Window, degrees: int, tolerance: float) -> Arrays:
        n_bins, n_components, n_noise = self._noise_amplitudes.shape
        n_channels = self._n_signal + n_noise
        far_bytes = 8 * n_bins**2 * len(self._means) * len(self._orders)
        check_kernel_bytes(2 * far_bytes)
        couplings = Couplings(
            window, self.bins, orders=self._orders, noise_orders=self.ells, degrees=degrees
        )
        far = np.concatenate([couplings.of_means(0) / 2, couplings.of_means(1)], axis=1)
        filters = self._noise_amplitudes[0]
        noise = np.einsum(
            "cl,iljm,dm->cidj", filters, couplings.of_means(2), filters, optimize=True
        )
        noise = noise.reshape(n_components * n_bins, -1)
        noise = (noise + noise.T) / 2

        trial = self._amplitudes_of(_trial_power(self.nodes, self.power_ells, window.shot_noise))
        exact = couplings.covariance(trial)
        margin = tolerance * _positive_metric(exact)
        near = np.empty((n_bins, n_channels, 0, n_channels))
        while True:
            done = near.shape[2]
            reach = min(n_bins, done + max(2, done // 3)) if tolerance else n_bins
            check_kernel_bytes(far_bytes + 16 * n_bins * reach * n_channels**2)
            more = couplings.of_neighbours(done, reach)
            more[:, self._means[:, None], :, self._means] = 0  # `far` and `noise` hold these
            if not done:
                more[:, :, 0] /= 2
            near = np.concatenate([near, more], axis=2)
            error = QuadraticForm(far, near, noise, self._means)(trial) - exact
            if reach == n_bins or (_is_positive(margin + error) and _is_positive(margin - error)):
                return {"far": far, "near": near, "noise": noise}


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
