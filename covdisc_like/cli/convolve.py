"""`covdisc convolve`."""

import argparse
import logging

import numpy as np

from covdisc_like.cli.options import add_edges, add_ells, add_output, add_survey, parse_edges
from covdisc_like.errors import InputError
from covdisc_like.io.atomic import check_writable
from covdisc_like.io.formats.field_window import is_field_window, read_field_window
from covdisc_like.io.stored.power import read_power
from covdisc_like.io.stored.window import read_window
from covdisc_like.io.text.table import write_table
from covdisc_like.window.convolution import convolve
from covdisc_like.window.field import FieldWindow
from covdisc_like.window.window import Window

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_survey(parser)
    add_edges(parser, "--k-edges", unit="h/Mpc", required=True)
    add_ells(parser)
    add_output(parser, help="a table of k_min, k_max and the convolved multipoles")


def run(args: argparse.Namespace) -> None:
    if args.shot_noise is not None:
        raise InputError("--shot-noise does not enter the convolution. Remove it.")
    bins = parse_edges(args.k_edges, "--k-edges")
    check_writable(args.output, overwrite=args.force)
    window: Window | FieldWindow
    if len(args.window) == 1 and is_field_window(args.window[0]):
        window = read_field_window(args.window[0], normalisation=args.normalisation)
    else:
        window = read_window(args.window).for_estimator(normalisation=args.normalisation)
    multipoles = convolve(window, read_power(args.power), bins, ells=args.ells)
    write_table(
        args.output,
        np.transpose([bins.lower, bins.upper, *multipoles]),
        names=["k_min", "k_max", *(f"P{ell}" for ell in args.ells)],
        overwrite=args.force,
    )
    log.info("Wrote %s.", args.output)
