"""`covdisc covariance`: the analytic covariance of any two-point statistic."""

import argparse
import logging

from covdisc_like.cli.connected_options import add_connected
from covdisc_like.cli.covariance_inputs import Inputs
from covdisc_like.cli.options import add_edges, add_ells, add_output, check_output, flag
from covdisc_like.cli.sample_options import add_covariance_window, add_survey
from covdisc_like.cli.statistics import STATISTICS
from covdisc_like.errors import InputError

log = logging.getLogger(__name__)

_FOR_ALL = {"command", "run", "statistic", "output", "force"}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.formatter_class = argparse.RawDescriptionHelpFormatter
    parser.epilog = "statistics:\n" + "\n".join(
        f"  {name:21}{statistic.summary}" for name, statistic in STATISTICS.items()
    )
    parser.add_argument(
        "--statistic",
        choices=STATISTICS,
        default="power-multipoles",
        metavar="NAME",
        help="one of those listed below; default: %(default)s",
    )
    add_survey(parser, required=False)
    add_covariance_window(parser)
    add_output(parser, help="the matrix, as text or .npy")

    add_edges(parser, "--k-edges", unit="h/Mpc", required=False)
    add_edges(parser, "--s-edges", unit="Mpc/h", required=False)
    add_edges(parser, "--ell-edges", unit="angular multipole", required=False)
    add_edges(parser, "--theta-edges", unit="degrees", required=False)
    parser.add_argument(
        "--k-range",
        nargs=2,
        type=float,
        metavar=("MIN", "MAX"),
        help="the least and greatest k of an unbinned covariance, in h/Mpc",
    )
    parser.add_argument(
        "--log-step", type=float, metavar="STEP", help="the step of the grid in ln k"
    )
    add_ells(parser)
    parser.set_defaults(ells=None)
    wedges = parser.add_mutually_exclusive_group()
    wedges.add_argument("--wedges", type=int, metavar="N", help="N equal wedges in mu")
    wedges.add_argument(
        "--mu-edges",
        nargs="+",
        type=float,
        metavar="MU",
        help="the edges of the wedges, from 0 to 1",
    )
    parser.add_argument(
        "--ell-max", type=int, metavar="L", help="rebuild the wedges from multipoles up to L"
    )

    add_connected(parser)
    group = parser.add_argument_group("other inputs")
    group.add_argument(
        "--projected-window",
        action="append",
        metavar="FILE",
        help="a projected window table, to use beside a 3D --window",
    )
    group.add_argument(
        "--one-shape", action="store_true", help="give all three covariance windows one shape"
    )
    group = parser.add_argument_group("several tracers")
    group.add_argument(
        "--tracer-power",
        nargs=3,
        action="append",
        metavar=("A", "B", "FILE"),
        help="the power of A with B; repeat it for every pair, in place of --power",
    )
    for option, text in (
        ("--spectrum", "a measured pair; repeat it; default: all that overlap"),
        (
            "--multipole-spectrum",
            "a pair whose multipoles were measured, if not those of --spectrum",
        ),
    ):
        group.add_argument(option, nargs=2, action="append", metavar=("A", "B"), help=text)


def run(args: argparse.Namespace) -> None:
    statistic = STATISTICS[args.statistic]
    for name, value in vars(args).items():
        given = value is not None and value is not False
        if given and name not in _FOR_ALL | statistic.options:
            takers = [key for key, other in STATISTICS.items() if name in other.options]
            raise InputError(
                f"{flag(name)} does not apply to --statistic {args.statistic}, "
                f"only to {', '.join(takers)}."
            )
    check_output(args, holds="table" if args.statistic == "signal-to-noise" else "matrix")
    statistic.write(Inputs(args))
    log.info("Wrote %s.", args.output)
