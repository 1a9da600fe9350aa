"""`covdisc randoms`."""

import argparse
import shlex

from covdisc_like.cli.options import add_output
from covdisc_like.forecasts.randoms import make_randoms
from covdisc_like.io.atomic import check_writable

_SETTINGS = ("area", "ra", "dec", "footprint", "z_range", "omega_m", "fkp_p0", "count", "seed")
_ENDS = ("MIN", "MAX")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--nz",
        required=True,
        metavar="FILE",
        help="a table of z and nbar in (h/Mpc)^3, or of z_min, z_max and nbar",
    )
    add_output(parser, help="the catalogue, as text; a name that ends in .gz is compressed")
    parser.add_argument(
        "--z-range",
        nargs=2,
        type=float,
        metavar=_ENDS,
        help="the part of n(z) to keep; default: all",
    )
    parser.add_argument(
        "--omega-m",
        type=float,
        help="the matter density of the flat cosmology; default: %(default)s",
    )
    parser.add_argument(
        "--fkp-p0", type=float, metavar="P0", help="weight by 1 / (1 + n P0); default: %(default)g"
    )
    parser.add_argument(
        "--count", type=float, metavar="N", help="the number of randoms; default: %(default)s"
    )
    parser.add_argument("--seed", type=int, help="the seed of the draw; default: %(default)s")

    group = parser.add_argument_group("the footprint")
    group.add_argument(
        "--area", type=float, metavar="DEG2", help="its area; given alone, it makes a round cap"
    )
    group.add_argument(
        "--ra",
        nargs=2,
        type=float,
        metavar=_ENDS,
        help="its right ascensions in degrees, in place of --area",
    )
    group.add_argument(
        "--dec",
        nargs=2,
        type=float,
        metavar=_ENDS,
        help="its declinations in degrees, in place of --area",
    )
    group.add_argument(
        "--footprint", metavar="FILE", help="a catalogue of random RA and DEC that fill --area"
    )
    parser.set_defaults(**make_randoms.__kwdefaults__ or {})


def run(args: argparse.Namespace) -> None:
    check_writable(
        args.output, overwrite=args.force, inputs=[args.nz, args.footprint], holds="table"
    )
    randoms = make_randoms(args.nz, **{name: getattr(args, name) for name in _SETTINGS})
    randoms.write(args.output, overwrite=args.force)
    print(
        f"Wrote {randoms.z.size} synthetic randoms to {args.output}. They stand for "
        f"{randoms.n_galaxies:.0f} galaxies in {randoms.area:.0f} square degrees, at an effective "
        f"redshift of {randoms.effective_redshift:.3f}. For their window, run:\n"
        f"  covdisc window {shlex.quote(args.output)} -o window.txt"
    )
