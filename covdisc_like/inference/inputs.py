"""The files that the likelihood's options name: the sample, a covariance, a connected part."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from covdisc_like.covariance.comparison import hartlap_factor
from covdisc_like.errors import InputError
from covdisc_like.inference.gaussian import Gaussian
from covdisc_like.inference.options import ANALYTIC_COVARIANCES, Options
from covdisc_like.inference.response import Response
from covdisc_like.inference.xi_options import XiOptions
from covdisc_like.io.files import naming
from covdisc_like.io.paths import resolve_path
from covdisc_like.io.stored.connected import read_connected
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.sample.matrix_file import read_matrix_file
from covdisc_like.sample.sample import Sample, read_sample
from covdisc_like.sample.xi_sample import read_xi_sample

log = logging.getLogger(__name__)


def sample_of(options: Options) -> Sample:
    shared: dict[str, Any] = {
        "bins": _bins(options, options.edges_options[0]),
        "rebin": options.rebin,
        "ells": options.data_ells,
        "mu_edges": options.mu_edges,
        "names": options.data_columns,
        "shot_noise": options.shot_noise,
        "volume": options.volume,
        "approximate_window": options.approximate_window,
        "one_shape": options.covariance == "one-shape",
        "equations": options.equations,
        "cache": options.cache,
    }
    if isinstance(options, XiOptions):
        return read_xi_sample(
            options.data,
            options.window,
            s_range=options.s_range,
            area_factor=options.area_factor,
            **shared,
        )
    return read_sample(
        options.data,
        options.window,
        k_range=options.k_range,
        subtract_shot_noise=options.subtract_shot_noise,
        normalisation=options.normalisation,
        rescaled=options.rescaled,
        **shared,
    )


def fixed_covariance(options: Options, response: Response) -> Gaussian:
    """The covariance from a file, corrected for its mocks' noise, plus any connected part."""
    file = read_matrix_file(
        options.covariance,
        ells=options.covariance_ells,
        bins=_bins(options, options.edges_options[1]),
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


def _bins(options: Options, name: str) -> Bins | None:
    numbers = getattr(options, name)
    with naming(f"`{name}`"):
        return None if numbers is None else Bins.parse(numbers)
