"""The one rule for which rows of a matrix belong to which data points.

A matrix with a header labels its own rows. For a bare one, every layout that fits its size is
listed, and it is used only if a single one is left.
"""

import logging
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from covdisc_like.data.layout import Layout
from covdisc_like.data.measurement import FileLayout, Measurement, likely_ells, merged_into
from covdisc_like.errors import InputError
from covdisc_like.io.contents.row_order import is_ordered_by_bin
from covdisc_like.io.covariances import ROW_KEYS
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import even_ells
from covdisc_like.numerics.points import Points
from covdisc_like.sample.matrix_file import MatrixFile

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class RowMatch:
    """For each row of a matrix, the data point that it is part of (or -1), and its weight there."""

    point_of_row: np.ndarray
    weights: Array

    def covers(self, layout: Layout) -> np.ndarray:
        return np.isin(np.arange(len(layout)), self.point_of_row)

    def apply(self, matrix: Array) -> Array:
        """The covariance of the points that are covered, each a weighted mean of its rows."""
        rows = np.flatnonzero(self.point_of_row >= 0)
        rows = rows[np.argsort(self.point_of_row[rows], kind="stable")]
        starts = np.flatnonzero(np.diff(self.point_of_row[rows], prepend=-1))
        weighted = matrix[np.ix_(rows, rows)] * np.outer(self.weights[rows], self.weights[rows])
        return np.add.reduceat(np.add.reduceat(weighted, starts, axis=0), starts, axis=1)


class _Reading(NamedTuple):
    """One layout that a bare matrix might have. `starts` are the first rows of its later blocks."""

    description: str
    match: RowMatch
    starts: list[int]
    is_cut: bool = False


class _Binning(NamedTuple):
    """Bins that a bare matrix might be in.

    For each, `targets` is the layout's bin that it is part of, or -1. `weights`, of shape
    (component, bin), are its shares in those.
    """

    description: str
    targets: np.ndarray
    weights: Array


def match_rows(file: MatrixFile, layout: Layout, measurement: Measurement | None) -> RowMatch:
    """Match a matrix to the points of `layout`, which are those of `measurement` if it is given."""
    _check_statistic(file, layout)
    if file.points is not None:
        return _by_labels(file.points, layout, measurement)
    reading = _only_reading(file, layout, measurement)
    log.info(f"{file.source} has no header. It is read as {reading.description}.")
    return reading.match


def matched_covariance(file: MatrixFile, layout: Layout, measurement: Measurement | None) -> Array:
    """The covariance of the layout's points, from a matrix that must cover them all."""
    match = match_rows(file, layout, measurement)
    for lacking in np.flatnonzero(~match.covers(layout))[:1]:
        component, lower, upper = (column[lacking] for column in layout.points)
        raise InputError(
            f"{file.source} has no row for {layout.label(component)} in the bin from "
            f"{layout.variable} = {lower:g} to {upper:g}. Leave out the points that it lacks, or "
            "make it for these bins."
        )
    return match.apply(file.matrix)


def _check_statistic(file: MatrixFile, layout: Layout) -> None:
    own, wanted = (() if edges is None else edges for edges in (file.mu_edges, layout.mu_edges))
    same_wedges = len(own) == len(wanted) and np.allclose(own, wanted, atol=1e-3)
    says_which = file.points is not None or file.mu_edges is not None or file.ells is not None
    if file.quantity not in (None, layout.quantity):
        raise InputError(
            f"{file.source} is a covariance of {file.quantity}, not of {layout.statistic}."
        )
    if says_which and not same_wedges:
        raise InputError(
            f"{file.source} holds {_angles(file.mu_edges)}, but is needed for "
            f"{_angles(layout.mu_edges)}. All files must hold the same wedges, or all multipoles."
        )


def _angles(mu_edges: Array | None) -> str:
    return "multipoles" if mu_edges is None else f"wedges with edges {mu_edges.round(3).tolist()}"


