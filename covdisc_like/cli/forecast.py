"""`covdisc forecast`."""

import argparse
import shlex

from covdisc_like.cli.cobaya_log import cobaya_messages
from covdisc_like.cli.options import add_output
from covdisc_like.errors import InputError
from covdisc_like.samplers.cobaya_names import own_entries
from covdisc_like.tasks.forecast import forecast, read_forecast_input
from covdisc_like.tasks.forecast_products import (
    CHAIN_INPUT,
    check_forecast_folder,
    write_forecast,
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT.yaml", help="a Cobaya input without data")
    add_output(parser, metavar="DIR", help="folder for forecast.json and the other results")
    parser.add_argument("--noise", action="store_true", help="add noise to the synthetic data")
    parser.add_argument("--seed", type=int, help="the seed of that noise; default: 0")
    parser.add_argument("--no-plots", action="store_true", help="do not draw the contours")


def run(args: argparse.Namespace) -> None:
    if args.seed is not None and not args.noise:
        raise InputError("--seed is that of the noise, so it needs --noise.")
    with cobaya_messages(args.input):
        info, _, files = read_forecast_input(args.input)
        entries = own_entries(info["likelihood"])
        root = check_forecast_folder(args.output, entries, overwrite=args.force, inputs=files)
        result = forecast(args.input, seed=(args.seed or 0) if args.noise else None)
        write_forecast(args.output, result, plots=not args.no_plots, overwrite=args.force)
    for name, error in result.errors.items():
        print(f"  {name:<16} {result.fiducial[name]:12.5g} +- {error:.3g}")
    print(
        f"The results are in {args.output}. For a chain on the synthetic measurement, run:\n"
        f"  cobaya-run {shlex.quote(str(root / CHAIN_INPUT))}"
    )
