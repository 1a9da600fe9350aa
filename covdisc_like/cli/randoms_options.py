"""The options that say how to read a random catalogue."""

import argparse
from collections.abc import Iterable, Iterator

from covdisc_like.errors import InputError
from covdisc_like.io.paths import PathLike
from covdisc_like.io.randoms import RandomsChunk, read_randoms
from covdisc_like.io.randoms_columns import ROLES
from covdisc_like.io.randoms_header import DEFAULT_OMEGA_M
from covdisc_like.window.counting.galaxies import sum_galaxies


def add_randoms_options(parser: argparse.ArgumentParser) -> None:
    """Add every option of `read_randoms` but the files and the number of galaxies."""
    group = parser.add_argument_group("reading the randoms")
    group.add_argument(
        "--z-range", nargs=2, type=float, metavar=("MIN", "MAX"), help="keep MIN <= z < MAX"
    )
    group.add_argument(
        "--omega-m",
        type=float,
        default=DEFAULT_OMEGA_M,
        help="the matter density of the flat fiducial cosmology; default: that in the "
        "catalogue's header, or else 0.31",
    )
    group.add_argument(
        "--cartesian", action="store_true", help="the coordinates are x, y, z in Mpc/h"
    )
    group.add_argument(
        "--names", nargs="+", metavar="NAME", help="names for all the columns, in order"
    )
    group.add_argument(
        "--column",
        action="append",
        default=[],
        metavar="ROLE=NAME",
        help=f"the column, a product A*B, or none, for one of {', '.join(ROLES)}; may be repeated",
    )
    group.add_argument("--nbar", type=float, help="a constant mean density, in place of a column")
    group.add_argument(
        "--area",
        type=float,
        metavar="DEG2",
        help="the footprint's area, to estimate the density of a catalogue without such a column",
    )
    group.add_argument(
        "--fkp-p0", type=float, metavar="P0", help="weight by 1 / (1 + n P0), in place of a column"
    )


def add_galaxy_options(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group(
        "reading the galaxies", "They are read and cut as the randoms are, but for these options."
    )
    group.add_argument(
        "--galaxy-names",
        nargs="+",
        metavar="NAME",
        help="names for their columns, in place of --names",
    )
    group.add_argument(
        "--galaxy-column",
        action="append",
        metavar="ROLE=NAME",
        help="the role of one of their columns, in place of every --column",
    )


def galaxies_from_options(
    args: argparse.Namespace, *, angular: bool
) -> tuple[Iterator[RandomsChunk], float | None]:
    """The chunks of --galaxies, and their weighted number if --area needs it for a density."""
    own = {"names": args.galaxy_names or args.names, "column": args.galaxy_column or args.column}

    def read(count: float | None, **changes: float) -> Iterator[RandomsChunk]:
        options = argparse.Namespace(**vars(args) | own | changes)
        return randoms_from_options(options, args.galaxies, n_galaxies=count, angular=angular)

    count = None
    if args.area is not None:
        count = sum_galaxies(read(None, nbar=1.0, fkp_p0=0.0)).weighted_count
    return read(count), count


def column_roles(assignments: Iterable[str]) -> dict[str, str]:
    """What ROLE=NAME says, for each of them."""
    columns = {}
    for assignment in assignments:
        role, _, name = assignment.partition("=")
        if not name:
            raise InputError(f"--column needs ROLE=NAME, such as nbar=NZ, but is '{assignment}'.")
        columns[role.strip()] = name.strip()
    return columns


def randoms_from_options(
    args: argparse.Namespace,
    paths: PathLike | Iterable[PathLike],
    *,
    n_galaxies: float | None,
    angular: bool = False,
) -> Iterator[RandomsChunk]:
    """The chunks of a catalogue, read as the options say."""
    return read_randoms(
        paths,
        z_range=args.z_range,
        omega_m=args.omega_m,
        cartesian=args.cartesian,
        angular=angular,
        names=args.names,
        columns=column_roles(args.column),
        nbar=args.nbar,
        area=args.area,
        n_galaxies=n_galaxies,
        fkp_p0=args.fkp_p0,
    )