def _by_labels(rows: Points, layout: Layout, measurement: Measurement | None) -> RowMatch:
    """For a file that lists its rows: each goes to the point whose bin holds its own."""
    point_of_row, weights = np.full(rows.component.size, -1), np.zeros(rows.component.size)
    numbers = _point_numbers(layout)
    for index, component in enumerate(layout.components):
        own = np.flatnonzero(rows.component == component)
        if own.size:
            binning = _nested(Bins(rows.lower[own], rows.upper[own]), layout, measurement)
            point_of_row[own] = numbers[index, binning.targets]
            weights[own] = binning.weights[index]
    return RowMatch(point_of_row, weights)


def _point_numbers(layout: Layout) -> np.ndarray:
    """Each point's place in the data vector, or -1; with a last column of -1 for "no bin"."""
    numbers = np.full((len(layout.components), len(layout.bins) + 1), -1)
    numbers[:, :-1][layout.used] = np.arange(len(layout))
    return numbers


def _nested(bins: Bins, layout: Layout, measurement: Measurement | None) -> _Binning:
    """Bins that fill one of the layout's are merged as the data were, or else by their volumes."""
    targets, rows = merged_into(bins, layout.bins), _file_layout(measurement)
    weights = np.zeros((len(layout.components), len(bins)))
    for target in np.unique(targets[targets >= 0]):
        inside = np.flatnonzero(targets == target)
        weights[:, inside] = bins[inside].volumes() / bins[inside].volumes().sum()
        if rows is not None and np.sum(rows.bin_of_row == target) == inside.size:
            weights[:, inside] = rows.weights[:, rows.bin_of_row == target]
    span = f"from {bins.lower[0]:g} to {bins.upper[-1]:g}"
    return _Binning(f"{len(bins)} bins {span}", targets, weights)


def _only_reading(file: MatrixFile, layout: Layout, measurement: Measurement | None) -> _Reading:
    """For a file that does not: the one layout that fits its size, or else an error."""
    readings = _readings(file, layout, measurement)
    ells_option, bins_option = file.options
    remedy = f"State its layout with `{bins_option}`"
    remedy += f" and `{ells_option}`." if layout.has_multipoles else "."
    if not readings:
        bins = " or ".join(each.description for each in _binnings(file, layout, measurement))
        raise InputError(
            f"{file.source} has {len(file.matrix)} rows and no header that describes them. That "
            f"fits neither {_named(file.ells, layout) if file.ells else 'whole components'} in "
            f"{bins}, nor the {len(layout)} points that are used. {remedy}"
        )

    by_bin = [each for each in readings if _takes_turns(each, file)]
    if len(by_bin) == 1:
        description, match, starts, _ = by_bin[0]
        log.warning(
            f"{file.source} has no header, and its rows repeat a pattern every {len(starts) + 1}. "
            "So it is read as ordered by bin, and within each by multipole or wedge. To settle "
            "this, order it by multipole or wedge first."
        )
        turns = np.arange(len(file.matrix)).reshape(len(starts) + 1, -1).T.ravel()
        return _Reading(description, RowMatch(match.point_of_row[turns], match.weights[turns]), [])

    variances, shown = file.matrix.diagonal(), file.shown_starts()
    if shown or len(readings) > 1:
        possible = [each for each in readings if _borne_out(each.starts, shown, variances)]
        if shown and not possible:
            raise InputError(
                f"{file.source} has no header. It would be read as {readings[0].description}, but "
                f"its variances start afresh every {shown[0]} rows. {remedy}"
            )
        readings = possible or readings
    if len(readings) > 1:
        if any(reading.is_cut for reading in readings):
            remedy += f" If it is in fact cut, its header can list {', '.join(ROW_KEYS)} instead."
        choices = ", or ".join(reading.description for reading in readings)
        raise InputError(f"{file.source} has no header, and could be {choices}. {remedy}")
    return readings[0]


