"""The connected part that is measured from galaxies, against the scatter of synthetic catalogues.

    python benchmarks/measured.py SYNTHETIC_SURVEYS --work DIR [SECTION ...]

SYNTHETIC_SURVEYS is the folder of generate.py and spectra.npz. The first run takes about half an
hour on one core, and keeps 2 GB of catalogues and spectra in DIR; later ones take a minute or two.

Each row gives the Kullback-Leibler divergence of the scatter from a covariance, less what the
scatter's own noise gives. Then come the errors that the covariance claims for amplitudes, over the
scatter of those same estimates: that of the whole spectrum; that of a quadrupole with the shape of
P0, and with its own; and that of a hexadecapole with the shape of P0. Where there are several
covariances, it gives the median and the standard deviation.
"""

import argparse
import logging
from dataclasses import replace
from pathlib import Path

import numpy as np
from measured_catalogues import SHRINK, Catalogues
from scipy.linalg import eigvalsh
from scipy.special import digamma

import covdisc_like as cd
from covdisc_like.connected.bands import BandStatistics
from covdisc_like.connected.measured import MeasuringModel

TRACERS = ("red", "blue", "rich")
BINS = cd.Bins.linear(0.01, 0.3, 0.01)
GROWTH_RATE = 0.789
MEASURED = 80


class Truth:
    """The scatter of spectra (catalogue, ell, bin), for catalogues `larger` times their volume."""

    def __init__(self, spectra, larger=1):
        self.mean, rows = spectra.mean(axis=0), spectra.reshape(len(spectra), -1)
        self.covariance = np.cov(rows, rowvar=False) / larger
        dof, size = len(rows) - 1, rows.shape[1]
        self.floor = np.sum(np.log(dof / 2) - digamma((dof - np.arange(size)) / 2)) / 2
        only = np.eye(len(self.mean))
        self.templates = [self.mean, np.outer(only[1], self.mean[0]), only[1, :, None] * self.mean]
        self.templates += [np.outer(row, self.mean[0]) for row in only[2:]]

    def scores(self, covariance):
        ratios = eigvalsh(self.covariance, covariance)
        scores = [np.sum(ratios - 1 - np.log(ratios)) / 2 - self.floor]
        for template in self.templates:
            weights = np.linalg.solve(covariance, template.ravel())
            scores.append(
                np.sqrt(weights @ template.ravel() / (weights @ self.covariance @ weights))
            )
        return scores

    def show(self, label, covariances):
        scores = np.array([self.scores(covariance) for covariance in covariances])
        cells = [f"{median:6.3f}" for median in np.median(scores, axis=0)]
        if len(scores) > 1:
            cells = [
                f"{cell} ± {spread:.3f}"
                for cell, spread in zip(cells, scores.std(0, ddof=1), strict=True)
            ]
        print(f"  {label:34}" + "".join(f"{cell:16}" for cell in cells), flush=True)


def in_groups(model, spectra, statistics, size):
    """The result for each run of so many catalogues."""
    groups = [slice(start, start + size) for start in range(0, len(statistics) - size + 1, size)]
    return [model(BandStatistics.combined(statistics[g]), spectra[g].mean(axis=0)) for g in groups]


def compare(title, truth, model, spectra, statistics, sizes):
    print(f"{title}: {statistics[0].modes:.0f} long modes each; the floor is {truth.floor:.2f}")
    power = model.smooth_power(truth.mean, catalogues=1000)
    disconnected = model.disconnected(power)
    truth.show("disconnected", [disconnected])
    truth.show("with the analytic part", [model.analytic_total(power, disconnected)])
    for size in sizes:
        results = in_groups(model, spectra, statistics, size)
        truth.show(f"measured from {size} ({len(results)} times)", [r.covariance for r in results])
        stated = np.median([result.part.uncertainty or np.nan for result in results])
        print(
            f"    it states an uncertainty of {stated:.3f}, and a weight of {results[0].weight:.2f}"
        )


def reference_spectra(catalogues, tracer):
    return np.load(catalogues.source / "spectra.npz")[tracer].reshape(-1, 2, len(BINS))


def octants(catalogues, tracer, bins=BINS, count=MEASURED):
    window, *rest = catalogues.surveys(tracer, bins, (0, 2), count=count, measured=count)
    return MeasuringModel(window, bins, (0, 2), catalogues.linear, GROWTH_RATE), *rest


def surveys(catalogues):
    for tracer in TRACERS:
        truth = Truth(reference_spectra(catalogues, tracer))
        compare(tracer, truth, *octants(catalogues, tracer), sizes=(1, 8, 10, MEASURED))


