"""`covdisc window`: measure windows from random catalogues."""

import argparse
import logging
import math
from collections.abc import Sequence
from itertools import chain
from typing import Any

from covdisc_like.cli.options import add_output, check_output
from covdisc_like.cli.randoms_options import (
    add_galaxy_options,
    add_randoms_options,
    galaxies_from_options,
    randoms_from_options,
)
from covdisc_like.errors import InputError
from covdisc_like.io.paths import resolve_paths
from covdisc_like.io.randoms_header import is_given, read_randoms_header, stated_omega_m
from covdisc_like.io.stored.any_window import describe, write_any_window
from covdisc_like.models.template import USUAL_OMEGA_M
from covdisc_like.window.counting.binning import LINES_OF_SIGHT
from covdisc_like.window.counting.catalogue import NoisyField, Tracer, with_header
from covdisc_like.window.measure import (
    MULTIPOLE_PAIRS,
    OTHER_PAIRS,
    measure_tracer_windows,
    measure_window,
)
from covdisc_like.window.tracers import GEOMETRIES, AnyWindow, TracerWindows, checked_names
from covdisc_like.window.window import Window

log = logging.getLogger(__name__)

_COUNTING = ("geometry", "line_of_sight", "ell_max", "pairs", "seed", "threads")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "randoms", nargs="*", metavar="RANDOMS", help="the random catalogue, as FITS or text files"
    )
    parser.add_argument(
        "--galaxies",
        nargs="+",
        metavar="CATALOGUE",
        help="the galaxies, whose weights give their number, alpha and the shot noise",
    )
    parser.add_argument(
        "--n-galaxies",
        type=float,
        metavar="N",
        help="weighted galaxies that the randoms stand for, in place of --galaxies",
    )
    parser.add_argument(
        "--estimator-alpha",
        type=float,
        metavar="A",
        help="galaxies per random in the power spectrum estimator, such as 0.02; with --galaxies, "
        "the default is that of RANDOMS",
    )
    add_output(parser, help="the window table")
    parser.add_argument("-q", "--quiet", action="store_true", help="show no progress bars")

    group = parser.add_argument_group("counting pairs")
    group.add_argument(
        "--geometry", choices=GEOMETRIES, default="3d", help="the kind of window; default: 3d"
    )
    group.add_argument(
        "--line-of-sight",
        choices=LINES_OF_SIGHT,
        default="midpoint",
        help="that of the multipoles; x, y and z are fixed axes, for a box; default: midpoint",
    )
    group.add_argument(
        "--ell-max", type=int, default=10, metavar="L", help="the highest multipole; default: 10"
    )
    group.add_argument(
        "--pairs",
        type=float,
        metavar="N",
        help=f"most pairs in one octave of separation; default: {MULTIPOLE_PAIRS:g} for one "
        f"tracer in 3d, or else {OTHER_PAIRS:g}",
    )
    group.add_argument(
        "--seed", type=int, default=0, help="the seed of the subsampling; default: 0"
    )
    group.add_argument(
        "--threads", type=int, metavar="N", help="how many count pairs; default: all cores, up to 8"
    )

    group = parser.add_argument_group("several tracers, in place of RANDOMS")
    group.add_argument(
        "--tracer",
        action="append",
        nargs="+",
        default=[],
        metavar=("NAME N ALPHA FILE", "FILE"),
        help="galaxies: their name, --n-galaxies, --estimator-alpha and randoms",
    )
    group.add_argument(
        "--field",
        action="append",
        nargs="+",
        default=[],
        metavar=("NAME SIZE NOISE FILE", "FILE"),
        help="a continuous field: its name, its area in square degrees or volume in (Mpc/h)^3, "
        "its noise power, and randoms that fill its footprint",
    )
    group.add_argument(
        "--shared",
        action="append",
        nargs=3,
        default=[],
        metavar=("A", "B", "N"),
        help="tracers A and B have N weighted galaxies in common",
    )
    add_randoms_options(parser)
    add_galaxy_options(parser)


def run(args: argparse.Namespace) -> None:
    check_output(args, holds="table")
    if not args.galaxies and (args.galaxy_names or args.galaxy_column):
        raise InputError("--galaxy-names and --galaxy-column need --galaxies.")
    _take_omega_m_from_headers(args)
    options = {name: getattr(args, name) for name in _COUNTING} | {"progress": not args.quiet}
    several = args.tracer or args.field or args.shared
    window = _several_tracers(args, options) if several else _one_tracer(args, options)
    write_any_window(args.output, window, record=_record(args), overwrite=args.force)
    log.info(f"Wrote {describe(window)} to {args.output}.")
    if isinstance(window, TracerWindows):
        for a, b in window.pairs:
            place = window.index(a), window.index(b)
            log.info(f"{a} x {b}: {_sums(window.w0[place], window.s0[place])}")
    else:
        log.info(_sums(window.w0, window.s0))
    if isinstance(window, Window):
        log.info("V_W = {:.4g}, V_X = {:.4g}, V_S = {:.4g} (Mpc/h)^3".format(*window.volumes))


