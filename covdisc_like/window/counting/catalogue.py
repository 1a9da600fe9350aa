"""A tracer's randoms: exact sums over all of them, and a sample that fits in memory."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self, runtime_checkable

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.progress import progress_bar
from covdisc_like.window.counting.weighted_points import (
    WeightedPoints,
    bounding_box,
    curve_order,
    stratified_draws,
)
from covdisc_like.window.counts import SUMS
from covdisc_like.window.window import EffectiveVolumes, effective_volumes

log = logging.getLogger(__name__)

# More randoms than this would change a pair count by less than its own noise.
HELD_RANDOMS = 4_000_000
MIN_RANDOMS = 100
# No estimator uses fewer randoms than half its galaxies.
MAX_ALPHA = 2.0
# The (i, j) of each field n̄^i w^j: 𝒲, 𝒮 but for its constant factor, and W.
_FIELD_POWERS = {"signal": (2, 2), "noise": (1, 2), "field": (1, 1)}


class Field(NamedTuple):
    """𝒲^ab, 𝒮^ab or W^a, whose `kind` is "signal", "noise" or "field"."""

    kind: str
    a: str
    b: str


@runtime_checkable
class Chunk(Protocol):
    """Some randoms, as `read_randoms` yields them."""

    @property
    def positions(self) -> Array: ...
    @property
    def nbar(self) -> Array: ...
    @property
    def weight(self) -> Array: ...
    @property
    def multiplicity(self) -> Array: ...


@runtime_checkable
class FromFiles(Protocol):
    """A catalogue that can be read again, as `read_randoms` returns it."""

    omega_m: float
    estimator_alpha: float | None
    n_galaxies: Callable[[float | None], float | None]

    def from_start(self) -> Iterator[Chunk]: ...


def with_header(
    randoms: Iterable[Chunk] | Chunk, n_galaxies: float | None, alpha: float | None
) -> tuple[float | None, float | None]:
    """The number of galaxies and the estimator's α as given, or else as the randoms state them."""
    if not isinstance(randoms, FromFiles):
        return n_galaxies, alpha
    if alpha is None and (alpha := randoms.estimator_alpha) is not None:
        log.info(f"From the header of the randoms: --estimator-alpha {alpha:g}.")
    return randoms.n_galaxies(n_galaxies), alpha


@dataclass(frozen=True)
class Tracer:
    """Galaxies, described by their randoms.

    Parameters
    ----------
    randoms : RandomsChunk or an iterable of them
        As from `read_randoms`.
    n_galaxies : float
        The weighted number of galaxies that the randoms stand for.
    estimator_alpha : float
        The ratio of galaxies to randoms in the power spectrum estimator, which may have used more
        or fewer randoms than these.
    """

    randoms: Iterable[Chunk] | Chunk
    n_galaxies: float
    estimator_alpha: float

    def __post_init__(self) -> None:
        _check_amounts(self, positive="n_galaxies", not_negative="estimator_alpha")
        check_alpha(self.estimator_alpha)


@dataclass(frozen=True)
class NoisyField:
    """A continuous field, such as convergence, with white noise.

    Parameters
    ----------
    randoms : RandomsChunk or an iterable of them
        Points that fill its footprint evenly. Their weight is the window W, so that 𝒮 =
        `noise_power` × W². Their n̄ is not used.
    size : float
        The footprint's volume in (Mpc/h)³, or its area in steradians.
    noise_power : float
        The power of the noise: the unit of `size` times the square of the field's.
    """

    randoms: Iterable[Chunk] | Chunk
    size: float
    noise_power: float

    def __post_init__(self) -> None:
        _check_amounts(self, positive="size", not_negative="noise_power")


def check_alpha(alpha: float) -> None:
    """Refuse an estimator's α that is negative, or is evidently upside down."""
    if not 0 <= alpha < np.inf:
        raise InputError(f"estimator_alpha must be zero or positive, but is {alpha}.")
    if alpha > MAX_ALPHA:
        raise InputError(
            f"The estimator's alpha is {alpha:g}, but alpha is galaxies per random. For {alpha:g} "
            f"times as many randoms as galaxies, give {1 / alpha:.4g}."
        )


