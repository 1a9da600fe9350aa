"""`covdisc emulate`."""

import argparse
import shlex
import sys
from functools import partial

from cobaya import mpi

from covdisc_like.cli.cobaya_log import cobaya_messages
from covdisc_like.cli.options import add_output
from covdisc_like.emulator.emulate import MAX_POINTS, REACH, TOLERANCE, emulate
from covdisc_like.io.paths import expand_path


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT.yaml", help="a Cobaya input with `fit: direct`")
    add_output(parser, metavar="DIR", help="folder for the emulator and the inputs that use it")
    parser.add_argument(
        "--tolerance",
        type=float,
        default=TOLERANCE,
        metavar="RMS",
        help="the error of ln L over the posterior to stay under (default: %(default)s)",
    )
    parser.add_argument(
        "--reach",
        type=float,
        default=REACH,
        metavar="SIGMA",
        help="how far into the posterior's tails the region goes (default: %(default)s)",
    )
    parser.add_argument(
        "--max-points",
        type=int,
        default=MAX_POINTS,
        metavar="N",
        help="give up after this many exact points (default: %(default)s)",
    )
    parser.add_argument(
        "--processes",
        type=int,
        metavar="N",
        help="how many run the exact codes; default: one for each core, or the MPI ranks",
    )


def run(args: argparse.Namespace) -> int:
    with cobaya_messages(args.input):
        report = emulate(
            args.input,
            args.output,
            tolerance=args.tolerance,
            reach=args.reach,
            max_points=args.max_points,
            processes=args.processes,
            overwrite=args.force,
            progress=partial(print, flush=True),
        )
    if not mpi.is_main_process():
        return 0 if report.converged else 1
    if not report.converged:
        print(
            f"covdisc emulate: the tolerance of {args.tolerance:g} was not met within "
            f"{args.max_points} points, so no emulator was written. Raise --max-points or "
            "--tolerance: the finished points will be taken up.",
            file=sys.stderr,
        )
        return 1
    print(f"The tolerance of {args.tolerance:g} is met, in a region that spans")
    for name, (low, high) in report.ranges.items():
        print(f"  {name:<16} {low:10.5g} to {high:.5g}")
    root = expand_path(args.output, what="The output folder").resolve()
    print(f"Sample with:   cobaya-run {shlex.quote(str(root / 'emulated.yaml'))}")
    print(f"Check it with: cobaya-run {shlex.quote(str(root / 'reweight.yaml'))}")
    return 0
