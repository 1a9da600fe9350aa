"""The survey window, as the multipoles of its four pair correlations."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array, frozen_array, frozen_grid
from covdisc_like.numerics.legendre import even_ells
from covdisc_like.window.counts import COUNT_TABLES, SUMS, CountWindows

TABLES = ("field", "signal", "cross", "noise")


class EffectiveVolumes(NamedTuple):
    """V_W, V_× and V_S: the volumes of the P², P·P_shot and P_shot² terms."""

    signal: float
    cross: float
    noise: float


def evaluate_table(grid: Array, table: Array, s: Array) -> Array:
    """Rows of a window table at `s`: linear between points, constant below, zero past the last."""
    return np.array([np.interp(s, grid, row, right=0.0) for row in table])


@dataclass(frozen=True, eq=False)
class Window:
    """Multipoles ℓ = 0, 2, ... of the window's pair correlations, each with shape (ell, s).

    With W = n̄w, 𝒲 = W² and 𝒮 = (1 + α) n̄w²: `field` is Q_W = W ⋆ W, for the convolution;
    `signal` is Q_𝒲 = 𝒲 ⋆ 𝒲, `cross` is Q_× = 𝒲 ⋆ 𝒮 and `noise` is Q_𝒮 = 𝒮 ⋆ 𝒮, for the
    covariance. `w0` and `s0` are ∫𝒲 and ∫𝒮. Nothing is rescaled. `measured_volumes` come from
    sums over the randoms, so they include structure that is finer than the first row.

    `own_w0` is ∫𝒲 too, but stays so when `for_estimator` changes `w0`. `estimator_alpha` is the α
    in 𝒮, and `counts` is what the connected part needs; each is None where it is not known.
    """

    s: Array
    field: Array
    signal: Array
    cross: Array
    noise: Array
    w0: float
    s0: float
    measured_volumes: EffectiveVolumes | None = None
    own_w0: float = 0.0  # 0 stands for `w0`
    estimator_alpha: float | None = None
    counts: CountWindows | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "s", frozen_grid(self.s, "The window's s"))
        shape = (len(self.field), self.s.size)
        for name in TABLES:
            table = frozen_array(getattr(self, name), f"The {name} window", shape=shape)
            object.__setattr__(self, name, table)
        if not (0 < self.w0 < np.inf and 0 <= self.s0 < np.inf):
            raise InputError(f"A window needs W0 > 0 and S0 >= 0, but has {self.w0} and {self.s0}.")
        object.__setattr__(self, "own_w0", self.own_w0 or self.w0)
        if self.counts and self.counts.count.shape[-1] != self.s.size:
            raise InputError("The count windows must have the same rows as the window.")

    @property
    def ells(self) -> tuple[int, ...]:
        return even_ells(2 * len(self.field) - 2)

    @property
    def shot_noise(self) -> float:
        return self.s0 / self.w0

    @property
    def volumes(self) -> EffectiveVolumes:
        """The measured effective volumes, or else those of the first row."""
        if self.measured_volumes is not None:
            return self.measured_volumes
        return _volumes(self.w0, self.s0, np.array([self.signal, self.cross, self.noise])[:, 0, 0])

    def for_estimator(
        self, *, normalisation: float | None = None, shot_noise: float | None = None
    ) -> Self:
        """The window as seen by an estimator with its own W0 and shot noise.

        A new normalisation leaves the pair correlations alone and changes what they are divided
        by. A new shot noise rescales 𝒮 so that S0 / W0 equals it.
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
        return replace(
            self,
            cross=self.cross * scale,
            noise=self.noise * scale**2,
            w0=w0,
            s0=self.s0 * scale,
            measured_volumes=volumes,
        )

    def __add__(self, other: "Window") -> "Window":
        """The window of two regions measured as one sample, without pairs that join them."""
        if not isinstance(other, Window):
            return NotImplemented
        s = np.union1d(self.s, other.s)
        shorter = min(self.s[-1], other.s[-1])
        if shorter < s[-1]:
            # The shorter table drops to zero at its end, not over the next interval.
            s = np.union1d(s, shorter * (1 + 1e-6))
        n_ells = min(len(self.field), len(other.field))
        tables = {
            name: sum(evaluate_table(w.s, getattr(w, name)[:n_ells], s) for w in (self, other))
            for name in TABLES
        }
        w0, s0 = self.w0 + other.w0, self.s0 + other.s0
        volumes = None
        if self.measured_volumes and other.measured_volumes:
            zero_lag = sum(_sums(w.w0, w.s0) / np.array(w.volumes) for w in (self, other))
            volumes = _volumes(w0, s0, np.asarray(zero_lag))
        return replace(
            self,
            s=s,
            w0=w0,
            s0=s0,
            measured_volumes=volumes,
            own_w0=self.own_w0 + other.own_w0,
            estimator_alpha=_joint_alpha(self, other),
            counts=_joint_counts(self, other, s),
            **tables,  # type: ignore[arg-type]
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


def _sums(w0: float, s0: float) -> Array:
    return np.array([w0 * w0, w0 * s0, s0 * s0])


def _volumes(w0: float, s0: float, zero_lag: Array) -> EffectiveVolumes:
    # A term that is absent, as without shot noise, gets an infinite volume and so drops out.
    volumes = np.divide(_sums(w0, s0), zero_lag, out=np.full(3, np.inf), where=zero_lag > 0)
    return EffectiveVolumes(*map(float, volumes))