def _check_amounts(source: object, *, positive: str, not_negative: str) -> None:
    if not 0 < getattr(source, positive) < np.inf:
        raise InputError(f"{positive} must be positive, but is {getattr(source, positive)}.")
    if not 0 <= getattr(source, not_negative) < np.inf:
        raise InputError(
            f"{not_negative} must be zero or positive, but is {getattr(source, not_negative)}."
        )


@dataclass(frozen=True, eq=False)
class RandomsSubset:
    """Randoms in `curve_order`, each of which stands for `galaxies` galaxies."""

    positions: Array
    nbar: Array
    weight: Array
    galaxies: Array

    def __len__(self) -> int:
        return len(self.positions)

    def __getitem__(self, selection: np.ndarray) -> Self:
        return type(self)(*(column[selection] for column in vars(self).values()))

    @property
    def volumes(self) -> Array:
        """The volume or area that each random stands for."""
        return self.galaxies / self.nbar

    def thinned(self, chances: Array | float, rng: np.random.Generator) -> Self:
        """An evenly spread subset, in which each random has its chance; it lacks close pairs."""
        chances = np.broadcast_to(np.minimum(chances, 1.0), len(self))
        index, repeats = next(stratified_draws(chances, rng))
        return replace(self[index], galaxies=self.galaxies[index] * repeats / chances[index])


@dataclass(frozen=True, eq=False)
class Catalogue:
    """A sample of a tracer's randoms, and sums over all of them.

    `sums[i, j]` is I_ij = ∫ n̄^i w^j, and 𝒮 is `noise_factor` × n̄w². `alpha` is α_r, the weighted
    galaxies for each of the `size` randoms. `self_pairs` is Σ (m w)², with the multiplicity m
    scaled to a mean of 1, since its unit is arbitrary.
    """

    sample: RandomsSubset
    sums: Mapping[tuple[int, int], float]
    noise_factor: float
    size: int
    alpha: float
    self_pairs: float

    def fields(self, name: str, galaxies: Array, nbar: Array, weight: Array) -> dict[Field, Array]:
        """Weights for 𝒲, 𝒮 and W, each scaled to its integral over the whole catalogue."""
        rows = {}
        for kind, (i, j) in _FIELD_POWERS.items():
            row = galaxies * nbar ** (i - 1) * weight**j
            integral = self.sums[i, j] * (self.noise_factor if kind == "noise" else 1)
            rows[Field(kind, name, name)] = row * (integral / row.sum())
        return rows

    def points(self, name: str) -> tuple[list[Field], WeightedPoints]:
        sample = self.sample
        rows = self.fields(name, sample.galaxies, sample.nbar, sample.weight)
        return list(rows), WeightedPoints(sample.positions, np.array(list(rows.values())))

    @property
    def volumes(self) -> EffectiveVolumes:
        sums, factor = self.sums, self.noise_factor
        zero_lag = np.array([sums[4, 4], sums[3, 4] * factor, sums[2, 4] * factor**2])
        return effective_volumes(sums[2, 2], sums[1, 2] * factor, zero_lag)


