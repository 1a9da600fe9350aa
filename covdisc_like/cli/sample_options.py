"""The options that describe a sample and its matrices, and the values that they stand for."""

import argparse
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from covdisc_like.cli.connected_options import add_connected
from covdisc_like.cli.options import add_edges, edges_option, flag
from covdisc_like.data.layout import POWER, XI
from covdisc_like.errors import InputError
from covdisc_like.io.measurements import quantity_in
from covdisc_like.numerics.bins import Bins
from covdisc_like.sample.matched_window import match_window
from covdisc_like.sample.matrix_file import MatrixFile, layout_of, matrix_of_mocks, read_matrix_file
from covdisc_like.sample.reading import read_sample, read_xi_sample
from covdisc_like.sample.sample import Sample

# The flags that are for one quantity only.
_OWN_FLAGS = {
    POWER: ("k_edges", "k_range", "normalisation", "rescaled"),
    XI: ("s_edges", "s_range", "area_factor"),
}


def add_survey(parser: argparse.ArgumentParser, *, required: bool = True) -> None:
    """--window and --power, with the estimator's own normalisation and shot noise."""
    parser.add_argument(
        "--window",
        action="append",
        required=required,
        metavar="FILE",
        help="window table; repeat it to add regions, such as NGC and SGC",
    )
    parser.add_argument(
        "--power", required=required, metavar="FILE", help="unconvolved k, P0, P2, ... table"
    )
    parser.add_argument(
        "--normalisation",
        type=float,
        metavar="W0",
        help="the estimator's normalisation in (h/Mpc)^3, if not the window's",
    )
    parser.add_argument(
        "--shot-noise",
        type=float,
        metavar="P",
        help="the estimator's shot noise in (Mpc/h)^3, if not the window's",
    )
    parser.add_argument(
        "--rescaled",
        nargs="?",
        const=True,
        type=float,
        metavar="FACTOR",
        help="the spectra were multiplied by FACTOR, to suit a window that starts at 1; "
        "without a number, it is taken from the window",
    )


def add_covariance_window(parser: argparse.ArgumentParser) -> None:
    """What turns --window into the windows of a covariance."""
    parser.add_argument(
        "--equations",
        choices=["paper"],
        help="the paper's flat-sky equations, even if the window holds the curved-sky counts",
    )
    parser.add_argument(
        "--approximate-window",
        action="store_true",
        help="guess the covariance windows from a published field window; needs --shot-noise",
    )
    parser.add_argument(
        "--volume",
        type=float,
        metavar="V",
        help="the volume in (Mpc/h)^3 of a periodic box, or for an approximate window",
    )


def add_data_layout(parser: argparse.ArgumentParser) -> None:
    """How to read a measurement."""
    add_edges(parser, "--k-edges", unit="h/Mpc", required=False)
    add_edges(parser, "--s-edges", unit="Mpc/h, for a correlation function", required=False)
    parser.add_argument(
        "--rebin", type=int, default=1, metavar="N", help="merge N of the data's bins into each"
    )
    parser.add_argument("--ells", nargs="+", type=int, metavar="L", help="the multipoles")
    parser.add_argument(
        "--mu-edges",
        nargs="+",
        type=float,
        metavar="MU",
        help="the edges in mu, if the data are wedges",
    )
    parser.add_argument(
        "--names", nargs="+", metavar="NAME", help="names for all the file's columns, in order"
    )


def add_data_and_covariance(parser: argparse.ArgumentParser) -> None:
    add_survey(parser, required=False)
    add_covariance_window(parser)
    parser.add_argument(
        "--data",
        action="append",
        metavar="FILE",
        help="the measurement; repeat it for a file for each multipole",
    )
    add_data_layout(parser)
    parser.add_argument(
        "--k-range",
        nargs=2,
        type=float,
        metavar=("MIN", "MAX"),
        help="use only these bins, in h/Mpc",
    )
    parser.add_argument(
        "--s-range",
        nargs=2,
        type=float,
        metavar=("MIN", "MAX"),
        help="use only these bins of xi(s), in Mpc/h",
    )
    parser.add_argument(
        "--area-factor", type=float, metavar="F", help="for xi: the data's area over the window's"
    )
    parser.add_argument(
        "--covariance", metavar="FILE", help="a matrix; default: from --window and --power"
    )
    _add_matrix_layout(parser, "covariance", "--covariance")
    add_connected(parser)


def add_mocks(parser: argparse.ArgumentParser, *, required: bool) -> None:
    source = parser.add_mutually_exclusive_group(required=required)
    source.add_argument("--mock-covariance", metavar="FILE", help="the mocks' sample covariance")
    source.add_argument(
        "--mocks", nargs="+", metavar="FILE", help="a stack of mock spectra, or a file for each"
    )
    parser.add_argument(
        "--n-mocks", type=int, metavar="N", help="the number of mocks behind --mock-covariance"
    )
    _add_matrix_layout(parser, "mock", "the mocks")


