"""The covariance and the connected part that the likelihood's options name as files."""

import logging
from pathlib import Path

import numpy as np

from covdisc_like.covariance.comparison import hartlap_factor
from covdisc_like.errors import InputError
from covdisc_like.inference.gaussian import Gaussian
from covdisc_like.inference.options import ANALYTIC_COVARIANCES, Options
from covdisc_like.inference.response import Response
from covdisc_like.io.files import naming
from covdisc_like.io.paths import resolve_path
from covdisc_like.io.stored.connected import read_connected
from covdisc_like.numerics.arrays import Array
from covdisc_like.sample.matrix_file import read_matrix_file
from covdisc_like.sample.sample import Sample

log = logging.getLogger(__name__)


def fixed_covariance(options: Options, response: Response) -> Gaussian:
    """The covariance from a file, corrected for its mocks' noise, plus any connected part."""
    file = read_matrix_file(
        options.covariance,
        ells=options.covariance_ells,
        bins=options.bins(options.edges_options[1]),
        options=("covariance_ells", options.edges_options[1]),
        what=f"`covariance` (one of {', '.join(ANALYTIC_COVARIANCES)}, or a file)",
    )
    matrix = response.sample.matched(file)
    size, mocks = len(matrix), options.n_mocks
    if mocks is not None and mocks <= size + 2:
        raise InputError(f"`n_mocks`: {size} data points need over {size + 2} mocks, not {mocks}.")
    if mocks is not None and options.correction != "sellentin-heavens":
        hartlap = hartlap_factor(size, mocks)
        log.info(f"Hartlap factor for {size} points and {mocks} mocks: {hartlap:.4f}.")
        matrix /= hartlap
    factors, _ = stored_connected(options, response.sample)
    gaussian = Gaussian.factorise(response, matrix + factors.T @ factors)
    if gaussian is None:
        raise InputError(
            f"{file.source} is not positive definite for the {size} points that are fitted."
        )
    return gaussian


def stored_connected(options: Options, sample: Sample) -> tuple[Array, Array]:
    """`Sample.connected_factors` of the option `connected`; of rank 0 if there is none."""
    if options.stored_connected is None:
        return np.empty((0, len(sample))), np.empty(0)
    source = connected_file(options)
    with naming(source):
        part = read_connected(source)
        part.check_use(with_analytic=options.has_analytic_connected)
        return sample.connected_factors(part)


def connected_file(options: Options) -> Path:
    return resolve_path(options.stored_connected, what="`connected` (analytic, or a file)")