def _takes_turns(reading: _Reading, file: MatrixFile) -> bool:
    sizes = np.diff([0, *reading.starts, len(file.matrix)])
    return not np.ptp(sizes) and is_ordered_by_bin(file.matrix, sizes.size)


def _readings(file: MatrixFile, layout: Layout, measurement: Measurement | None) -> list[_Reading]:
    """The distinct layouts that have as many rows as the matrix."""
    size, numbers, found = len(file.matrix), _point_numbers(layout), []
    for binning in _binnings(file, layout, measurement):
        n_bins = binning.targets.size
        if size % n_bins or file.n_bins not in (None, n_bins):
            continue
        for components in _component_lists(size // n_bins, file, layout, measurement):
            point_of_row = np.full((len(components), n_bins), -1)
            weights = np.zeros(point_of_row.shape)
            for block, component in enumerate(components):
                if component in layout.components:
                    index = layout.components.index(component)
                    point_of_row[block] = numbers[index, binning.targets]
                    weights[block] = binning.weights[index]
            description = f"{_named(components, layout)} in {binning.description}"
            match = RowMatch(point_of_row.ravel(), weights.ravel())
            found.append(_Reading(description, match, list(range(n_bins, size, n_bins))))

    unstated = file.bins is None and file.n_bins is None
    if size == len(layout) and unstated and file.ells in (None, layout.used_components):
        starts = (np.flatnonzero(np.diff(layout.points.component)) + 1).tolist()
        description = f"the {size} points of {', '.join(layout.labels)} that are used"
        found.append(_Reading(description, RowMatch(np.arange(size), np.ones(size)), starts, True))

    distinct: dict[bytes, _Reading] = {}
    for reading in found:
        distinct.setdefault(reading.match.point_of_row.tobytes(), reading)
    return list(distinct.values())


def _binnings(file: MatrixFile, layout: Layout, measurement: Measurement | None) -> list[_Binning]:
    """The bins that the file may have: those it states, or the data's before or after merging."""
    rows = _file_layout(measurement)
    if file.bins is not None or measurement is None or rows is None:
        return [_nested(file.bins or layout.bins, layout, measurement)]
    kept = measurement.kept
    binnings = [
        _Binning(f"the {rows.n_rows} bins of the data's file", rows.bin_of_row, rows.weights)
    ]
    ones = np.ones((len(layout.components), kept.size))
    if kept.size != rows.n_rows:
        targets = np.where(kept, np.cumsum(kept) - 1, -1)
        binnings.append(_Binning(f"the {kept.size} merged bins", targets, ones))
    if not kept.all() and all(len(file.matrix) % each.targets.size for each in binnings):
        description = f"the {kept.sum()} bins that hold data"
        binnings.append(_Binning(description, np.arange(kept.sum()), ones[:, kept]))
    return binnings


def _component_lists(
    count: int, file: MatrixFile, layout: Layout, measurement: Measurement | None
) -> list[tuple[int, ...]]:
    """What `count` blocks might be: the first components of the data's file, or of those chosen."""
    if file.ells is not None:
        return [file.ells] if len(file.ells) == count else []
    if not layout.has_multipoles:
        return [layout.components[:count]] if count <= len(layout.components) else []
    rows = _file_layout(measurement)
    in_file = even_ells(layout.components[-1]) if rows is None else rows.ells
    return likely_ells(count, in_file, layout.components)


def _file_layout(measurement: Measurement | None) -> FileLayout | None:
    return None if measurement is None else measurement.file_layout


def _named(components: tuple[int, ...], layout: Layout) -> str:
    return ", ".join(map(layout.label, components))


def _borne_out(starts: list[int], shown: list[int], variances: Array) -> bool:
    """Whether blocks begin wherever the variances start afresh, and nowhere that they fall."""
    falls = [start for start in starts if variances[start] < variances[start - 1]]
    return set(shown) <= set(starts) and not falls
