"""The linear matter power spectrum, and its split into a smooth part and acoustic wiggles."""

import hashlib
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TypeVar

import numpy as np
from numpy.polynomial import Chebyshev
from numpy.typing import ArrayLike
from scipy.special import spherical_jn

from covdisc_like.errors import InputError
from covdisc_like.io.cache import CacheFolder
from covdisc_like.models.interpolation import NaturalSpline
from covdisc_like.numerics.arrays import Array, frozen_array, frozen_grid

BAO_SCALE = 105.0  # Mpc/h; the damping hardly depends on it

# A table must reach past the turnover on one side and past the wiggles on the other.
REQUIRED_RANGE = (0.005, 0.9)

# Below this k, in h/Mpc, the spectrum of a flat universe is nearly k^n_s.
HORIZON_K = 1e-3
_SPECTRAL_INDEX = 0.965
# How far from that its slope may be there.
_SLOPE_MARGIN = 0.25
# The span in ln k over which a slope is taken, so that one row's noise cannot tilt it.
_SLOPE_SPAN = 0.3

# Spectra whose ratio is this nearly constant, over these k, share their loop integrals. That moves
# the ln L of a BOSS sample by a fifth of the integrals' own numerical error, or less.
_SAME_SHAPE = 3e-4
_LOOP_K = np.geomspace(0.03, 1.0, 20)

_WIGGLE_RANGE = (0.003, 1.0)
_BROADBAND_DEGREE = 10

_Linear = TypeVar("_Linear", bound="LinearPower")


@dataclass(frozen=True, eq=False)
class LinearPower:
    """The linear matter power spectrum at the sample's redshift.

    It is a cubic spline in ln k and ln P, continued by a power law at each end.

    Parameters
    ----------
    k : array of shape (k,)
        Rising wavenumbers, in h/Mpc.
    power : array of shape (k,)
        P(k), in (Mpc/h)³.
    cache : bool, str or Path
        Where models may store slow tables of it: a folder, True for the usual one, or False for
        none. That is worth doing only if later runs will meet the same spectrum.
    """

    k: Array
    power: Array
    cache: CacheFolder = field(default=False, kw_only=True)

    def __post_init__(self) -> None:
        k = frozen_grid(self.k, "The linear spectrum's k")
        power = frozen_array(self.power, "The linear spectrum", shape=k.shape)
        if k[0] == 0 or (power <= 0).any():
            raise InputError("The linear spectrum needs k > 0 and P > 0 in every row.")
        low, high = REQUIRED_RANGE
        if k[0] > low or k[-1] < high or k.size < 20:
            raise InputError(
                f"The linear spectrum has {k.size} rows from k = {k[0]:g} to {k[-1]:g}, but needs "
                f"20 or more that cover {low:g} to {high:g} h/Mpc."
            )
        object.__setattr__(self, "k", k)
        object.__setattr__(self, "power", power)
        if self._end_slopes[1] > -1:
            raise InputError(
                f"The linear spectrum goes as k^{self._end_slopes[1]:.1f} at k = {k[-1]:g}, but "
                "must fall faster than 1/k there. Give P(k), not k³P(k)."
            )

    def __call__(self, k: ArrayLike) -> Array:
        """The power at any wavenumbers.

        Parameters
        ----------
        k : array
            Positive wavenumbers, in h/Mpc.

        Returns
        -------
        array with the shape of k
            In (Mpc/h)³.
        """
        log_k, (first, last) = np.log(k), np.log(self.k[[0, -1]])
        low, high = self._end_slopes
        beyond = low * np.minimum(log_k - first, 0) + high * np.maximum(log_k - last, 0)
        return np.exp(self._spline(log_k) + beyond)

    def no_wiggle(self, k: ArrayLike) -> Array:
        """P(k) without its acoustic wiggles.

        It is a fixed smooth shape times the exponential of a least-squares polynomial in ln k.
        That is linear in ln P, so it is smooth in the cosmology and needs no parameter of it.

        Parameters
        ----------
        k : array
            Positive wavenumbers, in h/Mpc.

        Returns
        -------
        array with the shape of k
            In (Mpc/h)³.
        """
        k = np.asarray(k, dtype=float)
        inside = k.clip(*_WIGGLE_RANGE)
        wiggles = np.log(self(inside) / _smooth_shape(inside)) - self._broadband(np.log(inside))
        # The wiggles fade over one e-fold at each end of the fitted range.
        margin = np.minimum(np.log(inside / _WIGGLE_RANGE[0]), np.log(_WIGGLE_RANGE[1] / inside))
        return self(k) * np.exp(-wiggles * np.sin(np.pi / 2 * margin.clip(0, 1)) ** 2)

    def sigma(self, radius: ArrayLike) -> Array:
        """The rms density contrast in spheres.

        Parameters
        ----------
        radius : float or array
            That of the spheres, in Mpc/h.

        Returns
        -------
        array with the shape of radius
            σ(R), at the redshift of the spectrum.
        """
        k, step = _log_grid(1e-4, 100.0, 1500)
        x = np.multiply.outer(radius, k)
        top_hat = 3 * (np.sin(x) - x * np.cos(x)) / x**3
        return np.sqrt(top_hat**2 @ (k**3 * self(k)) * step / (2 * np.pi**2))

    @cached_property
    def key(self) -> str:
        """A digest of the table: equal for equal spectra."""
        return hashlib.sha256(self.k.tobytes() + self.power.tobytes()).hexdigest()

    @cached_property
    def sigma8(self) -> float:
        """The rms density contrast in spheres of 8 Mpc/h, at the redshift of the spectrum."""
        return float(self.sigma(8.0))

    @cached_property
    def bao_dispersion(self) -> float:
        """Σ² = ∫ dk P_nw [1 - j₀(kr) + 2 j₂(kr)] / 6π² at the BAO scale r, in (Mpc/h)².

        Bulk flows damp the wiggles by exp(-k²Σ² [1 + f (2 + f) μ²]).
        """
        k, step = _log_grid(1e-4, 10.0, 1500)
        relative = 1 - spherical_jn(0, BAO_SCALE * k) + 2 * spherical_jn(2, BAO_SCALE * k)
        return float(step * np.sum(k * self.no_wiggle(k) * relative) / (6 * np.pi**2))

    @cached_property
    def _spline(self) -> NaturalSpline:
        return NaturalSpline(np.log(self.k), np.log(self.power))

    @cached_property
    def _end_slopes(self) -> tuple[float, float]:
        """d ln P / d ln k at both ends, where the power laws begin."""
        span = _SLOPE_SPAN
        log_k, log_power = np.log(self.k), np.log(self.power)
        first, last = self._spline(log_k[[0, -1]] + np.array([span, -span]))
        return (first - log_power[0]) / span, (log_power[-1] - last) / span

    @cached_property
    def _broadband(self) -> Chebyshev:
        k, _ = _log_grid(*_WIGGLE_RANGE, 400)
        return Chebyshev.fit(np.log(k), np.log(self(k) / _smooth_shape(k)), _BROADBAND_DEGREE)


