"""`covdisc example`."""

import argparse
import shlex

from covdisc_like.cli.options import add_force
from covdisc_like.example import EXAMPLE_REDSHIFT, write_example


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("folder", metavar="DIR", help="where to write it")
    add_force(parser)


def run(args: argparse.Namespace) -> None:
    path = write_example(args.folder, overwrite=args.force)
    print(f"Wrote a synthetic survey to {path.parent}. To fit it, run:")
    print(f"  cobaya-run {shlex.quote(str(path))}")
    galaxies, randoms = (
        shlex.quote(str(path.parent / "catalogue" / name))
        for name in ("galaxies.txt", "randoms.txt")
    )
    print("To start from a synthetic catalogue of galaxies instead, run:")
    options = f"--z {EXAMPLE_REDSHIFT} --k-edges 0.01 0.2 0.01 -o survey"
    print(f"  covdisc measure {galaxies} --randoms {randoms} {options}")
