"""`covdisc compare`: can the mocks tell a covariance from their own?"""

import argparse
import json

from covdisc_like.cli.options import add_force, check_output
from covdisc_like.cli.sample_options import add_data_and_covariance, add_mocks
from covdisc_like.cli.side_by_side import side_by_side
from covdisc_like.covariance.comparison import CovarianceComparison
from covdisc_like.io.atomic import atomic_write
from covdisc_like.plots import style
from covdisc_like.plots.comparison import plot_comparison
from covdisc_like.plots.save import check_figure_path, save_figure


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_data_and_covariance(parser)
    add_mocks(parser, required=True)
    parser.add_argument("--json", metavar="FILE", help="write the results here")
    parser.add_argument("-o", "--output", metavar="FILE", help="draw them: .png, .pdf or .svg")
    add_force(parser)


def run(args: argparse.Namespace) -> None:
    if args.json:
        check_output(args, args.json, holds="json")
    if args.output:
        check_output(args)
        check_figure_path(args.output, overwrite=args.force)
    both = side_by_side(args)
    sample, result = both.sample, both.compare()
    print(f"{len(sample)} points of {', '.join(sample.labels)}. Ratios are mocks over covariance.")
    for name, text in _lines(result, has_signal=bool(args.power or args.data)).items():
        print(f"  {name:<25}{text}")
    print(result.verdict)
    if args.json:
        with atomic_write(args.json, overwrite=args.force) as file:
            file.write(json.dumps(result.as_dict(), indent=2).encode() + b"\n")
    if args.output:
        labels, x_label = style.component_labels(sample.layout), style.axis_label(sample.layout)
        figure = plot_comparison(result, sample.split(sample.k), labels=labels, x_label=x_label)
        save_figure(figure, args.output, overwrite=args.force)


def _lines(result: CovarianceComparison, *, has_signal: bool) -> dict[str, str]:
    values, (low, high) = result.eigenvalues, result.eigenvalue_range
    lines = {
        "KL divergence": f"{result.kl:.2f}; noise alone gives {result.kl_floor:.2f} "
        f"+- {result.kl_scatter:.2f}",
        "Generalised eigenvalues": f"{values[0]:.2f} to {values[-1]:.2f}, "
        f"mean {values.mean():.3f}; noise alone stays within {low:.2f} to {high:.2f}",
    }
    for name, ratios in result.variance_ratios.items():
        lines[f"Variances of {name}"] = (
            f"{ratios.min():.2f} to {ratios.max():.2f}, mean {ratios.mean():.3f}"
        )
    if result.signal_to_noise_ratio is not None:
        note = "" if has_signal else ", for the power that the errors imply (or give --power)"
        lines["Signal-to-noise"] = f"{result.signal_to_noise_ratio:.3f}{note}"
        lines["Error of its amplitude"] = f"{result.amplitude_error_ratio:.3f}"
    return lines
