"""One set of points that carries the fields of several tracers, from their separate randoms.

All the windows are then counted on the same pairs, so their noise cancels where the tracers are
alike. That matters, because the covariance of correlated tracers is nearly singular.

Each tracer's window is needed at the others' randoms. Its n̄ and w there are those of its nearest
random. Whether its footprint reaches there at all is put to a vote of the neighbours.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array
from covdisc_like.window.counting.catalogue import Catalogue, Field, RandomsSubset
from covdisc_like.window.counting.weighted_points import WeightedPoints, curve_order

_VOTERS = 96
# The distance between the centroids of the two tracers' voters, over the radius that holds them,
# is at most 0.42 where one footprint ends inside the other, and at least 0.75 where they touch.
_TOUCHING = 0.58
# One random in this many votes first; the rest vote only where their nearest scouts disagree.
_SCOUT_SPACING = 12
_SCOUTS = 5


def joint_points(
    catalogues: Mapping[str, Catalogue],
    shared: Mapping[frozenset[str], float],
    *,
    size: float,
    rng: np.random.Generator,
    threads: int,
) -> tuple[list[Field], WeightedPoints]:
    """The fields that are not zero, and up to `size` randoms of each tracer that carry them all.

    The galaxies that two tracers share are spread like the smaller of their two n̄, which is exact
    when one sample is a subset of the other.
    """
    names = list(catalogues)
    wholes = [catalogue.sample[catalogue.sample.nbar > 0] for catalogue in catalogues.values()]
    samples = [_at_random(whole, size, rng) for whole in wholes]
    positions = np.concatenate([sample.positions for sample in samples])
    # Both have shape (tracer, point).
    nbar, weight = np.stack(
        [
            _window_at(samples, sample, whole, rng, threads)
            for sample, whole in zip(samples, wholes, strict=True)
        ],
        axis=1,
    )
    # Where footprints overlap, their randoms divide the volume in proportion to their densities.
    rates = np.array([len(sample) / sample.galaxies.sum() for sample in samples])
    galaxies = [rate * sample.galaxies for rate, sample in zip(rates, samples, strict=True)]
    volumes = np.concatenate(galaxies) / (rates @ nbar)

    rows: dict[Field, Array] = {}
    for a, (name, catalogue) in enumerate(catalogues.items()):
        rows |= catalogue.fields(name, volumes * nbar[a], nbar[a], weight[a])
    for (a, first), (b, second) in combinations(enumerate(names), 2):
        own = rows[Field("signal", first, first)], rows[Field("signal", second, second)]
        rows[Field("signal", first, second)] = np.sqrt(own[0] * own[1])
        common = volumes * np.minimum(nbar[a], nbar[b])
        share = _shared_part(shared.get(frozenset((first, second)), 0), common, first, second)
        rows[Field("noise", first, second)] = share * common * weight[a] * weight[b]
    fields = [field for field, row in rows.items() if row.any()]
    return fields, WeightedPoints(positions, np.array([rows[f] for f in fields]))[
        curve_order(positions)
    ]


def _at_random(whole: RandomsSubset, size: float, rng: np.random.Generator) -> RandomsSubset:
    """About `size` of the randoms. Unlike `thinned`, this keeps close pairs unbiased."""
    chance = min(size / len(whole), 1)
    kept = whole[rng.random(len(whole)) < chance]
    return replace(kept, galaxies=kept.galaxies / chance)


def _shared_part(n_shared: float, common: Array, first: str, second: str) -> float:
    if n_shared > 1.1 * common.sum():
        raise InputError(
            f"{first} and {second} cannot share {n_shared:g} galaxies: where their footprints "
            f"overlap, the sparser one has about {common.sum():.3g}."
        )
    return n_shared and n_shared / common.sum()


def _window_at(
    samples: Sequence[RandomsSubset],
    tracer: RandomsSubset,
    whole: RandomsSubset,
    rng: np.random.Generator,
    threads: int,
) -> Array:
    """One tracer's n̄ and w at the points of all the samples, with shape (2, point).

    `tracer` is its own sample, which was thinned from `whole`.
    """
    tree, parts = _tree(whole.positions), []
    for own in samples:
        if own is tracer:
            parts.append(np.array([own.nbar, own.weight]))
            continue
        inside = _within_bounds(own.positions, whole.positions)
        if not inside.any():
            parts.append(np.zeros((2, len(own))))
            continue
        there = whole[tree.query(own.positions, workers=threads)[1]]
        here = own[_tree(own.positions).query(tracer.positions, workers=threads)[1]]
        # The voters are thinned to equal densities wherever both tracers are present.
        election = _Election(
            own.thinned(own.volumes / there.volumes * len(tracer) / len(whole), rng).positions,
            tracer.thinned(tracer.volumes / here.volumes, rng).positions,
            threads,
        )
        inside[inside] = election.inside(own.positions[inside])
        parts.append(inside * np.array([there.nbar, there.weight]))
    return np.concatenate(parts, axis=1)


def _within_bounds(positions: Array, others: Array) -> np.ndarray:
    """Whether each position is within the others' range of x, y, z and distance.

    This settles the commonest edges, those of boxes and of redshift cuts, without a vote.
    """
    within = np.ones(len(positions), dtype=bool)
    coordinates = ([*points.T, np.linalg.norm(points, axis=1)] for points in (positions, others))
    for own, other in zip(*coordinates, strict=True):
        # The outermost random falls a little short of its footprint's edge.
        margin = np.ptp(other) / len(other) + 1e-6 * np.abs(other).max()
        within &= (own >= other.min() - margin) & (own <= other.max() + margin)
    return within


class _Election:
    """Decides whether places in the footprint of `own` lie in that of `others` too.

    At an edge of the others alone, they are half as many among the neighbours as `own`. At an edge
    that both share they are as many. So a threshold of a half moves neither kind of edge.
    """

    def __init__(self, own: Array, others: Array, threads: int) -> None:
        self.voters, self.n_own, self.threads = np.concatenate([own, others]), len(own), threads
        self.tree = _tree(self.voters)

    def inside(self, places: Array) -> np.ndarray:
        scouts = places[::_SCOUT_SPACING]
        elected, mixed = self._vote(scouts)
        if (elected & mixed).sum() <= 0.2 * elected.sum():  # strays along a common border
            return np.zeros(len(places), dtype=bool)
        ranks = range(1, min(_SCOUTS, len(scouts)) + 1)
        reports = (elected & mixed)[_tree(scouts).query(places, ranks, workers=self.threads)[1]]
        inside = reports.all(axis=1)
        unsure = reports.any(axis=1) & ~inside
        inside[unsure] = self._vote(places[unsure]).all(axis=0)
        return inside

    def _vote(self, places: Array) -> np.ndarray:
        """Whether the others win at each place, and whether the two kinds of voter mingle there."""
        count, results = min(_VOTERS, len(self.voters)), []
        for block in np.array_split(places, len(places) // 5000 + 1):
            distances, index = self.tree.query(block, range(1, count + 1), workers=self.threads)
            is_other = index >= self.n_own
            votes = is_other.sum(axis=1, keepdims=True)
            shares = np.where(is_other, 1 / votes.clip(1), -1 / (count - votes).clip(1))
            shift = (shares[:, None] @ (self.voters[index] - block[:, None]))[:, 0]
            mixed = np.linalg.norm(shift, axis=1) < _TOUCHING * distances[:, -1]
            results.append([3 * votes[:, 0] > count, mixed])
        return np.concatenate(results, axis=1)


def _tree(positions: Array) -> Any:
    from scipy.spatial import KDTree  # slow to import, and a chain does not need it

    # Compact nodes, which are the default, keep a search from outside the footprint fast.
    return KDTree(positions, balanced_tree=False)
