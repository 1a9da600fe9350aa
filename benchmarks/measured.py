"""The connected part that is measured from galaxies, against the scatter of synthetic catalogues.

    python benchmarks/measured.py SYNTHETIC_SURVEYS --work DIR [SECTION ...]

SYNTHETIC_SURVEYS is the folder of generate.py and spectra.npz. The first run takes about half an
hour on one core, and keeps 2 GB of catalogues and spectra in DIR; later ones take five minutes.

Each row gives the Kullback-Leibler divergence of the scatter from a covariance, less what the
scatter's own noise gives. Then come the errors that the covariance claims for amplitudes, over the
scatter of those same estimates: that of the whole spectrum; that of a quadrupole with the shape of
P0, and with its own; and that of a hexadecapole with the shape of P0. Where there are several
covariances, it gives the median and the standard deviation.
"""

import argparse
import logging
import time
import timeit
from dataclasses import replace
from functools import lru_cache, partial
from pathlib import Path

import numpy as np
from measured_catalogues import SHRINK, Catalogues
from scipy.linalg import eigvalsh
from scipy.optimize import least_squares
from scipy.special import digamma

import covdisc_like as cd
from covdisc_like.connected.bands import BandStatistics
from covdisc_like.connected.measured import MeasuringModel
from covdisc_like.inference.sample_covariance import sample_covariance
from covdisc_like.inference.theory import LinearTheory
from covdisc_like.models.base import ALPHAS, Geometry, Parameter
from covdisc_like.models.eft import EFT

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
    powers = [model.smooth_power(spectrum) for spectrum in spectra[: len(statistics)]]
    totals = [model.analytic_total(power, model.disconnected(power)) for power in powers]
    truth.show("the same at each one's own power", totals)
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
        print(f"  at {factor} times the power, total / disconnected >= {min(least):.2f}")
    bins = cd.Bins.linear(0.01, 0.15, 0.01)
    truth = Truth(reference[:, :, : len(bins)])
    compare("red, measured to k = 0.15", truth, *octants(catalogues, "red", bins), sizes=(1, 10))


