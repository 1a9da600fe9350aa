"""`covdisc info`: say what a file is read as."""

import argparse

from covdisc_like.cli.sample_options import add_data_layout, data_layout
from covdisc_like.io.describe import KINDS, describe_file


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("files", nargs="+", metavar="FILE", help="any input or output of covdisc")
    parser.add_argument(
        "--as", dest="kind", choices=KINDS, help="read it as this kind, and do not guess"
    )
    add_data_layout(parser)


def run(args: argparse.Namespace) -> None:
    for index, path in enumerate(args.files):
        facts = describe_file(path, kind=args.kind, **data_layout(args))
        width = max(map(len, facts))
        print("\n" * (index > 0) + path)
        for name, value in facts.items():
            print(f"  {name:<{width}}  {value}")
