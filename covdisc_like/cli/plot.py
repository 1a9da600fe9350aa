"""`covdisc plot`: draw a window, a fit, or a view of a covariance."""

import argparse
import logging

from matplotlib.figure import Figure

from covdisc_like.cli.options import add_output, check_output
from covdisc_like.cli.sample_options import (
    add_data_and_covariance,
    add_mocks,
    sample_from,
    window_options,
)
from covdisc_like.cli.side_by_side import side_by_side
from covdisc_like.data.layout import XI
from covdisc_like.errors import InputError
from covdisc_like.io.files import container
from covdisc_like.io.paths import resolve_path
from covdisc_like.io.text.table import read_table
from covdisc_like.plots.of_sample import FIGURES
from covdisc_like.plots.save import check_figure_path, save_figure
from covdisc_like.plots.window import plot_window
from covdisc_like.sample.matched_window import match_window

log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("figure", choices=["window", *FIGURES], help="what to draw")
    add_data_and_covariance(parser)
    add_mocks(parser, required=False)
    add_output(parser, help="the figure: .png, .pdf or .svg")


def run(args: argparse.Namespace) -> None:
    check_output(args)
    check_figure_path(args.output, overwrite=args.force)
    if args.figure == "fit" and not (args.data and args.power):
        raise InputError("This figure needs --data, and the unconvolved model as --power.")
    figure = _window(args) if args.figure == "window" else _of_sample(args)
    save_figure(figure, args.output, overwrite=args.force)
    log.info(f"Wrote {args.output}.")


def _of_sample(args: argparse.Namespace) -> Figure:
    both = side_by_side(args)
    if args.figure == "fit" and both.sample.layout.quantity == XI and _has_power_law(args.power):
        log.warning(
            f"{args.power} ends in a power law, which serves a covariance but can move the "
            "correlation function by its error. Give the power.txt of `covdisc fit` instead."
        )
    return FIGURES[args.figure](both)


def _has_power_law(path: str) -> bool:
    """Whether `covdisc power` wrote this table."""
    source = resolve_path(path, what="--power")
    return container(source) == "text" and read_table(source).text("continued_from") is not None


def _window(args: argparse.Namespace) -> Figure:
    survey = (
        sample_from(args).survey if args.data else match_window(args.window, **window_options(args))
    )
    window = survey.for_convolution()
    if window is None:
        raise InputError("This figure needs --window.")
    return plot_window(window)
