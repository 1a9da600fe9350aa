"""Directions drawn evenly from a survey's footprint on the sky."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.paths import PathLike
from covdisc_like.io.randoms import read_randoms
from covdisc_like.numerics.arrays import Array
from covdisc_like.typed import is_number, is_pair

SQUARE_DEGREE = float(np.radians(1)) ** 2  # in steradians
_WHOLE_SKY = 4 * np.pi / SQUARE_DEGREE


class SkyPositions(NamedTuple):
    """Right ascensions and declinations in degrees, which fill `area` square degrees."""

    ra: Array
    dec: Array
    area: float


def draw_sky_positions(
    count: int,
    random: np.random.Generator,
    *,
    area: float | None,
    ra: Sequence[float] | None,
    dec: Sequence[float] | None,
    footprint: PathLike | None,
) -> SkyPositions:
    """From a round cap of some `area`, ranges of `ra` and `dec`, or a `footprint` and its area."""
    if ra is not None or dec is not None:
        if area is not None or footprint is not None:
            raise InputError("`ra` and `dec` fix the footprint: remove `area` and `footprint`.")
        return _between(count, random, (0, 360) if ra is None else ra, dec or (-90, 90))
    if area is None:
        needs = "`area`, or `ra` and `dec`" if footprint is None else "the `area` of `footprint`"
        raise InputError(f"Give {needs}.")
    if not (is_number(area) and 0 < area <= 1.001 * _WHOLE_SKY):
        raise InputError(
            f"`area` must be above 0 and at most {_WHOLE_SKY:.0f} square degrees, but is {area!r}."
        )
    if footprint is not None:
        return SkyPositions(*_from_catalogue(count, random, footprint), area)
    edge = np.degrees(np.arcsin(max(1 - 2 * area / _WHOLE_SKY, -1)))
    return _between(count, random, (0, 360), (edge, 90))


def _between(
    count: int, random: np.random.Generator, ra: Sequence[float], dec: Sequence[float]
) -> SkyPositions:
    if not (is_pair(dec) and -90 <= dec[0] < dec[1] <= 90):
        raise InputError(f"`dec` needs -90 <= MIN < MAX <= 90 in degrees, but is {dec!r}.")
    if not (is_pair(ra) and 0 < abs(ra[1] - ra[0]) <= 360 and ra[0] - ra[1] != 360):
        raise InputError(f"`ra` needs two ends at most 360 degrees apart, but is {ra!r}.")
    width = (ra[1] - ra[0]) % 360 or 360  # a falling range runs through zero
    low, high = np.sin(np.radians(dec))
    return SkyPositions(
        ra=(ra[0] + random.uniform(0, width, count)) % 360,
        dec=np.degrees(np.arcsin(random.uniform(low, high, count))),
        area=float(np.radians(width) * (high - low) / SQUARE_DEGREE),
    )


def _from_catalogue(count: int, random: np.random.Generator, path: PathLike) -> tuple[Array, Array]:
    """Up to `count` of its positions. One that was used twice would add pairs along the sight."""
    kept, lots = np.empty((0, 3)), np.empty(0)
    for chunk in read_randoms(path, angular=True, nbar=1.0):
        kept = np.concatenate([kept, chunk.positions])
        lots = np.append(lots, random.random(len(chunk)))
        winners = np.argsort(lots)[:count]
        kept, lots = kept[winners], lots[winners]
    x, y, z = kept.T
    return np.degrees(np.arctan2(y, x)) % 360, np.degrees(np.arcsin(z.clip(-1, 1)))
