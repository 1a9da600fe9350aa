"""`covdisc measure`."""

import argparse
import logging
import shlex
from pathlib import Path
from typing import Any

from covdisc_like.cli.options import add_edges, add_ells, add_output, edges_option
from covdisc_like.cli.randoms_options import add_galaxy_options, add_randoms_options, column_roles
from covdisc_like.estimator.plan import LINES_OF_SIGHT, READ_OPTIONS
from covdisc_like.tasks.measure import measure

log = logging.getLogger(__name__)

_PASSED_ON = (
    *("galaxies", "randoms", "shifted", "cross", "cross_randoms", "cross_shifted", "box", "each"),
    *("z", "ells", "output", "line_of_sight", "linear_power", "spectrum_only"),
    *("discrete", "mesh", "mesh_side", "pairs", "cores"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    files: dict[str, Any] = {"nargs": "+", "metavar": "FILE"}
    parser.add_argument(
        "galaxies", nargs="+", metavar="GALAXIES", help="the galaxies, as FITS or text files"
    )
    parser.add_argument("--randoms", **files, help="the survey's randoms")
    parser.add_argument("--z", type=float, required=True, help="the effective redshift")
    add_edges(parser, "--k-edges", unit="h/Mpc", required=True)
    add_ells(parser)
    add_output(parser, metavar="DIR", help="the folder for pk.txt, fit.yaml and the other results")
    parser.add_argument(
        "--linear-power",
        metavar="FILE",
        help="k and the linear matter power at --z; default: that of the BOSS fiducial cosmology",
    )
    parser.add_argument(
        "--spectrum-only", action="store_true", help="leave out the window and the covariance"
    )
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress bars")

    group = parser.add_argument_group("other kinds of catalogue")
    group.add_argument(
        "--box",
        nargs="+",
        type=float,
        metavar="SIDE",
        help="in place of --randoms: the side of a periodic box in Mpc/h, or its three sides",
    )
    group.add_argument(
        "--line-of-sight",
        choices=LINES_OF_SIGHT,
        help="towards one galaxy of each pair, or a fixed axis; default: endpoint, or z for a box",
    )
    group.add_argument("--shifted", **files, help="the shifted randoms of reconstructed galaxies")
    group.add_argument(
        "--each",
        action="store_true",
        help="measure each file of GALAXIES on its own, and average them; an interrupted run "
        "resumes, and mpirun shares the files out",
    )
    group.add_argument("--cross", **files, help="a second tracer's galaxies, for a cross spectrum")
    group.add_argument("--cross-randoms", **files, help="their randoms")
    group.add_argument("--cross-shifted", **files, help="their shifted randoms")

    group = parser.add_argument_group("accuracy and speed")
    group.add_argument(
        "--discrete",
        action="store_true",
        help="average over the mesh's own modes, as other codes do, and not over all k in each bin",
    )
    group.add_argument(
        "--mesh",
        nargs="+",
        type=int,
        metavar="N",
        help="the nodes along each axis, as one number or three; default: from the last bin",
    )
    group.add_argument(
        "--mesh-side",
        nargs="+",
        type=float,
        metavar="SIDE",
        help="that of a survey's mesh in Mpc/h; default: from the randoms and the bins",
    )
    group.add_argument(
        "--pairs", type=float, metavar="N", help="for the window, as in `covdisc window`"
    )
    group.add_argument("--cores", type=int, metavar="N", help="how many to use; default: all")
    add_randoms_options(parser)
    add_galaxy_options(parser)


def run(args: argparse.Namespace) -> None:
    args.columns = column_roles(args.column)
    own = {"names": args.galaxy_names, "columns": column_roles(args.galaxy_column or [])}
    result = measure(
        **{name: getattr(args, name) for name in _PASSED_ON},
        k_edges=edges_option(args, "k_edges"),  # type: ignore[arg-type]
        read_options={name: getattr(args, name) for name in READ_OPTIONS},
        galaxy_options={name: value for name, value in own.items() if value},
        progress=not args.quiet,
        overwrite=args.force,
    )
    if result.connected is not None:
        path = shlex.quote(str(Path(args.output, "fit.yaml")))
        log.info(f"To fit it, run: cobaya-run {path}")
