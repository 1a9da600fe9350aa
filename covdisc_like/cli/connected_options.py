"""The options that ask for a connected part."""

import argparse
from typing import Any

from covdisc_like.cli.options import flag
from covdisc_like.connected.conventions import (
    NORMALISATION_SOURCES,
    SHOT_NOISE_SOURCES,
    TRISPECTRUM_CHOICES,
    EstimatorConventions,
)
from covdisc_like.errors import InputError
from covdisc_like.inference.options import split_connected
from covdisc_like.io.stored.connected import read_connected
from covdisc_like.io.text.table import read_table
from covdisc_like.models.template import read_template, stated_redshift

_CONVENTIONS = ("shot_noise_from", "normalisation_from")
ANALYTIC_OPTIONS = ("linear_power", "z", "b1", "growth_rate", *_CONVENTIONS, "trispectrum")


def add_connected(parser: argparse.ArgumentParser, *, help: str | None = None) -> None:
    group = parser.add_argument_group("the connected part")
    group.add_argument(
        "--connected",
        action="append",
        metavar="analytic|FILE",
        help=help or "add the analytic part or a stored one; repeat it to add both",
    )
    group.add_argument(
        "--linear-power", metavar="FILE", help="k and the linear matter power at the sample's z"
    )
    group.add_argument(
        "--z", type=float, help="in place of --linear-power: take the BOSS fiducial one at this z"
    )
    group.add_argument("--b1", type=float, metavar="B", help="the linear bias")
    group.add_argument("--growth-rate", type=float, metavar="F", help="f = d ln D / d ln a")
    group.add_argument(
        "--shot-noise-from",
        metavar="SOURCE",
        help=f"what the estimator subtracts: {', '.join(SHOT_NOISE_SOURCES)}; default: galaxies",
    )
    group.add_argument(
        "--normalisation-from",
        metavar="SOURCE",
        help=f"what it divides by: {', '.join(NORMALISATION_SOURCES)}; default: as the data's "
        "file implies, or else randoms",
    )
    group.add_argument(
        "--trispectrum",
        nargs="?",
        choices=[choice for choice in TRISPECTRUM_CHOICES if isinstance(choice, str)],
        const=True,
        default=False,
        help="add the tree-level trispectrum: as it is, damped by random velocities, or in the "
        "form response, which is closest to mocks",
    )


def connected_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `Sample.with_connected`."""
    is_analytic, file = split_connected(args.connected)
    options: dict[str, Any] = {} if file is None else {"stored": read_connected(file)}
    values = {name: getattr(args, name) for name in ANALYTIC_OPTIONS}
    given = {name: value for name, value in values.items() if not (value is None or value is False)}
    if not is_analytic:
        if given:
            raise InputError(f"{flag(next(iter(given)))} needs --connected analytic.")
        return options
    if not (given.keys() >= {"b1", "growth_rate"} and given.keys() & {"linear_power", "z"}):
        raise InputError(
            "--connected analytic needs --b1, --growth-rate, and --linear-power or --z."
        )
    z = args.z if args.z is not None else stated_redshift(read_table(args.linear_power)) or 0.0
    conventions = {name: given[name] for name in _CONVENTIONS if name in given}
    return options | {
        "linear": read_template(args.linear_power, z=z),
        "b1": args.b1,
        "growth_rate": args.growth_rate,
        "conventions": EstimatorConventions(**conventions) if conventions else None,
        "trispectrum": args.trispectrum,
    }
