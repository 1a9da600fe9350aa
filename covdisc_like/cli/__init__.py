"""The `covdisc` command. Each subcommand is a module with `add_arguments` and `run`."""

import argparse
import importlib
import logging
import re
import sys
from collections.abc import Sequence

from covdisc_like import __version__
from covdisc_like.errors import InputError

COMMANDS = {
    "example": "write a runnable quickstart into a folder",
    "measure": "measure the spectrum, the window and the covariance of a galaxy catalogue",
    "window": "measure a survey's window from its randoms",
    "convolve": "convolve a power spectrum with a window, and average it in bins",
    "covariance": "compute an analytic covariance matrix",
    "fit": "find the best fit, recomputing the covariance until both settle",
    "emulate": "train an emulator of the Boltzmann code and the loops for a direct fit",
    "power": "write a model's unconvolved multipoles",
    "template": "make the linear template of a fiducial cosmology, with CAMB",
    "randoms": "make a random catalogue from a footprint and n(z)",
    "forecast": "forecast the errors of a survey that has no data",
    "compare": "say whether mocks can tell a covariance from their own",
    "connected": "extract the low-rank connected covariance from mocks",
    "plot": "draw windows, fits and covariances",
    "info": "say what a file is read as",
    "montepython": "install the likelihood into a MontePython checkout",
}


def main(argv: Sequence[str] | None = None) -> int:
    """Run a subcommand and return the exit status: 0, 1 for a failed job, or 2 for bad input.

    After Ctrl-C it is 130.
    """
    try:
        return _run(_parse(list(sys.argv[1:] if argv is None else argv)))
    except (Exception, KeyboardInterrupt) as error:
        if _is_interrupt(error):
            return 130
        raise


def _is_interrupt(error: BaseException | None) -> bool:
    """An import that is cut short may raise another error in place of the KeyboardInterrupt."""
    while error is not None and not isinstance(error, KeyboardInterrupt):
        error = error.__context__
    return error is not None


def _parse(words: list[str]) -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        prog="covdisc", description="Windows, analytic covariances and fits for galaxy clustering."
    )
    parser.add_argument("--version", action="version", version=__version__)
    subparsers = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, summary in COMMANDS.items():
        subparser = subparsers.add_parser(name, help=summary, description=summary)
        if words[:1] == [name]:  # importing every command would slow each one down
            command = importlib.import_module(f"{__name__}.{name}")
            command.add_arguments(subparser)
            subparser.set_defaults(run=command.run)
    return parser.parse_args(words)


def _run(args: argparse.Namespace) -> int:
    log = logging.getLogger("covdisc_like")
    handler = logging.StreamHandler()
    handler.setFormatter(_Formatter(args))
    level = log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        return args.run(args) or 0
    except (InputError, OSError) as error:
        if _is_interrupt(error):
            raise
        print(f"covdisc {args.command}: error: {_as_flags(str(error), args)}", file=sys.stderr)
        return 2
    finally:
        log.removeHandler(handler)
        log.setLevel(level)


def _as_flags(message: str, args: argparse.Namespace) -> str:
    """The package's messages name an option as `name`. A command with that flag says --name."""

    def spelled(match: re.Match[str]) -> str:
        name, value = match.groups()
        if name not in args:
            return match[0]
        flag = "--" + name.replace("_", "-")
        return flag if value in (None, "true") else f"{flag} {value}"

    return re.sub(r"`(\w+)(?:: ([^`]+))?`", spelled, message)


class _Formatter(logging.Formatter):
    def __init__(self, args: argparse.Namespace) -> None:
        super().__init__()
        self._args = args

    def format(self, record: logging.LogRecord) -> str:
        prefix = "warning: " if record.levelno >= logging.WARNING else ""
        return prefix + _as_flags(record.getMessage(), self._args)
