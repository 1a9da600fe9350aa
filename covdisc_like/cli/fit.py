"""`covdisc fit`."""

import argparse
import sys
from functools import partial

from covdisc_like.cli.cobaya_log import cobaya_messages
from covdisc_like.cli.options import add_output
from covdisc_like.tasks.cobaya_input import own_likelihoods
from covdisc_like.tasks.fit import BestFit, fit_model, load_model
from covdisc_like.tasks.fit_products import check_folder, write_fit


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("input", metavar="INPUT.yaml", help="a Cobaya input with this likelihood")
    add_output(parser, metavar="DIR", help="folder for bestfit.json and the other results")
    parser.add_argument(
        "--tolerance",
        type=float,
        default=0.01,
        metavar="SIGMA",
        help="stop when the best fit moves by less than this (default: %(default)s)",
    )
    parser.add_argument(
        "--max-iterations",
        type=int,
        default=10,
        metavar="N",
        help="the most fits to make; default: %(default)s",
    )
    parser.add_argument(
        "--starts",
        type=int,
        metavar="N",
        help="first fits: from `ref`, then from the prior (default: 8, or 1 with a theory code)",
    )
    parser.add_argument(
        "--diagonal-first", action="store_true", help="make the first fit under the diagonal limit"
    )
    parser.add_argument("--no-plots", action="store_true", help="do not draw the figures")


def run(args: argparse.Namespace) -> int:
    with cobaya_messages(args.input):
        return _fit(args)


def _fit(args: argparse.Namespace) -> int:
    model, source = load_model(args.input)
    check_folder(args.output, own_likelihoods(model), overwrite=args.force, inputs=source.files)
    fit = fit_model(
        model,
        source,
        tolerance=args.tolerance,
        max_iterations=args.max_iterations,
        starts=args.starts,
        diagonal_first=args.diagonal_first,
        progress=partial(print, flush=True),
    )
    write_fit(args.output, fit, plots=not args.no_plots, overwrite=args.force)
    _print_parameters(fit)
    print(
        f"chi2 = {fit.chi2:.2f} for {fit.n_data} points and {fit.degrees_of_freedom:.1f} degrees "
        f"of freedom: the probability to exceed it is {fit.probability_to_exceed:.2g}.\n"
        f"The results are in {args.output}."
    )
    if fit.converged:
        caveat = f", but at the prior's bound in {', '.join(fit.at_bound)}" if fit.at_bound else ""
        print(f"Converged to {args.tolerance:g} sigma{caveat}.")
        return 0
    print(
        f"covdisc fit: did not converge to {args.tolerance:g} sigma in {fit.iterations} "
        "iterations. Raise --max-iterations or --tolerance, or start nearer the best fit.",
        file=sys.stderr,
    )
    return 1


def _print_parameters(fit: BestFit) -> None:
    for name, error in fit.errors.items():
        verdict = f"+- {error:.2g}"
        if name in fit.at_bound:
            verdict = f"at its prior's bound, {fit.at_bound[name]:g} (width {error:.2g} without it)"
        print(f"  {name:<16} {fit.params[name]:12.5g} {verdict}")