@dataclass(frozen=True, eq=False)
class GrownPower(LinearPower):
    """A spectrum that is very nearly `factor` times an `original`, whose loops will serve it."""

    original: LinearPower
    factor: float

    @cached_property
    def key(self) -> str:
        return super().key + self.original.key


def sharing_loops(linear: LinearPower, original: LinearPower) -> LinearPower:
    """`linear`, marked as grown from `original` if it has the same shape but is not the same.

    One cosmology has one shape at all redshifts, unless its neutrinos are heavy.
    """
    ratios = linear(_LOOP_K) / original(_LOOP_K)
    factor = float(np.median(ratios))
    if linear.key == original.key or np.abs(ratios / factor - 1).max() > _SAME_SHAPE:
        return linear
    return GrownPower(linear.k, linear.power, original, factor)


def without_horizon_scales(linear: _Linear) -> _Linear:
    """`linear` itself if it goes as about k^n_s below HORIZON_K; else a copy that does.

    Curvature, or the choice of gauge, bends the spectrum on scales that no survey sees. The loop
    integrals would continue an upturn to k = 0, which changes the power at every k.
    """
    below = linear.k < HORIZON_K
    k = linear.k[below]
    slopes = np.log(linear(k * np.exp(_SLOPE_SPAN)) / linear.power[below]) / _SLOPE_SPAN
    if (np.abs(slopes - _SPECTRAL_INDEX) <= _SLOPE_MARGIN).all():
        return linear
    primordial = linear(HORIZON_K) * (k / HORIZON_K) ** _SPECTRAL_INDEX
    return replace(linear, power=np.concatenate([primordial, linear.power[~below]]))


def _log_grid(low: float, high: float, count: int) -> tuple[Array, float]:
    log_k, step = np.linspace(np.log(low), np.log(high), count, retstep=True)
    return np.exp(log_k), float(step)


def _smooth_shape(k: Array) -> Array:
    """k T², with the wiggle-free T of Eisenstein & Hu (1998) for a Planck-like model."""
    matter_shape, baryon_suppression, sound_horizon = 0.21, 0.83, 101.5
    shape = baryon_suppression + (1 - baryon_suppression) / (1 + (0.43 * k * sound_horizon) ** 4)
    q = 1.019 * k / (matter_shape * shape)
    growth = np.log(2 * np.e + 1.8 * q)
    return k * (growth / (growth + (14.2 + 731 / (1 + 62.5 * q)) * q**2)) ** 2
