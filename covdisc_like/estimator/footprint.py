"""Where a catalogue lies on the sky and in distance, and whether galaxies belong to it."""

import logging
from collections.abc import Iterator

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.estimator.catalogue import Catalogue
from covdisc_like.numerics.arrays import Array
from covdisc_like.window.counting.catalogue import MAX_ALPHA

log = logging.getLogger(__name__)

# Pixels of 0.02 square degrees, even in sin(dec) and in RA, and shells that are even in distance.
_SKY, _SHELLS = (1024, 2048), 1024
# The share of the galaxies that may lie where no randoms do. Reconstruction moves the two apart.
_STRAYS, _STRAYS_IF_SHIFTED = 0.002, 0.05
# No void is so large that it lacks both this many galaxies and this share of them all.
_NEVER_EMPTY, _NEVER_EMPTY_SHARE = 100, 1e-3
# The share of the randoms that may lie in such gaps.
_UNFILLED = 0.01
# Large-scale structure moves the mean FKP weight by less than this.
_WEIGHT_SCATTER = 0.1
# This many pairs within pixels give the area to about 1%.
_ENOUGH_PAIRS = 2e4
_CURES = {
    "sky": "Check that both catalogues are of one region, with the same mask and vetoes.",
    "distance": "Cut both to the same redshifts with `z_range`, and check `omega_m`.",
}


class Footprint:
    """A catalogue's number of points in each pixel of the sky, and in each shell out to `reach`."""

    def __init__(self, catalogue: Catalogue, reach: float | None = None) -> None:
        self.catalogue = catalogue
        # The last shells are beyond every random, and take the galaxies that are further still.
        farthest = np.linalg.norm(np.maximum(-catalogue.lower, catalogue.upper))
        self.reach = reach or 1.1 * float(farthest) + 1
        self.sky, self.shells = np.zeros(_SKY), np.zeros(_SHELLS)
        for points in catalogue:
            np.add.at(self.sky.reshape(-1), _pixels(points.positions), 1.0)
            shells = distances(points.positions) * (_SHELLS / self.reach)
            np.add.at(self.shells, shells.clip(max=_SHELLS - 1).astype(np.intp), 1.0)

    def check_overlap(self, galaxies: Catalogue, *, shifted: bool) -> None:
        """Refuse galaxies that these randoms cannot stand for."""
        randoms = self.catalogue
        theirs = Footprint(galaxies, self.reach)
        pairs = {"distance": (theirs.shells, self.shells), "sky": (theirs.sky, self.sky)}
        for kind, counts in pairs.items():
            where = "footprint on the sky" if kind == "sky" else "redshifts"
            strays, unfilled = _mismatch(*counts)
            finding = (
                f"At least {strays:.0f} of the {galaxies.size} points in {galaxies.name} are "
                f"outside the {where} of {randoms.name}. {_CURES[kind]}"
            )
            if strays > galaxies.size * (_STRAYS_IF_SHIFTED if shifted else _STRAYS):
                raise InputError(finding)
            if strays and not shifted:
                log.warning(finding)
            if unfilled > _UNFILLED:
                raise InputError(
                    f"At least {unfilled:.0%} of {randoms.name} are outside the {where} of "
                    f"{galaxies.name}. {_CURES[kind]}"
                )
        ratio = galaxies.weight / galaxies.count / (randoms.weight / randoms.count)
        if abs(ratio - 1) > _WEIGHT_SCATTER + galaxies.size**-0.5:
            raise InputError(
                f"The mean FKP weight of {galaxies.name} is {ratio:.3g} times that of "
                f"{randoms.name}. Both need the same weights: check their columns, or set `fkp_p0`."
            )


def check_roles(galaxies: Catalogue, randoms: Catalogue) -> None:
    if galaxies.fingerprint == randoms.fingerprint:
        raise InputError(f"The same catalogue is given as {galaxies.name} and {randoms.name}.")
    if galaxies.size > MAX_ALPHA * randoms.size:
        raise InputError(
            f"There are {galaxies.size} points in {galaxies.name}, but only {randoms.size} in "
            f"{randoms.name}. Are the two catalogues swapped?"
        )


def solid_angle(catalogue: Catalogue) -> float:
    """The area in steradians, from the pairs of points that share a pixel.

    The pixels are as small as the number of points allows. Smaller holes count as area.
    """
    sky, own = np.zeros(_SKY), 0.0
    for points in catalogue:
        np.add.at(sky.reshape(-1), _pixels(points.positions), points.multiplicity)
        own += (points.multiplicity**2).sum()
    for pixels in _coarser(sky):
        pairs = (pixels**2).sum() - own
        if pairs > 2 * _ENOUGH_PAIRS * own / catalogue.size:
            return float(4 * np.pi / pixels.size * (catalogue.count**2 - own) / pairs)
    raise InputError(f"Too few points are in {catalogue.name} to find their area. Give `area`.")


def _mismatch(galaxies: Array, randoms: Array) -> tuple[float, float]:
    """The galaxies in cells without randoms, and the share of randoms in cells without galaxies.

    Each is the most that chance cannot explain, for cells of any size. As many new points fall by
    chance in empty cells as there are cells with one point (Good 1953).
    """
    total = randoms.sum()
    ratio, strays, unfilled = galaxies.sum() / total, 0.0, 0.0
    for found, expected in zip(_coarser(galaxies), _coarser(randoms), strict=True):
        outside = found[expected == 0].sum()
        by_chance = ratio * (np.count_nonzero(expected == 1) + 1)
        # Galaxies cluster, so they scatter more than Poisson points.
        if outside > 1.5 * by_chance + 10 * np.sqrt(by_chance):
            strays = max(strays, outside - by_chance)
        empty = (found == 0) & (expected > max(_NEVER_EMPTY / ratio, _NEVER_EMPTY_SHARE * total))
        unfilled = max(unfilled, expected[empty].sum() / total)
    return strays, unfilled


def _coarser(counts: Array) -> Iterator[Array]:
    """The counts, and then again and again with cells of twice the width."""
    while len(counts) > 1:
        yield counts
        counts = counts[::2] + counts[1::2]
        if counts.ndim == 2:
            counts = counts[:, ::2] + counts[:, 1::2]


def distances(positions: Array) -> Array:
    x, y, z = positions.T
    return np.sqrt(x**2 + y**2 + z**2)


def _pixels(positions: Array) -> np.ndarray:
    x, y, z = positions.T
    row = (z / distances(positions).clip(1e-10) + 1) * (_SKY[0] / 2)
    column = (np.arctan2(y, x) / np.pi + 1) * (_SKY[1] / 2)
    return row.astype(np.intp).clip(max=_SKY[0] - 1) * _SKY[1] + column.astype(np.intp) % _SKY[1]


def check_fills_box(catalogue: Catalogue, sides: Array) -> None:
    """Refuse points that do not span a periodic box. A few may lie outside it, to be wrapped."""
    step = max(1, catalogue.size // 100_000)
    sample = np.concatenate([points.positions[::step] for points in catalogue])
    first, last = np.quantile(sample, [0.01, 0.99], axis=0)
    spans = (last - first) / 0.98
    if (np.abs(spans / sides - 1) > 0.03 + 20 / len(sample)).any():
        found, given = (" x ".join(f"{side:.0f}" for side in each) for each in (spans, sides))
        raise InputError(
            f"The points in {catalogue.name} span about {found} Mpc/h, but `box` is {given}. Check "
            "its side, the unit of the positions, and which columns are x, y and z."
        )