def load_catalogue(
    source: Tracer | NoisyField, name: str, *, rng: np.random.Generator, progress: bool
) -> Catalogue:
    """Pass once over the randoms, holding a uniform sample of at most `HELD_RANDOMS`."""
    totals = dict.fromkeys([*SUMS, _FIELD_POWERS["field"]], 0.0)
    size, self_pairs = 0, 0.0
    held, threshold = [np.empty((0, 7))], 1.0
    counter = {"unit": "", "unit_scale": True, "bar_format": None}
    with progress_bar(f"Reading {name}", wanted=progress, **counter) as bar:
        for rows in checked_rows(source.randoms, name, has_density=isinstance(source, Tracer)):
            nbar, weight, multiplicity = rows[:, 3:].T
            # The randoms are spread like n̄, which is one of the i powers.
            of_nbar, of_weight = [nbar**n for n in range(4)], [weight**n for n in range(5)]
            for i, j in totals:
                totals[i, j] += (of_nbar[i - 1] * of_weight[j]) @ multiplicity
            size += len(rows)
            self_pairs += of_weight[2] @ multiplicity**2
            keys = rng.random(len(rows))
            held.append(np.column_stack([rows, keys])[(keys < threshold) & (weight > 0)])
            if sum(map(len, held)) > 1.25 * HELD_RANDOMS:
                threshold = _keep_lowest_keys(held)
            bar.update(len(rows))
    _keep_lowest_keys(held)
    rows = np.concatenate(held)
    held.clear()
    if len(rows) < MIN_RANDOMS or not rows[:, 3].any():
        raise InputError(
            f"A window needs at least {MIN_RANDOMS} randoms with a positive weight and density, "
            f"but {name} has {np.count_nonzero(rows[:, 3])}."
        )
    if not np.ptp(bounding_box(rows[:, :3]), axis=0).any():
        raise InputError(f"All the randoms of {name} are at one position.")

    if isinstance(source, Tracer):
        total, noise = source.n_galaxies, 1 + source.estimator_alpha
    else:
        total, noise = source.size, source.noise_power
    sums = {powers: float(total * value / totals[1, 0]) for powers, value in totals.items()}
    order = curve_order(rows[:, :3])
    nbar, weight, multiplicity = (rows[order, column] for column in (3, 4, 5))
    galaxies = multiplicity * sums[1, 1] / (multiplicity @ weight)
    sample = RandomsSubset(rows[order, :3], nbar, weight, galaxies)
    self_pairs *= (size / totals[1, 0]) ** 2
    return Catalogue(sample, sums, noise, size, total / size, float(self_pairs))


def _keep_lowest_keys(held: list[Array]) -> float:
    """Cut the parts in place to `HELD_RANDOMS` rows in all, and return the first key cut."""
    keys = np.concatenate([rows[:, -1] for rows in held])
    if keys.size <= HELD_RANDOMS:
        return 1.0
    threshold = np.partition(keys, HELD_RANDOMS)[HELD_RANDOMS]
    for number, rows in enumerate(held):
        held[number] = rows[rows[:, -1] < threshold]
    return float(threshold)


def checked_rows(
    points: Iterable[Chunk] | Chunk, name: str, *, has_density: bool = True
) -> Iterator[Array]:
    """Each chunk as the columns x, y, z, n̄, w and multiplicity."""
    if isinstance(points, FromFiles):
        points = points.from_start()
    chunks = [points] if isinstance(points, Chunk) else points
    for chunk in chunks:
        if not isinstance(chunk, Chunk):
            raise InputError(
                f"The points of {name} must come from read_randoms(path) or be RandomsChunk "
                f"values, but are of type {type(points).__name__}."
            )
        shape = np.shape(chunk.positions)
        if shape[1:] != (3,):
            raise InputError(f"The positions of {name} need shape (n, 3), but have {shape}.")
        rows = np.ones((shape[0], 6), order="F")
        rows[:, :3] = chunk.positions
        if not np.isfinite(rows).all():
            raise InputError(f"The positions of {name} hold NaN or infinity.")
        for column, label in enumerate(("nbar", "weight", "multiplicity"), start=3):
            if label == "nbar" and not has_density:
                continue
            values = np.asarray(getattr(chunk, label))
            if values.shape not in ((), shape[:1]) or not ((values >= 0) & (values < np.inf)).all():
                raise InputError(
                    f"The {label} of {name} must be finite and not negative, with one value for "
                    f"each of the {shape[0]} positions or one for all."
                )
            rows[:, column] = values
        yield rows if rows[:, 5].all() else rows[rows[:, 5] > 0]
