"""`covdisc connected`."""

import argparse
import logging

from covdisc_like.cli.connected_options import add_connected, connected_options
from covdisc_like.cli.options import add_edges, add_ells, add_output, check_output
from covdisc_like.cli.sample_options import (
    add_covariance_window,
    add_mocks,
    add_survey,
    mock_file,
    sample_from,
)
from covdisc_like.connected.from_mocks import fit_connected
from covdisc_like.errors import InputError
from covdisc_like.io.stored.connected import write_connected
from covdisc_like.io.stored.power import read_power
from covdisc_like.sample.matching import matched_covariance

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_mocks(parser, required=True)
    add_survey(parser)
    add_covariance_window(parser)
    add_edges(parser, "--k-edges", unit="h/Mpc", required=True)
    add_ells(parser)
    parser.add_argument(
        "--rank",
        type=_rank,
        metavar="R",
        help="components to keep; auto (the default) keeps those above the sampling noise",
    )
    add_connected(parser, help="analytic: fit only what the analytic part leaves")
    add_output(parser, help="the connected part, as a text table")


def run(args: argparse.Namespace) -> None:
    check_output(args, holds="table")
    sample, mocks = sample_from(args), mock_file(args)
    window = sample.survey.for_kernel()
    assert mocks is not None and window is not None  # both options are required
    matrix = matched_covariance(mocks, sample.layout, sample.measurement)
    power, options = read_power(args.power), connected_options(args)
    if "stored" in options:
        raise InputError("Here --connected takes only the word analytic.")
    analytic = None
    if options:
        disconnected = sample.covariance(power)
        analytic = sample.with_connected(disconnected, **options) - disconnected
    connected = fit_connected(
        matrix,
        window,
        power,
        sample.layout.bins,
        ells=sample.layout.components,
        n_mocks=mocks.n_mocks,
        rank=args.rank,
        analytic=analytic,
        equations=args.equations,
    )
    write_connected(args.output, connected, overwrite=args.force)
    log.info("Wrote %s, of rank %d.", args.output, connected.rank)


def _rank(text: str) -> int | None:
    if text != "auto" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number or auto, not {text!r}")
    return None if text == "auto" else int(text)
