"""`covdisc template`."""

import argparse

from covdisc_like.cli.options import add_output, flag
from covdisc_like.models.template import make_template

_MEANINGS = {
    "omega_m": "matter density today, neutrinos included",
    "h": "H0 over 100 km/s/Mpc",
    "ombh2": "physical baryon density",
    "sigma8": "of cold matter plus baryons, today",
    "ns": "scalar spectral index",
    "mnu": "sum of neutrino masses in eV",
    "z": "redshift of the table",
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_output(parser, help="the table of k and the linear power")
    defaults = make_template.__kwdefaults__ or {}
    for name, meaning in _MEANINGS.items():
        parser.add_argument(
            flag(name), type=float, default=defaults[name], help=f"{meaning}; default: %(default)s"
        )


def run(args: argparse.Namespace) -> None:
    cosmology = {name: getattr(args, name) for name in _MEANINGS}
    sound_horizon = make_template(args.output, overwrite=args.force, **cosmology)
    print(f"Wrote {args.output}. Its sound horizon is {sound_horizon:.2f} Mpc/h.")
