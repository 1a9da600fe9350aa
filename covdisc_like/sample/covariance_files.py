"""A sample's covariance, taken from a file or written to one."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from covdisc_like.data.layout import Layout
from covdisc_like.errors import InputError
from covdisc_like.io.covariances import ROW_KEYS, write_covariance
from covdisc_like.io.paths import PathLike
from covdisc_like.numerics.arrays import Array
from covdisc_like.sample.matching import match_rows
from covdisc_like.sample.matrix_file import DATA_BIN_KEYS, MatrixFile
from covdisc_like.sample.sample import Sample

log = logging.getLogger(__name__)


def matched_covariance(sample: Sample, file: MatrixFile) -> Array:
    """The covariance of the sample's points, from a matrix that must cover them all."""
    layout = sample.layout
    match = match_rows(file, layout, sample.measurement)
    lacking = np.flatnonzero(~match.covers(layout))
    if lacking.size:
        component, lower, upper = (column[lacking[0]] for column in layout.points)
        raise InputError(
            f"{file.source} has no row for {layout.label(component)} in the bin from "
            f"{layout.variable} = {lower:g} to {upper:g}. Leave out the points that it lacks, or "
            "make it for these bins."
        )
    return match.apply(file.matrix)


def on_shared_points(sample: Sample, files: Sequence[MatrixFile]) -> tuple[Sample, list[Array]]:
    """The sample cut to the points that all the files cover, and each one's covariance there."""
    layout = sample.layout
    # Labelled matrices go first, because a bare one may have been cut to the same points.
    ordered = sorted(files, key=lambda file: file.points is None)
    cut: list[Array] = []
    for file in ordered:
        match = match_rows(file, layout, sample.measurement)
        covered = match.covers(layout)
        if not covered.any():
            raise InputError(f"No bin that is asked for is in {file.source} and all the rest.")
        cut = [*(matrix[np.ix_(covered, covered)] for matrix in cut), match.apply(file.matrix)]
        layout = layout.select(covered)
    if len(layout) < len(sample):
        log.info(f"Using the {len(layout)} of {len(sample)} points that every file has.")
    return replace(sample, layout=layout), [cut[ordered.index(file)] for file in files]


def write_labelled(path: PathLike, matrix: Array, layout: Layout, *, overwrite: bool) -> None:
    """With a header that gives the point of each row, and all the bins of the data."""
    header: dict[str, object] = {"statistic": layout.statistic}
    header.update(zip(ROW_KEYS, layout.points, strict=True))
    header.update(zip(DATA_BIN_KEYS, (layout.bins.lower, layout.bins.upper), strict=True))
    write_covariance(path, matrix, mu_edges=layout.mu_edges, header=header, overwrite=overwrite)