def cuts(catalogues):
    """One survey's part after cuts and rebinning, at another power, and for a lower last k."""
    model, spectra, statistics = octants(catalogues, "red")
    results, reference = (
        in_groups(model, spectra, statistics, 1),
        reference_spectra(catalogues, "red"),
    )
    window = cd.read_window(catalogues.work / "red whole window.txt")
    print("red, measured from one survey to k = 0.3")
    for limits in ((0.01, 0.15, 0.01), (0.01, 0.2, 0.01), (0.1, 0.3, 0.01), (0.02, 0.3, 0.02)):
        bins = cd.Bins.linear(*limits)
        shares = (np.abs(BINS.centres - bins.centres[:, None]) < limits[2] / 2) * BINS.volumes()
        truth = Truth(reference @ (shares.T / shares.sum(axis=1)))
        kernel = cd.MultipoleCovariance(window, bins, ells=(0, 2), power_ells=(0, 2))
        totals = [kernel(r.power) + r.part.restricted(bins, (0, 2)).matrix for r in results]
        truth.show("{} to {} in steps of {}".format(*limits), totals)
    for factor in (1, 0.5, 2):
        least = []
        for result in results:
            power = cd.Power(result.power.k, factor * result.power.values, (0, 2))
            least.append(1 + eigvalsh(result.part.matrix, model.disconnected(power))[0])
        print(
            f"  at {factor} times the power, the total is at least {min(least):.2f} of the disconnected part"
        )
    bins = cd.Bins.linear(0.01, 0.15, 0.01)
    truth = Truth(reference[:, :, : len(bins)])
    compare("red, measured to k = 0.15", truth, *octants(catalogues, "red", bins), sizes=(1, 10))


def own_truth(catalogues, footprint, bins, ells):
    options = {"count": 960, "measured": MEASURED, "footprint": footprint, "observers": 2}
    window, spectra, statistics = catalogues.surveys("red", bins, ells, **options)
    for count in range(2, len(ells) + 1):
        # The bands of P0 and P2 come first, and the two densities last.
        kept = np.r_[: (statistics[0].moments.shape[-1] - 2) * count // len(ells), -2, -1]
        fewer = [replace(s, moments=s.moments[..., kept, :][..., kept]) for s in statistics]
        model = MeasuringModel(window, bins, ells[:count], catalogues.linear, GROWTH_RATE)
        title, truth = f"red, {footprint}, to P{ells[count - 1]}", Truth(spectra[:, :count])
        compare(title, truth, model, spectra[:, :count], fewer, sizes=(1, 10, MEASURED))


def holes(catalogues):
    own_truth(catalogues, "holes", BINS, (0, 2, 4))


def small(catalogues):
    own_truth(catalogues, "sixteenth", cd.Bins.linear(0.02, 0.3, 0.02), (0, 2))


def boxes(catalogues):
    """The truth is the scatter of small boxes over the ratio of the volumes.

    A small box has too few modes for narrow bins, so the big one's part is rebinned.
    """
    wide, ells = cd.Bins.linear(0.02, 0.3, 0.04), (0, 2, 4)
    for tracer, moved in (*((tracer, False) for tracer in TRACERS), ("red", True)):
        kind = {"tracer": tracer, "ells": ells, "reconstructed": moved}
        _, scatter, _ = catalogues.boxes(**kind, bins=wide, count=1000, measured=1, small=True)
        box, spectra, bands = catalogues.boxes(**kind, bins=BINS, count=6, measured=6, small=False)
        model = MeasuringModel(box, BINS, ells, catalogues.linear, GROWTH_RATE)
        truth, kernel = Truth(scatter, SHRINK**3), cd.DiagonalCovariance(*box, wide)
        results = in_groups(model, spectra, bands, 1)
        print(f"{tracer} boxes{', reconstructed' * moved}: the floor is {truth.floor:.2f}")
        truth.show("disconnected", [kernel(result.power) for result in results])
        totals = [kernel(r.power) + r.part.restricted(wide, ells).matrix for r in results]
        truth.show(f"measured from 1 ({len(results)} times)", totals)


SECTIONS = {section.__name__: section for section in (surveys, cuts, boxes, holes, small)}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("source", type=Path, metavar="SYNTHETIC_SURVEYS")
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--work", type=Path, required=True, metavar="DIR")
    args = parser.parse_intermixed_args()
    logging.disable(logging.WARNING)
    for name in args.sections or SECTIONS:
        SECTIONS[name](Catalogues(args.source, args.work))


if __name__ == "__main__":
    main()
