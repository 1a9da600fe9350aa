"""A covariance from a file, cut to the sample's points and corrected for its mocks' noise."""

import logging

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.inference.gaussian import Gaussian
from covdisc_like.inference.options import ANALYTIC_COVARIANCES, Options
from covdisc_like.inference.sample import Sample
from covdisc_like.io.covariances import (
    ROW_KEYS,
    StoredCovariance,
    read_covariance,
    write_covariance,
)
from covdisc_like.io.files import naming
from covdisc_like.io.paths import PathLike, resolve_path
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.points import Points

log = logging.getLogger(__name__)


def fixed_covariance(options: Options, sample: Sample) -> Gaussian:
    what = f"`covariance` (one of {', '.join(ANALYTIC_COVARIANCES)}, or a file)"
    path = resolve_path(options.covariance, what=what)
    stored = read_covariance(path)
    with naming(path):
        _check_statistic(stored, sample)
        points = stored.points
        rows = (
            _rows_by_header(points, sample) if points else _rows_by_size(len(stored.matrix), sample)
        )
    matrix = stored.matrix[np.ix_(rows, rows)]

    size, mocks = len(matrix), options.n_mocks
    if mocks is not None and mocks <= size + 2:
        raise InputError(f"`n_mocks`: {size} data points need over {size + 2} mocks, not {mocks}.")
    if mocks is not None and options.correction != "sellentin-heavens":
        hartlap = (mocks - size - 2) / (mocks - 1)
        log.info(f"Hartlap factor for {size} points and {mocks} mocks: {hartlap:.4f}.")
        matrix /= hartlap
    factors, _ = sample.connected(options.connected)
    gaussian = Gaussian.factorise(sample, matrix + factors.T @ factors)
    if gaussian is None:
        raise InputError(f"{path} is not positive definite for the {size} points that are fitted.")
    return gaussian


def write_cut_covariance(path: PathLike, matrix: Array, sample: Sample, *, overwrite: bool) -> None:
    """Write the covariance of the sample's points, with a header that names each row."""
    header = dict(zip(ROW_KEYS, sample.points, strict=True))
    write_covariance(path, matrix, mu_edges=sample.mu_edges, header=header, overwrite=overwrite)


def _check_statistic(stored: StoredCovariance, sample: Sample) -> None:
    """Refuse a matrix whose header says that it is of something else."""
    if stored.bins is None and stored.listed_rows is None:
        return
    own, wanted = (
        None if edges is None else np.round(edges, 3).tolist()
        for edges in (stored.mu_edges, sample.mu_edges)
    )
    kind = "multipoles" if wanted is None else "wedges"
    if own != wanted or stored.statistic not in (
        None,
        f"power-{kind}",
        "diagonal",
        "double-bessel",
    ):
        raise InputError(f"It is not a covariance of the data's power spectrum {kind}.")


def _rows_by_header(points: Points, sample: Sample) -> np.ndarray:
    rows = points.locate(sample.points)
    if (rows < 0).any():
        component, lower, upper = (column[np.argmax(rows < 0)] for column in sample.points)
        raise InputError(
            f"It has no row for {sample.label(component)} in the bin from k = {lower:g} to "
            f"{upper:g}. Change `k_range`, or make it for the data's bins."
        )
    return rows


def _rows_by_size(size: int, sample: Sample) -> np.ndarray:
    """A bare matrix covers the first components in all of the file's bins, or the fitted points."""
    n_components, n_bins = sample.file_shape
    covered, remainder = divmod(size, n_bins)
    fitted = sample.data.size
    if not remainder and covered <= n_components:
        if sample.file_rows.max() < size:
            log.info(f"The covariance is read as {covered} components in the data's {n_bins} bins.")
            return sample.file_rows
        lacking = sample.label(sample.points.component[np.argmax(sample.file_rows >= size)])
        raise InputError(
            f"Its {size} rows are {covered} components in the data's {n_bins} bins, which leaves "
            f"out {lacking}. Leave that out of `k_range` too."
            + (
                f" If it is in fact cut, list its rows in the header: {', '.join(ROW_KEYS)}."
                if size == fitted
                else ""
            )
        )
    if size == fitted:
        log.info(f"The covariance is read as cut to the {fitted} fitted points.")
        return np.arange(size)
    raise InputError(
        f"It has {size} rows, but the data have up to {n_components} components in {n_bins} bins, "
        f"of which {fitted} points are fitted. It must match one or the other."
    )
