"""The survey window, as the multipoles of its four pair correlations."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array, frozen_array, frozen_grid
from covdisc_like.numerics.legendre import even_ells
from covdisc_like.window.counts import COUNT_TABLES, SUMS, CountWindows
from covdisc_like.window.sights import COVARIANCE_TABLES, SightWindows

log = logging.getLogger(__name__)

TABLES = ("field", *COVARIANCE_TABLES)


class EffectiveVolumes(NamedTuple):
    """V_W, V_× and V_S: the volumes of the P², P·P_shot and P_shot² terms."""

    signal: float
    cross: float
    noise: float


def effective_volumes(w0: float, s0: float, zero_lag: Array) -> EffectiveVolumes:
    """V_W = W0² / Q_𝒲(0), V_× = W0 S0 / Q_×(0) and V_S = S0² / Q_𝒮(0): section 2.1.1."""
    # A term that is absent, as without shot noise, gets an infinite volume and so drops out.
    volumes = np.divide(_sums(w0, s0), zero_lag, out=np.full(3, np.inf), where=zero_lag > 0)
    return EffectiveVolumes(*map(float, volumes))


def evaluate_table(grid: Array, table: Array, s: Array) -> Array:
    """A window table (..., grid) at `s`: linear between rows, constant below and zero past them."""
    values = [np.interp(s, grid, row, right=0.0) for row in np.reshape(table, (-1, len(grid)))]
    return np.reshape(values, (*np.shape(table)[:-1], *np.shape(s)))


@dataclass(frozen=True, eq=False)
class Window:
    """The pair correlations of a survey's window, as section 2.3 of the paper defines them:

        Q_ℓ(s) = (2ℓ+1) ∫d³x ∫dΩ_s / 4π  U(x) V(x + s) L_ℓ(μ),

    for U and V among W = n̄w, 𝒲 = W² and 𝒮 = (1 + α) n̄w². Nothing is rescaled.

    Parameters
    ----------
    s : array of shape (s,)
        The separations, in Mpc/h.
    field : array of shape (ell, s)
        Q_W = W ⋆ W for ℓ = 0, 2, ..., which convolves the power, in (h/Mpc)³.
    signal, cross, noise : array of shape (ell, s)
        Q_𝒲 = 𝒲 ⋆ 𝒲, Q_× = 𝒲 ⋆ 𝒮 and Q_𝒮 = 𝒮 ⋆ 𝒮, which give the covariance. They are in (h/Mpc)⁹,
        (h/Mpc)⁶ and (h/Mpc)³.
    w0 : float
        The estimator's normalisation, in (h/Mpc)³. It is ∫𝒲 until `for_estimator` changes it.
    s0 : float
        ∫𝒮, which has no unit.
    measured_volumes : three floats, optional
        V_W, V_× and V_S in (Mpc/h)³. They come from sums over the randoms, so they include
        structure that is finer than the first row.
    own_w0 : float
        ∫𝒲, whatever the estimator's normalisation. By default it is `w0`.
    estimator_alpha : float, optional
        The α in 𝒮, if it is known.
    counts : CountWindows, optional
        What the connected part of the covariance needs, if it was measured.
    sights : SightWindows, optional
        The covariance windows with two lines of sight, if the sky is curved and they were measured.
    version : int
        2 for a window that was measured with the two above, whose covariance takes the effective
        power. 1 for any other, whose covariance follows the paper's equations.
    record : dict of str, optional
        How the window was made, as the lines of its file's header.
    """

    s: Array
    field: Array
    signal: Array
    cross: Array
    noise: Array
    w0: float
    s0: float
    measured_volumes: EffectiveVolumes | None = None
    own_w0: float = 0.0
    estimator_alpha: float | None = None
    counts: CountWindows | None = None
    sights: SightWindows | None = None
    version: int = 1
    record: Mapping[str, str] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "s", frozen_grid(self.s, "The window's s"))
        shape = (len(self.field), self.s.size)
        for name in TABLES:
            table = frozen_array(getattr(self, name), f"The {name} window", shape=shape)
            object.__setattr__(self, name, table)
        if not (0 < self.w0 < np.inf and 0 <= self.s0 < np.inf):
            raise InputError(f"A window needs W0 > 0 and S0 >= 0, but has {self.w0} and {self.s0}.")
        object.__setattr__(self, "own_w0", self.own_w0 or self.w0)
        if not 0 < self.own_w0 < np.inf:
            raise InputError(f"A window's own W0 must be positive, but is {self.own_w0}.")
        if self.version not in (1, 2) or (self.sights and self.version == 1):
            raise InputError("A window has version 1 or 2, and two lines of sight need version 2.")
        if self.counts and self.counts.count.shape[-1] != self.s.size:
            raise InputError("The count windows must have the same rows as the window.")
        if self.sights and self.sights.signal.shape[-1] != self.s.size:
            raise InputError("The windows with two lines of sight must have the window's rows.")

    @property
    def ells(self) -> tuple[int, ...]:
        """The multipoles that the tables hold."""
        return even_ells(2 * len(self.field) - 2)

    @property
    def shot_noise(self) -> float:
        """P_shot = S0 / W0, in (Mpc/h)³."""
        return self.s0 / self.w0

    @property
    def volumes(self) -> EffectiveVolumes:
        """The measured effective volumes, or else those of the first row."""
        if self.measured_volumes is not None:
            return self.measured_volumes
        first_row = np.array([self.signal[0, 0], self.cross[0, 0], self.noise[0, 0]])
        return effective_volumes(self.w0, self.s0, first_row)

    def for_estimator(
        self, *, normalisation: float | None = None, shot_noise: float | None = None
    ) -> Self:
        """The window as seen by an estimator with its own W0 and shot noise.

        A new normalisation leaves the pair correlations alone and changes what they are divided
        by. A new shot noise rescales 𝒮 so that S0 / W0 equals it.

        Parameters
        ----------
        normalisation : float, optional
            The estimator's W0, in (h/Mpc)³. By default it stays.
        shot_noise : float, optional
            The estimator's shot noise, in (Mpc/h)³. By default S0 stays.

        Returns
        -------
        Window
            A new window, with the same `own_w0`, `estimator_alpha` and `counts`.
        """
        w0 = self.w0 if normalisation is None else normalisation
        if not (0 < w0 < np.inf and 0 <= (shot_noise or 0) < np.inf):
            raise InputError(
                "The normalisation must be positive and the shot noise not negative, but they are "
                f"{normalisation} and {shot_noise}."
            )
        if shot_noise and not self.s0:
            raise InputError("The window has S0 = 0, so it cannot carry the given shot noise.")
        scale = 1.0 if shot_noise is None or not self.s0 else shot_noise * w0 / self.s0
        volumes = self.measured_volumes
        if volumes is not None:
            ratio = w0 / self.w0
            volumes = EffectiveVolumes(volumes[0] * ratio**2, volumes[1] * ratio, volumes[2])
        sights = self.sights
        if sights is not None:
            sights = SightWindows(sights.signal, sights.cross * scale, sights.noise * scale**2)
        return replace(
            self,
            sights=sights,
            cross=self.cross * scale,
            noise=self.noise * scale**2,
            w0=w0,
            s0=self.s0 * scale,
            measured_volumes=volumes,
        )

    def __add__(self, other: "Window") -> "Window":
        """The window of two regions measured as one sample, without pairs that join them.

        Parameters
        ----------
        other : Window
            The other region's window.

        Returns
        -------
        Window
            The sum, with the multipoles that both have.
        """
        if not isinstance(other, Window):
            return NotImplemented
        s = np.union1d(self.s, other.s)
        shorter = min(self.s[-1], other.s[-1])
        if shorter < s[-1]:
            # The shorter table drops to zero at its end, not over the next interval.
            s = np.union1d(s, shorter * (1 + 1e-6))
        n_ells = min(len(self.field), len(other.field))
        tables: dict[str, Any] = {
            name: sum(evaluate_table(w.s, getattr(w, name)[:n_ells], s) for w in (self, other))
            for name in TABLES
        }
        w0, s0 = self.w0 + other.w0, self.s0 + other.s0
        volumes = None
        if self.measured_volumes and other.measured_volumes:
            zero_lag = sum(_sums(w.w0, w.s0) / np.array(w.volumes) for w in (self, other))
            volumes = effective_volumes(w0, s0, np.asarray(zero_lag))
        return replace(
            self,
            s=s,
            w0=w0,
            s0=s0,
            measured_volumes=volumes,
            own_w0=self.own_w0 + other.own_w0,
            estimator_alpha=_joint_alpha(self, other),
            counts=_joint_counts(self, other, s),
            sights=_joint_sights(self, other, s),
            version=min(self.version, other.version),
            record=_joint_record(self.record, other.record),
            **tables,
        )


def _joint_alpha(first: Window, second: Window) -> float | None:
    """The α for which S0 = (1 + α) ∫n̄w² still holds in the sum of two regions."""
    if first.estimator_alpha is None or second.estimator_alpha is None:
        return None
    if first.estimator_alpha == second.estimator_alpha or not first.s0 + second.s0:
        return first.estimator_alpha
    without_alpha = first.s0 / (1 + first.estimator_alpha) + second.s0 / (
        1 + second.estimator_alpha
    )
    return (first.s0 + second.s0) / without_alpha - 1


def _joint_counts(first: Window, second: Window, s: Array) -> CountWindows | None:
    if first.counts is None or second.counts is None:
        return None
    tables = {
        name: evaluate_table(first.s, getattr(first.counts, name), s)
        + evaluate_table(second.s, getattr(second.counts, name), s)
        for name in COUNT_TABLES
    }
    sums = {powers: first.counts.sums[powers] + second.counts.sums[powers] for powers in SUMS}
    return CountWindows(sums, first.counts.self_pairs + second.counts.self_pairs, **tables)


def _joint_sights(first: Window, second: Window, s: Array) -> SightWindows | None:
    if first.version != second.version:
        log.warning(
            "A version 1 window is added to a version 2 window, so their sum gets the paper's "
            "flat-sky equations, with no effective power. Measure both with `covdisc window`."
        )
    elif (first.sights is None) != (second.sights is None):
        log.warning(
            "A window with a fixed line of sight is added to one of a curved sky, so their sum is "
            "taken as flat. Measure both with the same --line-of-sight."
        )
    if first.sights is None or second.sights is None:
        return None
    kept = slice(min(first.sights.order, second.sights.order) // 2 + 1)
    tables = {
        name: evaluate_table(first.s, getattr(first.sights, name)[:, kept, kept], s)
        + evaluate_table(second.s, getattr(second.sights, name)[:, kept, kept], s)
        for name in COVARIANCE_TABLES
    }
    return SightWindows(**tables)


def _joint_record(
    first: Mapping[str, str] | None, second: Mapping[str, str] | None
) -> dict[str, str] | None:
    """Each line that both regions have, with the value of one after that of the other."""
    if not first or not second:
        return None
    return {name: f"{value} and {second[name]}" for name, value in first.items() if name in second}


def _sums(w0: float, s0: float) -> Array:
    return np.array([w0 * w0, w0 * s0, s0 * s0])
