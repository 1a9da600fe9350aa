"""A covariance that the likelihood reads from a file, and never changes."""

import logging

from covdisc_like.covariance.comparison import hartlap_factor
from covdisc_like.errors import InputError
from covdisc_like.inference.connected import StoredConnected
from covdisc_like.inference.gaussian import Gaussian
from covdisc_like.inference.options import ANALYTIC_COVARIANCES, Options
from covdisc_like.inference.response import Response
from covdisc_like.sample.covariance_files import matched_covariance
from covdisc_like.sample.matrix_file import read_matrix_file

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
    matrix = matched_covariance(response.sample, file)
    size, mocks = len(matrix), options.n_mocks
    if mocks is not None and mocks <= size + 2:
        raise InputError(f"`n_mocks`: {size} data points need over {size + 2} mocks, not {mocks}.")
    if mocks is not None and options.correction != "sellentin-heavens":
        hartlap = hartlap_factor(size, mocks)
        log.info(f"Hartlap factor for {size} points and {mocks} mocks: {hartlap:.4f}.")
        matrix /= hartlap
    if options.stored_connected is not None:
        matrix += StoredConnected(options, response)()
    gaussian = Gaussian.factorise(response, matrix)
    if gaussian is None:
        raise InputError(
            f"{file.source} is not positive definite for the {size} points that are fitted."
        )
    return gaussian
