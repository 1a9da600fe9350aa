"""Every covariance against the sample covariance of simulated fields.

    python benchmarks/simulations.py [SURVEY ...]

It prints the tables of docs/simulations.md, in a few minutes on one core.
"""

import argparse
import logging
import sys
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from simulated_cases import Comparison
from simulated_fields import Survey

WINDOW = {"randoms": 200_000, "pairs": 3e6}
FOURIER = ("P multipoles", "P wedges", "P_perp from the window's multipoles")
WITH_HOLES = (*FOURIER, "xi multipoles", "xi wedges", "xi_perp with xi0, xi2")


def with_holes(share: float) -> Comparison:
    survey = Survey(3, 48, 7.5, reach=2, holes=share)
    edges = np.linspace(0.3, 1, 6), np.linspace(5, 20, 4)
    return Comparison(survey, *edges, 2000, only=WITH_HOLES, randoms=400_000, pairs=1e7)


# The first two suit the paper's approximation. The others break it on purpose.
SURVEYS = {
    "volume": lambda: Comparison(
        Survey(3, 48, 15.0), np.linspace(0.4, 2.4, 9), np.linspace(3, 21, 7), 3000, **WINDOW
    ),
    "sky": lambda: Comparison(
        Survey(2, 120, 1e-3), np.linspace(0.2, 2.4, 23), np.linspace(4, 40, 13), 10_000, **WINDOW
    ),
    "peaked": lambda: Comparison(
        Survey(3, 32, 15.0, peaked=True),
        np.linspace(0, 1.8, 7),
        np.linspace(2, 12, 6),
        2000,
        only=(*FOURIER, "xi multipoles", "xi_perp"),
        **WINDOW,
    ),
    "slab": lambda: Comparison(
        Survey(3, 32, 15.0, depth=0.2),
        np.linspace(0.4, 2.4, 6),
        np.linspace(3, 12, 4),
        2000,
        only=(*FOURIER, "xi_perp"),
        **WINDOW,
    ),
    "holes7": lambda: with_holes(0.07),
    "holes20": lambda: with_holes(0.2),
}


def report(label: str) -> None:
    comparison = SURVEYS[label]()
    print(f"\n{label}: {comparison.realisations} realisations, the paper's equations\n")
    table(comparison)
    if comparison.only:
        print("\nThe same, with the effective power\n")
        comparison.window = replace(comparison.window, version=2)
        table(comparison)


def table(comparison: Comparison) -> None:
    print("| Statistic | Points | Variance ratios | Mean χ² | Scatter |")
    print("|---|---|---|---|---|")
    for name in comparison.statistics:
        found = comparison.residuals(name)
        cells = [
            name,
            str(found.ratios.size),
            f"{found.ratios.min():.2f} to {found.ratios.max():.2f}",
            f"{found.trace:.3f} ± {found.trace_error:.3f}",
            f"{found.scatter:.2f} ± {found.scatter_error:.2f}",
        ]
        print(f"| {' | '.join(cells)} |", flush=True)
    for name in comparison.only:
        print(f"{name}: {' '.join(f'{ratio:.2f}' for ratio in comparison.residuals(name).ratios)}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("surveys", nargs="*", metavar="SURVEY", help=", ".join(SURVEYS))
    labels = parser.parse_args().surveys or list(SURVEYS)
    if unknown := set(labels) - set(SURVEYS):
        parser.error(f"unknown survey: {', '.join(sorted(unknown))}")
    logging.basicConfig(format="warning: %(message)s")
    for label in labels:
        report(label)
    print(f"\n{time.process_time():.0f} s of CPU")
