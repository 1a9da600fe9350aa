"""`covdisc montepython`."""

import argparse

from covdisc_like.cli.options import add_force
from covdisc_like.samplers.montepython_install import install_montepython


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("checkout", metavar="DIR", help="the folder that holds montepython/")
    parser.add_argument(
        "--name", default="covdisc", help="the likelihood's name (default: %(default)s)"
    )
    parser.add_argument(
        "--prefix", default="", help="a prefix for its parameters, for a further sample"
    )
    parser.add_argument(
        "--xi",
        action="store_true",
        help="install it for a correlation function, not a power spectrum",
    )
    add_force(parser)


def run(args: argparse.Namespace) -> None:
    paths = install_montepython(
        args.checkout, name=args.name, prefix=args.prefix, xi=args.xi, overwrite=args.force
    )
    for path in paths:
        print(f"Wrote {path}")
    if args.xi:
        print(f"Set data, window and z in {args.name}.data.")
    print(f"In {args.checkout}, run:")
    print(
        f"  python montepython/MontePython.py run -p input/{args.name}.param -o chains/{args.name}"
    )