def _add_matrix_layout(parser: argparse.ArgumentParser, prefix: str, whose: str) -> None:
    parser.add_argument(
        f"--{prefix}-ells",
        nargs="+",
        type=int,
        metavar="L",
        help=f"the multipoles of {whose}, if no header states them",
    )
    parser.add_argument(
        f"--{prefix}-k-edges",
        f"--{prefix}-s-edges",
        nargs="+",
        type=float,
        metavar="X",
        help="likewise the bins: MIN MAX STEP, or a list of edges",
    )


def data_layout(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `read_measurement` that the user gave."""
    given = {name: getattr(args, name, None) for name in ("ells", "mu_edges", "names", "rebin")}
    given["bins"] = _data_bins(args)
    if given["rebin"] == 1:
        del given["rebin"]
    return {name: value for name, value in given.items() if value is not None}


def window_options(args: argparse.Namespace) -> dict[str, Any]:
    """The keyword arguments of `match_window` that the command has."""
    names = ("normalisation", "shot_noise", "rescaled", "volume", "approximate_window", "one_shape")
    return {name: getattr(args, name) for name in names if name in args}


def sample_from(args: argparse.Namespace, files: Sequence[MatrixFile] = ()) -> Sample:
    """The points are those of --data, or else of the options, completed from the matrices."""
    layout, data = data_layout(args), getattr(args, "data", None)
    if not (data or files or "bins" in layout):
        raise InputError("No file states the bins. Give --k-edges or --data.")
    area_factor = 1.0 if getattr(args, "area_factor", None) is None else args.area_factor
    if files and not data:
        stated = {name: layout.get(name) for name in ("bins", "ells", "mu_edges")}
        points, survey = (
            layout_of(files, **stated),
            match_window(args.window, **window_options(args)),
        )
        if points.quantity == XI:
            # Its bins may be given as --k-edges too, since a matrix shows which they are.
            _refuse_flags(args, ("normalisation", "rescaled"), XI)
        else:
            _refuse_flags(args, _OWN_FLAGS[XI], points.quantity)
        sample = Sample(points, replace(survey, area_factor=area_factor))
    elif quantity_in(data, layout.get("names")) == XI if data else getattr(args, "s_edges", None):
        _refuse_flags(args, _OWN_FLAGS[POWER], XI)
        options = {k: v for k, v in window_options(args).items() if k not in _OWN_FLAGS[POWER]}
        sample = read_xi_sample(data, args.window, **layout, **options, area_factor=area_factor)
    else:
        _refuse_flags(args, _OWN_FLAGS[XI], POWER)
        sample = read_sample(data, args.window, **layout, **window_options(args))
    sample = replace(sample, equations=getattr(args, "equations", None))
    return sample.cut(getattr(args, "k_range", None)).cut(getattr(args, "s_range", None))


def _refuse_flags(args: argparse.Namespace, names: Sequence[str], quantity: str) -> None:
    for name in names:
        if getattr(args, name, None) is not None:
            raise InputError(f"{flag(name)} does not apply to these data, which are of {quantity}.")


def covariance_file(args: argparse.Namespace) -> MatrixFile | None:
    if args.covariance is None:
        return None
    return read_matrix_file(args.covariance, **_matrix_layout(args, "covariance"))


def mock_file(args: argparse.Namespace) -> MatrixFile | None:
    layout = _matrix_layout(args, "mock")
    if args.mock_covariance:
        return replace(read_matrix_file(args.mock_covariance, **layout), n_mocks=args.n_mocks)
    if not args.mocks:
        return None
    bins, rebin = _data_bins(args), getattr(args, "rebin", 1)
    file = matrix_of_mocks(args.mocks, data_bins=bins, rebin=rebin, **layout)
    if args.n_mocks not in (None, file.n_mocks):
        raise InputError(f"--n-mocks is {args.n_mocks}, but --mocks holds {file.n_mocks}.")
    return file


def _data_bins(args: argparse.Namespace) -> Bins | None:
    if getattr(args, "s_edges", None) is None:
        return edges_option(args, "k_edges")
    if args.k_edges is not None:
        raise InputError("Give either --k-edges or --s-edges, not both.")
    return edges_option(args, "s_edges")


def _matrix_layout(args: argparse.Namespace, prefix: str) -> dict[str, Any]:
    ells, edges = f"{prefix}_ells", f"{prefix}_k_edges"
    return {
        "ells": getattr(args, ells),
        "bins": edges_option(args, edges),
        "options": (ells, edges),
    }