def _take_omega_m_from_headers(args: argparse.Namespace) -> None:
    """All the catalogues need one cosmology, even if only some of them state it."""
    catalogues = [args.randoms, args.galaxies, *(words[3:] for words in args.tracer + args.field)]
    if not is_given(args.omega_m):
        files = (resolve_paths(paths, what="The randoms") for paths in catalogues if paths)
        headers = map(read_randoms_header, chain.from_iterable(files))
        args.omega_m = stated_omega_m(headers) or USUAL_OMEGA_M


def _record(args: argparse.Namespace) -> dict[str, str]:
    """How the catalogues were read and, where the window does not say, how many galaxies."""
    record = {"omega_m": repr(args.omega_m), "z_range": "all"}
    if args.z_range is not None:
        record["z_range"] = " ".join(map(repr, args.z_range))
    if args.fkp_p0 is not None:
        record["fkp_p0"] = repr(args.fkp_p0)
    if args.tracer:
        record["n_galaxies"] = " ".join(words[1] for words in args.tracer)
        record["estimator_alpha"] = " ".join(words[2] for words in args.tracer)
    elif args.geometry != "3d":
        for name in ("n_galaxies", "estimator_alpha"):
            if getattr(args, name) is not None:
                record[name] = repr(getattr(args, name))
    return record


def _sums(w0: float, s0: float) -> str:
    return f"W0 = {w0:.6g}, S0 = {s0:.6g}" + (f", shot noise = {s0 / w0:.6g}" if w0 else "")


def _one_tracer(args: argparse.Namespace, options: dict[str, Any]) -> AnyWindow:
    if not args.randoms:
        raise InputError("Give RANDOMS, or describe each tracer with --tracer.")
    if args.galaxies and args.n_galaxies is not None:
        raise InputError("--galaxies gives the number of galaxies, so leave out --n-galaxies.")
    angular = args.geometry == "angular"
    galaxies, count = None, args.n_galaxies
    if args.galaxies:
        galaxies, count = galaxies_from_options(args, angular=angular)
    randoms = randoms_from_options(args, args.randoms, n_galaxies=count, angular=angular)
    if not args.galaxies:
        args.n_galaxies, args.estimator_alpha = with_header(
            randoms, args.n_galaxies, args.estimator_alpha
        )
        needed = {"--n-galaxies": args.n_galaxies, "--estimator-alpha": args.estimator_alpha}
        if missing := [name for name, value in needed.items() if value is None]:
            raise InputError(
                f"Give {' and '.join(missing)}, or the catalogue with --galaxies, or describe each "
                "tracer with --tracer."
            )
    return measure_window(
        randoms,
        n_galaxies=args.n_galaxies,
        estimator_alpha=args.estimator_alpha,
        galaxies=galaxies,
        **options,
    )


def _several_tracers(args: argparse.Namespace, options: dict[str, Any]) -> AnyWindow:
    if args.randoms or args.galaxies or (args.n_galaxies, args.estimator_alpha) != (None, None):
        raise InputError(
            "With --tracer, --field or --shared, leave out RANDOMS, --galaxies, --n-galaxies and "
            "--estimator-alpha: each --tracer carries its own."
        )
    checked_names([words[0] for words in args.tracer + args.field])
    angular = args.geometry == "angular"
    tracers: dict[str, Tracer | NoisyField] = {}
    for words in args.tracer:
        n_galaxies, alpha = _two_numbers(words, "--tracer needs NAME N ALPHA FILE...")
        randoms = randoms_from_options(args, words[3:], n_galaxies=n_galaxies, angular=angular)
        tracers[words[0]] = Tracer(randoms, n_galaxies, alpha)
    # A field has no density and no FKP weight, and a map of the sky has no redshifts.
    unused = {"nbar": 1.0, "fkp_p0": None, "z_range": None if angular else args.z_range}
    field_args = argparse.Namespace(**vars(args) | unused)
    for words in args.field:
        size, noise = _two_numbers(words, "--field needs NAME SIZE NOISE FILE...")
        randoms = randoms_from_options(field_args, words[3:], n_galaxies=None, angular=angular)
        tracers[words[0]] = NoisyField(randoms, size * math.radians(1) ** (2 * angular), noise)
    shared = {}
    for a, b, count in args.shared:
        if (a, b) in shared:
            raise InputError(f"--shared {a} {b} is given twice.")
        shared[a, b] = _number(count, "--shared needs A B N")
    return measure_tracer_windows(tracers, shared=shared, **options)


def _two_numbers(words: Sequence[str], usage: str) -> tuple[float, float]:
    if len(words) < 4:
        raise InputError(f"{usage}, but has only '{' '.join(words)}'.")
    return _number(words[1], usage), _number(words[2], usage)


def _number(word: str, usage: str) -> float:
    try:
        return float(word)
    except ValueError:
        raise InputError(f"{usage}, but '{word}' is not a number.") from None
