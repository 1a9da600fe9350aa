"""The cross spectrum of two fields, less the pairs that shared points make with themselves."""

from itertools import product

import numpy as np

from covdisc_like.estimator.catalogue import Catalogue, total_weight
from covdisc_like.estimator.estimate import Estimate, Estimator
from covdisc_like.estimator.field import Field
from covdisc_like.numerics.arrays import Array

# Past this many points, those that two catalogues share are counted in a common subsample.
_MATCHED = 4_000_000
# Odd constants that scatter the bits of x, y and z over a key.
_MIXERS = np.array([0x9E3779B97F4A7C15, 0xC2B2AE3D27D4EB4F, 0xD6E8FEB86659FD93], np.uint64)


def cross_estimates(
    estimators: list[Estimator], galaxies: list[Catalogue], normalisation: float
) -> tuple[Estimate, Estimate, Estimate]:
    """The cross spectrum, whose line of sight is to the first field, and the two auto spectra."""
    fields = [each.survey.field(own) for each, own in zip(estimators, galaxies, strict=True)]
    shells = estimators[0].shells
    transforms = [shells.transforms(field) for field in fields]
    first, second = map(Estimator.of_field, estimators, fields, transforms)
    self_pairs = shells.self_pairs([])
    for (one, factor), (other, other_factor) in product(*map(_terms, fields)):
        self_pairs += factor * other_factor * shells.self_pairs([shared_points(one, other)[:2]])
    at_zero = fields[0].total * fields[1].total
    values = shells.multipoles(transforms[0], transforms[1][0], self_pairs, at_zero)
    sums = normalisation, float(self_pairs[0]) / normalisation, first.alpha, first.count
    return Estimate(values / normalisation, *sums), first, second


def _terms(field: Field) -> list[tuple[Catalogue, float]]:
    subtracted = field.survey.subtracted
    return [(field.galaxies, 1.0), *([] if subtracted is None else [(subtracted, -field.alpha)])]


def shared_points(one: Catalogue, other: Catalogue) -> tuple[Array, Array, float]:
    """The positions that are in both, the products of their weights, and their weighted number."""
    step = -(-max(one.size, other.size) // _MATCHED)
    (keys, rows), (other_keys, other_rows) = _subsample(one, step), _subsample(other, step)
    _, mine, theirs = np.intersect1d(keys, other_keys, return_indices=True)
    rows, other_rows = rows[mine].astype(float), other_rows[theirs]
    count = step * np.minimum(rows[:, 4], other_rows[:, 4]).sum()
    return rows[:, :3], step * rows[:, 3] * other_rows[:, 3], float(count)


def _subsample(catalogue: Catalogue, step: int) -> tuple[np.ndarray, np.ndarray]:
    """A key, and x, y, z, m w and m, for one point in `step`. The position alone decides which."""
    all_keys, all_rows = [], []
    for points in catalogue:
        columns = [points.positions, total_weight(points), points.multiplicity]
        rows = np.column_stack(columns).astype(np.float32, order="C")
        keys = (rows.view(np.uint32)[:, :3] * _MIXERS).sum(axis=1)
        kept = (keys >> 32) % step == 0
        all_keys.append(keys[kept])
        all_rows.append(rows[kept])
    return np.concatenate(all_keys), np.concatenate(all_rows)
