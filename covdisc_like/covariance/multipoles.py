"""The disconnected covariance of power spectrum multipoles, as a precomputed kernel."""

import logging
from collections.abc import Sequence
from copy import copy
from itertools import product
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.covariance.equations import chosen_effective_power, follows_paper
from covdisc_like.covariance.machinery.couplings import Couplings, flat_order_windows
from covdisc_like.covariance.machinery.curved_sky import CurvedSky, Turning, turning_pairs
from covdisc_like.covariance.machinery.kernel import CovarianceKernel
from covdisc_like.covariance.machinery.quadratic_form import FormArrays, QuadraticForm
from covdisc_like.covariance.machinery.refresh_form import RefreshForm, suits_refresh_form
from covdisc_like.covariance.machinery.trials import (
    EXTREME,
    TYPICAL,
    at_least,
    is_positive,
    is_within,
    positive_metric,
    trial_power,
)
from covdisc_like.covariance.thinness import warn_if_thin
from covdisc_like.io.cache import Arrays, CacheFolder, cached
from covdisc_like.limits import check_kernel_bytes, check_matrix_size
from covdisc_like.numerics.arrays import Array, frozen_array
from covdisc_like.numerics.bessel import polynomial_fit
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import checked_ells, even_ells, triple_means
from covdisc_like.numerics.progress import slow_build_bar
from covdisc_like.window.sights import MAX_SIGHT_ORDER, SightWindows
from covdisc_like.window.window import Window

log = logging.getLogger(__name__)

_MAX_DEGREES = 32
# The turning is not a square, so in bins that are too fine it can make a variance negative. It may
# leave no less than this share of any variance of the simple integrand.
_LEAST_SHARE = 0.1
# A chain refreshes from points whose power differs by per cents, so it can bear more tolerance.
_REFRESH_LATITUDE = 5
_REFRESH_REACHES = (3, 5, 8, 13)
# A guess for the progress bar: three steps to set up, and the rest to take in more neighbours.
_BUILD_STEPS = 10


