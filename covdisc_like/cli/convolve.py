"""`covdisc convolve`."""

import argparse
import logging

import numpy as np

from covdisc_like.cli.options import add_edges, add_ells, add_output, check_output
from covdisc_like.cli.sample_options import add_survey, sample_from
from covdisc_like.errors import InputError
from covdisc_like.io.stored.power import read_power
from covdisc_like.io.text.table import write_table

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_survey(parser)
    add_edges(parser, "--k-edges", unit="h/Mpc", required=True)
    add_ells(parser)
    add_output(parser, help="a table of k_min, k_max and the convolved multipoles")


def run(args: argparse.Namespace) -> None:
    if args.shot_noise is not None:
        raise InputError("--shot-noise does not enter the convolution. Remove it.")
    check_output(args, holds="table")
    sample = sample_from(args)
    bins, multipoles = sample.layout.bins, sample.split(sample.convolve(read_power(args.power)))
    write_table(
        args.output,
        np.transpose([bins.lower, bins.upper, *multipoles]),
        names=["k_min", "k_max", *sample.labels],
        overwrite=args.force,
    )
    log.info("Wrote %s.", args.output)
