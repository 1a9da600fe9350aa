"""The synthetic catalogues of measured.py, and what the estimator makes of them, kept on disk."""

import runpy
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

import covdisc_like as cd
from covdisc_like.connected.bands import BandStatistics
from covdisc_like.estimator.catalogue import Catalogue
from covdisc_like.estimator.estimate import Estimate, Estimator
from covdisc_like.estimator.field import Survey
from covdisc_like.estimator.mesh import Mesh
from covdisc_like.estimator.mesh_choice import padded_box
from covdisc_like.estimator.spectrum import Shells

# The reference spectra have the seeds 0 to 155.
FIRST_SEED, FIRST_SMALL_SEED = 200, 1000
# The small boxes have a third of the side, and the same cells.
SHRINK = 3


class Generator:
    """generate.py, with its boxes made smaller by `shrink`."""

    def __init__(self, folder, shrink=1):
        names = runpy.run_path(str(folder / "generate.py"))["matter"].__globals__
        names |= {"SIDE": names["SIDE"] / shrink, "CELLS": names["CELLS"] // shrink}
        vars(self).update(names)


class Footprint:
    """The generator's octant: whole, with holes and completeness weights, or a sixteenth."""

    def __init__(self, kind):
        random = np.random.default_rng(0)
        self.kind = kind
        # Maps in right ascension and sin(declination). Their pixels are 0.3, 6 and 9 degrees wide.
        self._kept = [random.random((300, 300)) > 0.08, random.random((15, 15)) > 0.1]
        self._completeness = random.uniform(0.6, 1, (10, 10))

    def seen(self, x, random=None):
        """The points that are observed, and their weights. Galaxies come with a `random`."""
        sky = np.arctan2(x[:, 1], x[:, 0]) * 2 / np.pi, x[:, 2] / np.linalg.norm(x, axis=1)

        def lookup(pixels):
            return pixels[tuple((angle * len(pixels) * (1 - 1e-9)).astype(int) for angle in sky)]

        kept, chance = np.full(len(x), True), np.ones(len(x))
        if self.kind == "sixteenth":
            kept = np.maximum(*sky) < 0.25
        elif self.kind == "holes":
            kept = lookup(self._kept[0]) & lookup(self._kept[1])
            if random is not None:
                chance = lookup(self._completeness)
                kept &= random.random(len(x)) < chance
        return x[kept], 1 / chance[kept]


class Catalogues:
    def __init__(self, source, work):
        self.source, self.work, self.generator = source, work, Generator(source)
        (work / "boxes").mkdir(parents=True, exist_ok=True)

    @cached_property
    def linear(self):
        return cd.LinearPower(*np.loadtxt(self.generator.LINEAR_POWER).T)

    def box(self, tracer, seed):
        """The positions and the velocities in a whole box."""
        path, generator = self.work / f"boxes/{tracer}_{seed}.npy", self.generator
        if not path.exists():
            galaxies = generator.galaxies(generator.matter(seed), generator.TRACERS[tracer], seed)
            np.save(path, np.array(galaxies, "f4"))
        return np.load(path).astype(float)

    def surveys(self, tracer, bins, ells, *, count, measured, footprint="whole", observers=1):
        """The window, the spectra of `count` surveys, and the first `measured` ones' statistics.

        A second observer, at the box's corner, sees mostly what the first does not.
        """
        generator, mask = self.generator, Footprint(footprint)

        def points(x, random=None):
            x, weights = mask.seen(x, random)
            nbar, fkp = generator.density_and_weight(x, generator.TRACERS[tracer])
            return cd.RandomsChunk(x, nbar, fkp, weights)

        def galaxies():
            for seed in range(FIRST_SEED, FIRST_SEED + count // (8 * observers)):
                (position, velocity), random = self.box(tracer, seed), np.random.default_rng(seed)
                for shift in np.arange(observers) * generator.SIDE / 2:
                    for x in generator.surveys((position + shift) % generator.SIDE, velocity, seed):
                        yield points(x, random)

        randoms = points(generator.randoms(generator.TRACERS[tracer]))
        catalogue = Catalogue(randoms, "the randoms")
        mesh = _mesh(*padded_box([catalogue], bins, None), bins)
        name = f"{tracer} {footprint} {bins.upper[-1]:g} {len(ells)}"
        spectra, statistics = self._kept(
            name, Survey(mesh, catalogue), bins, ells, galaxies(), measured
        )

        path = self.work / f"{tracer} {footprint} window.txt"
        if not path.exists():
            # The first catalogue, cut or repeated to the mean size, gives the weights' scatter.
            first, mean = next(galaxies()), len(randoms) / generator.RANDOMS_PER_GALAXY
            rows = np.random.default_rng(0).permutation(len(first))
            rows = np.resize(rows, round(mean / first.multiplicity.mean()))
            typical = cd.RandomsChunk(*(column[rows] for column in vars(first).values()))
            window = cd.measure_window(
                randoms, galaxies=typical, line_of_sight="endpoint", pairs=4e7
            )
            cd.write_window(path, window)
        return cd.read_window(path), spectra, statistics

    def boxes(self, tracer, bins, ells, *, count, measured, small, reconstructed=False):
        """The same for periodic boxes in redshift space."""
        generator = Generator(self.source, SHRINK if small else 1)
        side, recipe = generator.SIDE, generator.TRACERS[tracer]
        first = FIRST_SMALL_SEED if small else FIRST_SEED
        mesh = _mesh(side, 0.0, bins)

        def points(x):
            ones = np.ones(len(x))
            return cd.RandomsChunk(x % side, recipe.density * ones, ones, ones)

        def galaxies():
            for seed in range(first, first + count):
                if small:
                    position, velocity = generator.galaxies(generator.matter(seed), recipe, seed)
                else:
                    position, velocity = self.box(tracer, seed)
                x = position + velocity * [0, 0, 1]
                yield (
                    tuple(map(points, _reconstructed(x, side, seed)))
                    if reconstructed
                    else points(x)
                )

        name = f"{tracer} boxes {side:.0f}{' reconstructed' * reconstructed}"
        spectra, statistics = self._kept(
            name, Survey(mesh, axis=2), bins, ells, galaxies(), measured
        )
        noise = (1 + reconstructed / _SHIFTED_PER_GALAXY) / recipe.density
        return cd.PeriodicBox(side**3, noise), spectra, statistics

    def _kept(self, name, survey, bins, ells, catalogues, measured):
        path = self.work / f"{name}.npz"
        if not path.exists():
            shells, estimates = Shells(survey.mesh, bins, ells, survey.axis, discrete=True), []
            estimators = {
                wanted: Estimator(survey, shells, connected=wanted) for wanted in (True, False)
            }
            for index, points in enumerate(catalogues):
                estimator = estimators[index < measured]
                if isinstance(points, tuple):
                    points, shifted = points[0], Catalogue(points[1], "the shifted randoms")
                    own = Survey(survey.mesh, shifted=shifted, axis=survey.axis)
                    estimator = Estimator(own, shells, connected=index < measured)
                estimates.append(estimator(Catalogue(points, "the galaxies")))
            bands = Estimate.mean(estimates[:measured]).bands
            np.savez(path, spectra=[each.values for each in estimates], **bands.arrays())
        stored = dict(np.load(path))
        each = [
            BandStatistics.from_arrays(stored | {"moments": m[None]}) for m in stored["moments"]
        ]
        return stored["spectra"], each


_SHIFTED_PER_GALAXY = 4


def _mesh(sides, corner, bins):
    return Mesh.reaching(max(bins.upper[-1] / 0.8, bins.upper[-1] + 0.07), sides, corner, 1)


def _reconstructed(x, side, seed, bias=2.0, f=0.789, smoothing=15.0):
    """Galaxies and randoms, both moved back by the Zel'dovich displacement in redshift space."""
    cells = round(side / 10)
    counts = np.histogramdd(x % side, cells, [(0, side)] * 3)[0]
    axis = 2 * np.pi * fft.fftfreq(cells, side / cells)
    k = np.ix_(axis, axis, np.abs(axis[: cells // 2 + 1]))
    squares = k[0] ** 2 + k[1] ** 2 + k[2] ** 2 + 1e-20
    potential = fft.rfftn(counts / counts.mean() - 1) * np.exp(-squares * smoothing**2 / 2)
    potential /= bias * squares + f * k[2] ** 2
    potential[0, 0, 0] = 0
    shifts = [fft.irfftn(1j * q * potential, counts.shape) for q in (k[0], k[1], (1 + f) * k[2])]
    randoms = side * np.random.default_rng(seed).random((_SHIFTED_PER_GALAXY * len(x), 3))
    for points in (x, randoms):
        nodes = points.T * cells / side - 0.5
        moves = [ndimage.map_coordinates(s, nodes, order=1, mode="grid-wrap") for s in shifts]
        yield points - np.transpose(moves)
