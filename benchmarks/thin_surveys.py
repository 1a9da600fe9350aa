"""The variances of P0 in thin and patchy synthetic surveys, and the bins that draw a warning.

    python benchmarks/thin_surveys.py

Each row gives our variances over those on a lattice, with a star where the bin is warned of. This
takes a few minutes on one core.
"""

import logging
import sys
from pathlib import Path

import numpy as np

import covdisc_like as cd
from covdisc_like.covariance.thinness import thin_bins

sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from lattice_surveys import LatticeSurvey, galaxy_power

BINS = cd.Bins.linear(0, 0.12, 0.01)
CELL = 12.0


def columns(sky):
    """A survey that is 48 cells deep behind a map of the sky."""
    return LatticeSurvey(sky[:, :, None] & np.ones(48, bool), CELL)


def patches(width, period, count):
    strips = np.arange((count - 1) * period + width) % period < width
    return columns(strips[:, None] & strips)


def holes(width, share):
    draws = np.random.default_rng(3).random((48 // width,) * 2)
    return columns(np.kron(draws, np.ones((width, width))) > share)


def surveys():
    yield "slab of 24", LatticeSurvey.box(480, 480, 24, cell=8)
    for side in (48, 72, 96, 144, 192):
        yield f"slab of {side}", LatticeSurvey.box(768, 768, side)
    yield "slab of 48, sparse", LatticeSurvey.box(768, 768, 48, nbar=3e-5)
    yield "slab of 48, dense", LatticeSurvey.box(768, 768, 48, nbar=5e-3)
    for side in (48, 96, 144, 192):
        yield f"pencil of {side}", LatticeSurvey.box(side, side, 1200)
    for side, cell in ((96, 8), (192, 12), (384, 12), (768, 16)):
        yield f"cube of {side}", LatticeSurvey.box(side, side, side, cell=cell)
    for width, period, count in ((3, 8, 7), (6, 16, 4), (12, 24, 3)):
        yield f"patches of {width * CELL:g}", patches(width, period, count)
    for width, share in ((1, 0.2), (1, 0.4), (3, 0.2), (3, 0.4), (8, 0.4)):
        yield f"holes of {width * CELL:g}, {share:.0%}", holes(width, share)


def main():
    logging.disable(logging.WARNING)
    power, errors, warned = galaxy_power(), [], []
    print(f"{'Mpc/h; bins from k =':22}", *(f"{k:5.2f}" for k in BINS.lower))
    for name, survey in surveys():
        window = survey.window()
        probes = int(np.clip(2e6 / survey.filled.size, 15, 200))
        exact = survey.covariance(power, BINS, probes).diagonal()
        ratios = cd.MultipoleCovariance(window, BINS, ells=(0,))(power).diagonal() / exact
        thin = thin_bins(window, BINS)
        cells = (
            f"{ratio:4.2f}{'*' if flag else ' '}" for ratio, flag in zip(ratios, thin, strict=True)
        )
        print(f"{name:22}", *cells, flush=True)
        errors.append(abs(ratios - 1))
        warned.append(thin)
    errors, warned = np.array(errors), np.array(warned)
    for label, chosen in (("With a warning", errors[warned]), ("Without", errors[~warned])):
        print(
            f"{label}: {chosen.size} bins, of which {np.sum(chosen > 0.1)} are off by over 10%. "
            f"The median error is {np.median(chosen):.0%}, and the largest {chosen.max():.0%}."
        )


if __name__ == "__main__":
    main()
