"""Options that several subcommands share."""

import argparse
from collections.abc import Iterator

from covdisc_like.io.atomic import check_writable
from covdisc_like.io.files import naming
from covdisc_like.numerics.bins import Bins

# The options, of any command, that name files to read.
_FILE_OPTIONS = {
    *("data", "window", "projected_window", "power", "tracer_power", "linear_power"),
    *("covariance", "mock_covariance", "mocks", "connected"),
    *("randoms", "galaxies", "tracer", "field"),
}


def add_output(parser: argparse.ArgumentParser, *, metavar: str = "FILE", help: str) -> None:
    parser.add_argument("-o", "--output", required=True, metavar=metavar, help=help)
    add_force(parser)


def add_force(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("-f", "--force", action="store_true", help="replace an existing result")


def add_edges(parser: argparse.ArgumentParser, flag: str, *, unit: str, required: bool) -> None:
    parser.add_argument(
        flag,
        nargs="+",
        type=float,
        required=required,
        metavar="X",
        help=f"bins in {unit}: MIN MAX STEP, or a list of rising edges",
    )


def add_ells(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--ells",
        nargs="+",
        type=int,
        default=(0, 2, 4),
        metavar="L",
        help="the multipoles; default: 0 2 4",
    )


def flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def edges_option(args: argparse.Namespace, name: str) -> Bins | None:
    numbers = getattr(args, name)
    with naming(flag(name)):
        return None if numbers is None else Bins.parse(numbers)


def check_output(
    args: argparse.Namespace, output: str | None = None, *, holds: str | None = None
) -> None:
    """Refuse an output (by default --output) that cannot be written, or that is an input too."""
    inputs = [value for name, value in vars(args).items() if name in _FILE_OPTIONS]
    check_writable(output or args.output, overwrite=args.force, inputs=_words(inputs), holds=holds)


def _words(value: object) -> Iterator[str]:
    if isinstance(value, list):
        for item in value:
            yield from _words(item)
    elif isinstance(value, str):
        yield value
