"""A tracer's randoms: exact sums over all of them, and a sample that fits in memory."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
from tqdm import tqdm

from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array
from covdisc_like.window.counting.weighted_points import (
    WeightedPoints,
    curve_order,
    stratified_draw,
)
from covdisc_like.window.window import EffectiveVolumes

# More randoms than this would change a pair count by less than its own noise.
HELD_RANDOMS = 4_000_000
MIN_RANDOMS = 100
# The powers of n̄ and w in the sums for ∫n̄, then ∫𝒲, ∫𝒮 and ∫W, then ∫𝒲², ∫𝒲𝒮 and ∫𝒮².
_POWERS = ((0, 0), (1, 2), (0, 2), (0, 1), (3, 4), (2, 4), (1, 4))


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


@dataclass(frozen=True)
class Tracer:
    """Galaxies, described by their randoms.

    `n_galaxies` is the weighted number of galaxies that the randoms stand for. `estimator_alpha`
    is the ratio of galaxies to randoms in the power spectrum estimator, which may have used more
    or fewer randoms than these.
    """

    randoms: Iterable[Chunk] | Chunk
    n_galaxies: float
    estimator_alpha: float

    def __post_init__(self) -> None:
        _check_amounts(self, positive="n_galaxies", not_negative="estimator_alpha")


@dataclass(frozen=True)
class NoisyField:
    """A continuous field, such as convergence, with white noise of power `noise_power`.

    Its randoms fill its footprint evenly, whose volume in (Mpc/h)³ or area in steradians is
    `size`. Their weight is the window W, so that 𝒮 = `noise_power` × W²; their n̄ is not used.
    """

    randoms: Iterable[Chunk] | Chunk
    size: float
    noise_power: float

    def __post_init__(self) -> None:
        _check_amounts(self, positive="size", not_negative="noise_power")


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
        index, repeats = stratified_draw(chances, rng)
        return replace(self[index], galaxies=self.galaxies[index] * repeats / chances[index])


@dataclass(frozen=True, eq=False)
class Catalogue:
    """A sample of a tracer's randoms, and the integrals of `_POWERS` over all of them."""

    sample: RandomsSubset
    integrals: Array

    def fields(self, name: str, galaxies: Array, nbar: Array, weight: Array) -> dict[Field, Array]:
        """Weights for 𝒲, 𝒮 and W, each scaled to its integral over the whole catalogue."""
        rows = {}
        for number, kind in enumerate(("signal", "noise", "field"), start=1):
            row = galaxies * nbar ** _POWERS[number][0] * weight ** _POWERS[number][1]
            rows[Field(kind, name, name)] = row * (self.integrals[number] / row.sum())
        return rows

    def points(self, name: str) -> tuple[list[Field], WeightedPoints]:
        sample = self.sample
        rows = self.fields(name, sample.galaxies, sample.nbar, sample.weight)
        return list(rows), WeightedPoints(sample.positions, np.array(list(rows.values())))

    @property
    def volumes(self) -> EffectiveVolumes:
        w0, s0 = self.integrals[1:3]
        sums, zero_lag = np.array([w0 * w0, w0 * s0, s0 * s0]), self.integrals[4:]
        ratios = np.divide(sums, zero_lag, out=np.full(3, np.inf), where=zero_lag > 0)
        return EffectiveVolumes(*ratios.tolist())


def load_catalogue(
    source: Tracer | NoisyField, name: str, *, rng: np.random.Generator, progress: bool
) -> Catalogue:
    """Pass once over the randoms, holding a uniform sample of at most `HELD_RANDOMS`."""
    sums, held, threshold = np.zeros(len(_POWERS)), [np.empty((0, 7))], 1.0
    with tqdm(desc=f"Reading {name}", unit="", unit_scale=True, disable=not progress) as bar:
        for rows in _checked_rows(source, name):
            nbar, weight, multiplicity = rows[:, 3:].T
            sums += [(nbar**n * weight**w) @ multiplicity for n, w in _POWERS]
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
    if not np.ptp(rows[:, :3], axis=0).any():
        raise InputError(f"All the randoms of {name} are at one position.")

    if isinstance(source, Tracer):
        total, noise = source.n_galaxies, 1 + source.estimator_alpha
    else:
        total, noise = source.size, source.noise_power
    integrals = total * sums / sums[0] * noise ** np.array([0, 0, 1, 0, 0, 1, 2])
    order = curve_order(rows[:, :3])
    nbar, weight, multiplicity = (rows[order, column] for column in (3, 4, 5))
    galaxies = multiplicity * integrals[3] / (multiplicity @ weight)
    return Catalogue(RandomsSubset(rows[order, :3], nbar, weight, galaxies), integrals)


def _keep_lowest_keys(held: list[Array]) -> float:
    """Cut the parts in place to `HELD_RANDOMS` rows in all, and return the first key cut."""
    keys = np.concatenate([rows[:, -1] for rows in held])
    if keys.size <= HELD_RANDOMS:
        return 1.0
    threshold = np.partition(keys, HELD_RANDOMS)[HELD_RANDOMS]
    for number, rows in enumerate(held):
        held[number] = rows[rows[:, -1] < threshold]
    return float(threshold)


def _checked_rows(source: Tracer | NoisyField, name: str) -> Iterator[Array]:
    """Each chunk as the columns x, y, z, n̄, w and multiplicity."""
    chunks = [source.randoms] if isinstance(source.randoms, Chunk) else source.randoms
    for chunk in chunks:
        if not isinstance(chunk, Chunk):
            raise InputError(
                f"The randoms of {name} must come from read_randoms(path) or be RandomsChunk "
                f"values, but are of type {type(source.randoms).__name__}."
            )
        shape = np.shape(chunk.positions)
        if shape[1:] != (3,):
            raise InputError(f"The positions of {name} need shape (n, 3), but have {shape}.")
        rows = np.ones((shape[0], 6), order="F")
        rows[:, :3] = chunk.positions
        if not np.isfinite(rows).all():
            raise InputError(f"The positions of {name} hold NaN or infinity.")
        for column, label in enumerate(("nbar", "weight", "multiplicity"), start=3):
            if label == "nbar" and isinstance(source, NoisyField):
                continue
            values = np.asarray(getattr(chunk, label))
            if values.shape not in ((), shape[:1]) or not ((values >= 0) & (values < np.inf)).all():
                raise InputError(
                    f"The {label} of {name} must be finite and not negative, with one value for "
                    f"each of the {shape[0]} positions or one for all."
                )
            rows[:, column] = values
        yield rows if rows[:, 5].all() else rows[rows[:, 5] > 0]