def own_truth(catalogues, footprint, bins, ells, tracer="red"):
    options = {"count": 960, "measured": MEASURED, "footprint": footprint, "observers": 2}
    window, spectra, statistics = catalogues.surveys(tracer, bins, ells, **options)
    for count in range(2, len(ells) + 1):
        # The bands of P0 and P2 come first, and the two densities last.
        kept = np.r_[: (statistics[0].moments.shape[-1] - 2) * count // len(ells), -2, -1]
        fewer = [replace(s, moments=s.moments[..., kept, :][..., kept]) for s in statistics]
        model = MeasuringModel(window, bins, ells[:count], catalogues.linear, GROWTH_RATE)
        title, truth = f"{tracer}, {footprint}, to P{ells[count - 1]}", Truth(spectra[:, :count])
        compare(title, truth, model, spectra[:, :count], fewer, sizes=(1, 10, MEASURED))


def unseen(catalogues):
    """A tracer that played no part in the method's development: sparser, and more biased."""
    generator = catalogues.generator
    generator.TRACERS["sparse"] = generator.Tracer(2e-4, 1.5, 0.9, 0.18, 0.6, 7.0, 2e4)
    own_truth(catalogues, "whole", BINS, (0, 2), tracer="sparse")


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


def refresh(catalogues):
    options = {"count": 960, "measured": MEASURED, "footprint": "holes", "observers": 2}
    window, spectra, statistics = catalogues.surveys("red", BINS, (0, 2, 4), **options)
    model = MeasuringModel(window, BINS, (0, 2, 4), catalogues.linear, GROWTH_RATE)
    data = {"data": np.c_[BINS.centres, spectra[0].T], "k_edges": [0.01, 0.3, 0.01]}
    parts = {
        "no": None,
        "the analytic": "analytic",
        "the measured": model(statistics[0], spectra[0]).part,
    }
    for name, part in parts.items():
        block = cd.Likelihood(**data, window=window, z=0.61, connected=part)._core.block
        covariance = sample_covariance(block).for_refreshes()
        call = partial(covariance, covariance.first_power, LinearTheory(2.0, GROWTH_RATE))
        best = min(timeit.repeat(call, timer=time.process_time, number=200, repeat=20)) / 200
        print(f"{spectra[0].size} points with {name} connected part: {1e6 * best:.0f} µs")


def eft(catalogues):
    """Fits of the reference spectra, each with the part that another survey gave."""
    fitted, true = (BINS.lower > 0.019) & (BINS.upper < 0.201), np.array([GROWTH_RATE, 1, 1])
    cut = np.ix_(np.tile(fitted, 2), np.tile(fitted, 2))
    print(
        "eft to k = 0.2. For f, alpha_par and alpha_perp: the share of fits that cover the truth;"
    )
    print("the scatter over the median error; and the mean offset over that error")
    for tracer in TRACERS:
        model, spectra, statistics = octants(catalogues, tracer)
        parts = [result.part.matrix for result in in_groups(model, spectra, statistics, 1)]
        window = cd.read_window(catalogues.work / f"{tracer} whole window.txt")
        fit, reference = (
            EftFit(window, BINS[fitted], catalogues.linear),
            reference_spectra(catalogues, tracer),
        )
        scatter, fits = (
            Truth(reference).covariance,
            {"measured": [], "disconnected": [], "true": []},
        )
        for index, spectrum in enumerate(reference):
            disconnected = model.disconnected(model.smooth_power(spectrum))
            totals = disconnected + parts[index % len(parts)], disconnected, scatter
            for found, covariance in zip(fits.values(), totals, strict=True):
                found.append(fit(spectrum[:, fitted].ravel(), covariance[cut]))
        for name, found in fits.items():
            values, errors = np.moveaxis(found, 1, 0)
            typical = np.median(errors, axis=0)
            cells = (
                np.mean(np.abs(values - true) < errors, axis=0),
                values.std(axis=0) / typical,
                (values.mean(axis=0) - true) / typical,
            )
            print(f"  {tracer:5}{name:13}{len(found):5} fits", *np.round(cells, 2), flush=True)


class EftFit:
    """The maximum of the posterior under the default priors, and its Gauss-Newton errors."""

    def __init__(self, window, bins, linear):
        k = np.r_[np.geomspace(1e-3, 0.015, 8), np.arange(0.02, 0.4, 0.0075)]
        self._model, self._tables = EFT(k, (0, 2, 4)), EFT.tabulate(linear)
        self._convolve = cd.convolution_matrix(window, bins, k, ells=(0, 2)).reshape(
            2 * len(bins), -1
        )
        self._project = lru_cache(8)(lambda *at: self._model.project(self._tables, Geometry(*at)))
        free = {name: p for name, p in EFT.parameters.items() if p.gaussian or p.uniform}
        priors = [Parameter(GROWTH_RATE, "f", step=0.1, uniform=(0, 2)), *ALPHAS.values()]
        self._names, self._priors = list(free), [*priors, *free.values()]

    def __call__(self, data, covariance):
        whiten = np.linalg.inv(np.linalg.cholesky(covariance))
        precision = np.array([1 / p.gaussian[1] if p.gaussian else 0 for p in self._priors])

        def residuals(x):
            params = dict.fromkeys(EFT.parameters, 0.0) | dict(zip(self._names, x[3:], strict=True))
            power = self._model.power(self._project(*x[:3]), params)
            return np.r_[whiten @ (self._convolve @ power.ravel() - data), precision * x]

        bounds = np.transpose([p.uniform or (-np.inf, np.inf) for p in self._priors])
        start, steps = np.transpose([(p.value, p.step) for p in self._priors])
        best = least_squares(residuals, start, bounds=bounds, x_scale=steps, ftol=1e-4)
        return best.x[:3], np.sqrt(np.linalg.inv(best.jac.T @ best.jac).diagonal()[:3])


SECTIONS = {
    section.__name__: section
    for section in (surveys, unseen, cuts, boxes, holes, small, refresh, eft)
}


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
