"""`covdisc power`."""

import argparse

from covdisc_like.cli.cobaya_log import cobaya_messages
from covdisc_like.cli.options import add_output
from covdisc_like.errors import InputError
from covdisc_like.io.atomic import check_writable
from covdisc_like.models.continuation import SLOPE
from covdisc_like.tasks.model_power import model_power, read_best_values


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT.yaml", help="a Cobaya input with this likelihood")
    add_output(parser, help="the table of k, P0, P2, ...")
    parser.add_argument("--sample", metavar="NAME", help="the likelihood, if there are several")
    group = parser.add_argument_group("the parameters", "With neither, the best fit is found.")
    group.add_argument("--best-fit", metavar="FILE", help="a bestfit.json from covdisc fit")
    group.add_argument(
        "--param",
        action="append",
        default=[],
        metavar="NAME=VALUE",
        help="set one parameter; may be repeated; the others are those of --best-fit, "
        "or the centres of their ref or prior",
    )


def run(args: argparse.Namespace) -> None:
    check_writable(args.output, overwrite=True, inputs=[args.input, args.best_fit], holds="table")
    params = read_best_values(args.best_fit) if args.best_fit else {}
    for assignment in args.param:
        name, _, value = assignment.partition("=")
        try:
            params[name.strip()] = float(value)
        except ValueError:
            raise InputError(f"--param needs NAME=VALUE, but is '{assignment}'.") from None
    with cobaya_messages(args.input):
        result = model_power(
            args.input,
            params=params or None,
            sample=args.sample,
            output=args.output,
            overwrite=args.force,
        )
    for name, value in result.params.items():
        print(f"  {name:<16} {value:12.5g}")
    print(
        f"Wrote {args.output}: the model {result.model} up to k = {result.continued_from:.3g}, "
        f"then k^{SLOPE:g} up to {result.power.k[-1]:g} h/Mpc."
    )
