"""`covdisc connected`."""

import argparse
import logging

import numpy as np

from covdisc_like.cli.options import add_edges, add_ells, add_output, add_survey, parse_edges
from covdisc_like.connected.low_rank import fit_connected
from covdisc_like.errors import InputError
from covdisc_like.io.atomic import check_writable
from covdisc_like.io.covariances import StoredCovariance, read_covariance
from covdisc_like.io.mocks import read_mocks
from covdisc_like.io.stored.connected import write_connected
from covdisc_like.io.stored.power import read_power
from covdisc_like.io.stored.window import read_window
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import checked_ells, even_ells
from covdisc_like.numerics.points import Points

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group(required=True)
    source.add_argument("--mock-covariance", metavar="FILE", help="the mocks' sample covariance")
    source.add_argument(
        "--mocks", nargs="+", metavar="FILE", help="a stack of mock spectra, or a file for each"
    )
    parser.add_argument("--n-mocks", type=int, metavar="N", help="behind --mock-covariance")
    add_survey(parser)
    add_edges(parser, "--k-edges", unit="h/Mpc", required=True)
    add_ells(parser)
    parser.add_argument(
        "--rank",
        type=_rank,
        metavar="R",
        help="components to keep; auto (the default) keeps those above the sampling noise",
    )
    add_output(parser, help="the connected part, as a text table")


def run(args: argparse.Namespace) -> None:
    bins, ells = parse_edges(args.k_edges, "--k-edges"), checked_ells(args.ells, "--ells")
    check_writable(args.output, overwrite=args.force)
    n_mocks = args.n_mocks
    if args.mocks:
        mocks = read_mocks(args.mocks, bins=bins)
        if n_mocks not in (None, len(mocks)):
            raise InputError(f"--n-mocks is {n_mocks}, but --mocks holds {len(mocks)}.")
        n_mocks, stored = len(mocks), StoredCovariance(mocks.covariance, mocks.bins, mocks.ells)
        if mocks.bins is None and mocks.n_bins is not None:
            if mocks.n_bins != len(bins):
                raise InputError(f"--mocks has {mocks.n_bins} bins, but --k-edges has {len(bins)}.")
            count = len(stored.matrix) // len(bins)
            held = ells if count == len(ells) else even_ells(2 * count - 2)
            stored = StoredCovariance(stored.matrix, bins, held)
    else:
        stored = read_covariance(args.mock_covariance)
    window = read_window(args.window).for_estimator(
        normalisation=args.normalisation, shot_noise=args.shot_noise
    )
    connected = fit_connected(
        _chosen_part(stored, bins, ells),
        window,
        read_power(args.power),
        bins,
        ells=ells,
        n_mocks=n_mocks,
        rank=args.rank,
    )
    write_connected(args.output, connected, overwrite=args.force)
    log.info("Wrote %s, of rank %d.", args.output, connected.rank)


def _rank(text: str) -> int | None:
    if text != "auto" and not text.isdecimal():
        raise argparse.ArgumentTypeError(f"must be a whole number or auto, not {text!r}")
    return None if text == "auto" else int(text)


def _chosen_part(stored: StoredCovariance, bins: Bins, ells: tuple[int, ...]) -> Array:
    if stored.points is None:
        return stored.matrix
    rows = stored.points.locate(Points.grid(ells, bins))
    if (rows < 0).any() or stored.mu_edges is not None:
        raise InputError("The mocks do not have all the bins of --k-edges for all of --ells.")
    return stored.matrix[np.ix_(rows, rows)]