class MultipoleCovariance(CovarianceKernel):
    """Cov[P_ℓ(k_i), P_ℓ'(k_j)], averaged over spherical shells. In sections 2.2 and 2.5 it is

        2 (2ℓ+1)(2ℓ'+1) / W0² ⟨L_ℓ L_ℓ' [P P' Q_𝒲 + (P + P') Q_× + Q_𝒮](k - k')⟩.

    A version 2 window improves on that in two ways. Each point gets its own line of sight, as in
    the endpoint (Yamamoto) estimator of pypower and nbodykit, unless the window has a fixed one.
    And P becomes the effective power, which allows for the survey's holes and edges.

    Building the kernel is slow once, and cached; calling it with a `Power` is fast ever after.
    A warning names any bins whose waves are too long for a thin or patchy survey.

    Parameters
    ----------
    window : Window
        The survey's window, after `Window.for_estimator` if the estimator has its own W0 or S0.
    bins : Bins
        The shells of k, in h/Mpc.
    ells : sequence of int
        The measured multipoles.
    power_ells : sequence of int
        The multipoles of the power that enter.
    mixing : array of shape (component, ell), optional
        Asks for the covariance of these combinations of `ells` instead.
    tolerance : float
        The variation of the power inside a bin is followed for neighbouring bins only, as far out
        as it takes to bring the generalised eigenvalues of a trial spectrum this close to 1. With
        0, nothing is left out.
    equations : str, optional
        "paper" for the equation above. None for the best that the window holds.
    cache : bool, str or Path
        A folder for the kernel, True for the default one, or False for none.

    Attributes
    ----------
    curved : bool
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

        self.nodes, self._projector = polynomial_fit(bins, _MAX_DEGREES)
        self._degrees = self._projector.shape[-1]

        # Each component weights the modes by F(μ), and F P has the multipoles L.
        self._filters = mixing * (2 * np.array(self.ells) + 1)
        self._orders = even_ells(self.ells[-1] + self.power_ells[-1])
        n_signal = len(self._orders) * self._degrees
        self._means = np.r_[0 : n_signal : self._degrees, n_signal : n_signal + len(self.ells)]
        self._to_channels = self._channel_matrix()
        self._trial, self._extreme = (
            self._coefficients_of(
                trial_power(self.nodes, self.power_ells, window.shot_noise, sizes)
            )
            for sizes in (TYPICAL, EXTREME)
        )
        self._tolerance = float(tolerance)

        self.effective_power = chosen_effective_power(window, equations)
        sights = None if follows_paper(window, equations) else self._usable_sights(window)
        stored = self._load(window, sights)
        if sights is not None and not stored["is_positive"]:
            if self._load(window, None)["is_positive"]:
                log.warning(
                    "With two lines of sight the covariance would not be positive definite, so the "
                    "sky is taken as flat. Use wider bins or fewer multipoles."
                )
                sights = None
            stored = self._load(window, sights)
        self._arrays = FormArrays(*(stored[name] for name in FormArrays._fields))
        self._is_delicate = bool(stored["is_delicate"])
        self._form = self._quadratic_form(self._arrays)
        self._refresh_form: RefreshForm | None = None
        self._has_warned = False
        warn_if_thin(window, bins)

    def from_nodes(self, power: Array) -> Array:
        """The covariance for a power that is already known at the wavenumbers `nodes`.

        Parameters
        ----------
        power : array of shape (power ell, bin, node)
            The power there, in (Mpc/h)³. If the kernel has an effective power, it must have been
            applied.

        Returns
        -------
        array of shape (point, point)
            In (Mpc/h)⁶.
        """
        coefficients = self._coefficients_of(power)
        if self._refresh_form is not None:
            return self._refresh_form(coefficients)
        amplitudes, sources = self._amplitudes_of(coefficients)
        matrix = self._form(amplitudes, sources)
        if not self._is_delicate:
            return matrix
        safe = at_least(matrix, _LEAST_SHARE * self._form(amplitudes, 0 * sources))
        if safe is not matrix and not self._has_warned:
            self._has_warned = True
            log.warning(
                "The bins are finer than this survey resolves, so the curved-sky equations fail "
                "along a few combinations of them. Their variance was raised to keep the "
                "covariance positive definite. Wider bins, or a higher least k, avoid this."
            )
        return safe

    def for_refreshes(self) -> Self:
        """The kernel in single precision and, for a version 2 window, at 5 times the tolerance.

        Returns
        -------
        MultipoleCovariance
            A faster kernel for the refreshes of a chain, or this one if it needs full precision.
        """
        if self._is_delicate:
            return self
        # Between refreshes the kernel leaves the processor's cache, so its size sets their cost.
        quick = copy(self)
        quick._projector = self._projector.astype(np.float32)
        sizes = len(self.bins), len(self._filters), len(self.power_ells) + 1
        if self.effective_power is not None and suits_refresh_form(*sizes):
            quick._refresh_form = self._narrowest_refresh_form()
        else:
            quick._form = self._quadratic_form(self._arrays.in_single_precision())
        return quick

    def _narrowest_refresh_form(self) -> RefreshForm:
        """The first that is accurate for the trial spectrum; the whole if that is singular."""
        to_channels = self._to_channels.reshape(len(self._to_channels), len(self._filters), -1)
        form = RefreshForm(self._arrays, to_channels, self._means, self._pairs, self._degrees)
        trial: Any = self._trial.astype(np.float32)
        whole = form(trial)
        margin = _REFRESH_LATITUDE * self._tolerance * whole
        for second_order, reach in product((False, True), _REFRESH_REACHES):
            narrow = form.narrowed(min(reach, self._arrays.reach), second_order=second_order)
            if is_within(narrow(trial) - whole, margin):
                return narrow
        return form

    def _usable_sights(self, window: Window) -> SightWindows | None:
        """The window's, unless they stop too soon for the two weights apart; see `curved_sky`."""
        complete = min(self.ells[-1] + self._orders[-1], MAX_SIGHT_ORDER)
        if window.sights is None or window.sights.order >= max(complete, self._orders[-1]):
            return window.sights
        is_usable = window.sights.order >= self._orders[-1]
        log.warning(
            f"The window's two lines of sight stop at L = {window.sights.order}, too soon for "
            f"multipoles up to {self.ells[-1]} of a power up to {self.power_ells[-1]}. "
            + (
                "In narrow bins some directions are wrong. "
                if is_usable
                else "The sky is taken as flat. "
            )
            + f"Measure the window with --ell-max {complete - 2}, or use fewer multipoles."
        )
        return window.sights if is_usable else None

    def _load(self, window: Window, sights: SightWindows | None) -> Arrays:
        """Make this the kernel of a curved or a flat sky, and return its stored arrays."""
        self.curved = sights is not None
        self._pairs = turning_pairs(self.power_ells) if self.curved else []
        key = [window.s, window.signal, window.cross, window.noise, window.w0, window.s0]
        key += [self.bins.lower, self.bins.upper, self.ells, self.power_ells, self._filters]
        key += [self._tolerance, *([sights.signal, sights.cross, sights.noise] if sights else [])]
        return cached(
            "covariance-kernel", key, lambda: self._build(window, sights), folder=self.cache
        )

    def _channel_matrix(self) -> Array:
        """From a bin's coefficients (power ell × degree), then a 1, to its component × channel."""
        products = triple_means(self.ells, self.power_ells, self._orders)
        products *= 2 * np.array(self._orders) + 1
        signal = np.einsum("cl,lpL,de->pdcLe", self._filters, products, np.eye(self._degrees))
        signal = signal.reshape(len(self.power_ells) * self._degrees, len(self._filters), -1)
        matrix = np.pad(signal, [(0, 1), (0, 0), (0, len(self.ells))])
        matrix[-1, :, -len(self.ells) :] = self._filters
        return matrix.reshape(len(matrix), -1)

    def _coefficients_of(self, power: Array) -> Array:
        """For each bin, the coefficients of its polynomials (power ell × degree), and then a 1."""
        n_bins = len(self._projector)
        coefficients = np.ones((n_bins, len(self._to_channels)), self._projector.dtype)
        coefficients[:, :-1] = (power.swapaxes(0, 1) @ self._projector).reshape(n_bins, -1)
        return coefficients

    def _amplitudes_of(self, coefficients: Array) -> tuple[Array, Array]:
        """The amplitudes (bin, component, channel), and the sources (source, bin) of `Turning`."""
        amplitudes = coefficients.dot(self._to_channels)
        amplitudes = amplitudes.reshape(len(amplitudes), len(self._filters), -1)
        return amplitudes, coefficients[:, :: self._degrees].T

    def _quadratic_form(self, arrays: FormArrays) -> QuadraticForm:
        return QuadraticForm(arrays, self._means, self._pairs)

    def _build(self, window: Window, sights: SightWindows | None) -> Arrays:
        n_bins, tolerance = len(self.bins), self._tolerance
        check_kernel_bytes(2 * 8 * n_bins**2 * len(self._means) * len(self._orders))
        trial = self._amplitudes_of(self._trial)
        with slow_build_bar("the covariance kernel", _BUILD_STEPS) as bar:
            couplings, turning = self._couplings(window, sights)
            bar.update()
            arrays = self._without_neighbours(couplings)
            bar.update()
            exact = couplings.covariance(trial[0])
            margin = tolerance * positive_metric(exact)
            bar.update()
            while arrays.reach < n_bins:
                reach = arrays.reach + max(2, arrays.reach // 3) if tolerance else n_bins
                arrays = self._widened(arrays, couplings, turning, min(reach, n_bins))
                # `exact` has no turning, so the outermost stands in for all that is left out.
                outermost = arrays.turning * (np.arange(arrays.reach) == arrays.reach - 1)
                matrix = self._quadratic_form(arrays._replace(turning=outermost))(*trial)
                if is_within(matrix - exact, margin):
                    break
                bar.total = max(bar.total, bar.n + 2)
                bar.update()
        return arrays._asdict() | self._definiteness(arrays)

    def _definiteness(self, arrays: FormArrays) -> Arrays:
        """Whether the trial's simple integrand is positive, and whether the turning can fail."""
        form = self._quadratic_form(arrays)
        amplitudes, sources = self._amplitudes_of(self._trial)
        positive, delicate = is_positive(form(amplitudes, 0 * sources)), False
        if self._pairs:
            amplitudes, sources = self._amplitudes_of(self._extreme)
            floor = _LEAST_SHARE * form(amplitudes, 0 * sources)
            delicate = not is_positive(form(amplitudes, sources) - floor)
        return {"is_positive": np.array(positive), "is_delicate": np.array(delicate)}

    def _couplings(
        self, window: Window, sights: SightWindows | None
    ) -> tuple[Couplings, Turning | None]:
        sky = None if sights is None else CurvedSky(sights, window.s, self._orders)
        couplings = Couplings(
            window,
            sky.order_windows() if sky else flat_order_windows(window, self._orders),
            self.bins,
            orders=self._orders,
            noise_orders=self.ells,
            degrees=self._degrees,
        )
        if sky is None or not self._pairs:
            return couplings, None
        series = self._filters @ np.equal.outer(self.ells, even_ells(self.ells[-1]))
        return couplings, Turning(sky, couplings, series, self.power_ells)

    def _without_neighbours(self, couplings: Couplings) -> FormArrays:
        means, filters = couplings.of_means(), self._filters
        n_bins, n_channels = len(self.bins), self._means[-1] + 1
        noise = np.einsum("cl,iljm,dm->cidj", filters, means.noise, filters, optimize=True)
        noise = noise.reshape(len(filters) * n_bins, -1)
        return FormArrays(
            far=np.concatenate([means.signal / 2, means.cross], axis=1),
            noise=(noise + noise.T) / 2,
            near=np.empty((n_bins, n_channels, 0, n_channels)),
            turning=np.empty((len(self._pairs), len(filters), len(filters), n_bins, 0)),
        )

    def _widened(
        self, arrays: FormArrays, couplings: Couplings, turning: Turning | None, reach: int
    ) -> FormArrays:
        """With the couplings of all the bins that are fewer than `reach` apart."""
        n_bins, n_channels, done, _ = arrays.near.shape
        per_offset = n_bins * n_channels**2 + np.prod(arrays.turning.shape[:-1])
        check_kernel_bytes(arrays.far.nbytes + 16.0 * reach * per_offset)
        near = couplings.of_neighbours(done, reach)
        near[:, self._means[:, None], :, self._means] = 0  # `far` and `noise` hold these
        turned = np.zeros((*arrays.turning.shape[:-1], reach - done))
        if turning is not None:
            turned = turning.of_neighbours(done, reach)
        if not done:
            near[:, :, 0] /= 2
            turned[..., 0] /= 2
        return arrays._replace(
            near=np.concatenate([arrays.near, near], axis=2),
            turning=np.concatenate([arrays.turning, turned], axis=-1),
        )
