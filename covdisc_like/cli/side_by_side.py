"""From the options of `covdisc plot` and `covdisc compare` to the matrices that they name."""

import argparse

from covdisc_like.cli.connected_options import connected_options
from covdisc_like.cli.sample_options import covariance_file, mock_file, sample_from
from covdisc_like.io.stored.power import read_power
from covdisc_like.sample.side_by_side import SideBySide


def side_by_side(args: argparse.Namespace) -> SideBySide:
    stored, mocks = covariance_file(args), mock_file(args)
    return SideBySide.of(
        sample_from(args, [file for file in (stored, mocks) if file is not None]),
        stored,
        mocks,
        power=args.power and read_power(args.power),
        connected=connected_options(args),
    )
