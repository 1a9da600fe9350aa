"""The power of a catalogue in a few broad bands, place by place, and how it varies."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from operator import attrgetter

import numpy as np

from covdisc_like.connected.bands import SUPER_SAMPLE_SHELLS, Bands, BandStatistics
from covdisc_like.estimator.catalogue import Catalogue, PerPoint, total_weight
from covdisc_like.estimator.field import Field, Survey
from covdisc_like.estimator.harmonics import multipole_transform
from covdisc_like.estimator.mesh import Mesh, Modes
from covdisc_like.io.randoms import RandomsChunk
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins

Multipoles = Mapping[int, np.ndarray]

# In h/Mpc. Longer modes are mostly the survey's own shape, and shorter ones resolve the bands.
# The mesh should reach as far past the last bin as the shortest does.
LONG_MODES = (0.015, 0.07)
# In Mpc/h. The randoms are smoothed over this, which is about as far as a band's pairs reach.
_SMOOTHING = 10.0
# The survey is halved so many times, into regions whose scatter gives the noise.
_HALVINGS = 4


class LocalPower:
    """Measures the local power of catalogues. All that depends on the randoms alone is done once.

    The local power in the band with the multipole ℓ and the hat h is

        q(x) = (2ℓ+1) F(x) [h ∗ F_ℓ](x) / I,

    whose integral is the band's power.
    """

    def __init__(self, survey: Survey, bins: Bins, ells: Sequence[int]) -> None:
        mesh = survey.mesh
        self._bands = Bands(bins, ells)
        longest, shortest = min(LONG_MODES[0], mesh.nyquist), LONG_MODES[1]
        self._shell = longest, float(np.clip(mesh.nyquist - bins.upper[-1], longest, shortest))
        self._long = Modes(mesh, *self._shell)
        self._coarse = Modes(mesh.coarsened(1.5 * shortest), *self._shell)

        # Each node's weight in the local density, and the long modes of the mean local power.
        self._density_weight: np.ndarray | float = 1.0
        self._mean_field = self._randoms_self_pairs = np.zeros(len(self._long), np.complex64)
        self._overlap, coverage = 1.0, np.ones(self._coarse.mesh.shape)
        self._super_sample = np.zeros((len(SUPER_SAMPLE_SHELLS), 4, 4))
        if survey.randoms is not None:
            randoms = _nearest_nodes(survey.randoms, mesh, total_weight)
            randoms /= np.float32(survey.randoms.count)
            self._density_weight = _smoothed(randoms, mesh, mesh)
            coverage = _smoothed(randoms, mesh, self._coarse.mesh).astype(float)
            randoms *= self._density_weight
            self._overlap = float(randoms.sum(dtype=float))
            self._mean_field = self._of_nearest_nodes(randoms) / self._overlap
            count = _nearest_nodes(survey.randoms, mesh, attrgetter("multiplicity"))
            windows = [_smoothed(window, mesh, self._coarse.mesh) for window in (randoms, count)]
            self._super_sample = _super_sample(windows, self._coarse.mesh, survey.axis)
        if survey.subtracted is not None:
            squares = _nearest_nodes(survey.subtracted, mesh, _squared_weight)
            self._randoms_self_pairs = self._of_nearest_nodes(squares)

        # The local power goes as the square of n̄w, so its variance goes as the fourth power.
        variance = (coverage.ravel() / coverage.max()) ** 4
        volume = mesh.volume * variance.mean() ** 2 / np.mean(variance**2)
        self._independent = volume * (self._shell[1] ** 3 - longest**3) / (6 * np.pi**2)
        self._regions = _regions(self._coarse.mesh, variance, on_sky=survey.axis is None)

    def __call__(self, field: Field, modes: Modes, multipoles: Multipoles) -> BandStatistics:
        """The statistics of one catalogue, from its F_ℓ at `modes`, which must cover the bins."""
        return self.statistics(self.long_modes(field, modes, multipoles))

    def long_modes(self, field: Field, modes: Modes, multipoles: Multipoles) -> np.ndarray:
        """The transforms (field, long mode) of each band's q, of the density d, and of L_2 d."""
        galaxies, size = field.galaxies, modes.mesh.size
        self_pairs = self._coarse.transform(galaxies.paint(self._coarse.mesh, _squared_weight))
        self_pairs = (self_pairs + field.alpha**2 * self._randoms_self_pairs) / field.normalisation

        hats = self._bands.hats(modes.k).astype(np.float32)
        hats /= np.maximum(hats @ modes.counts, np.finfo(np.float32).tiny)[:, None]
        rows = []
        for ell in self._bands.ells:
            for hat in hats:
                local = modes.inverse(hat * multipoles[ell])
                local *= field.values
                scale = (2 * ell + 1) * size / field.normalisation
                power, mean = scale * self._long.transform(local), scale * local.sum(dtype=float)
                if ell == 0:
                    power, mean = power - self_pairs, mean - field.shot_noise
                rows.append(power - mean * self._mean_field)

        total = galaxies.weight if field.survey.randoms is None else galaxies.count * self._overlap
        density = field.values * (self._density_weight / np.float32(total))
        rows += [multipole_transform(density, ell, self._long, field.survey.axis) for ell in (0, 2)]
        return np.array(rows)

    def statistics(self, long_modes: np.ndarray) -> BandStatistics:
        """Their second moments. By Parseval's theorem these are sums over places, and so split."""
        maps = np.array([self._coarse.inverse(row).ravel() for row in long_modes], float)
        moments = np.array([maps[:, nodes] @ maps[:, nodes].T for nodes in self._regions])
        moments *= len(self._regions) * self._coarse.mesh.size / max(self._coarse.counts.sum(), 1)
        return BandStatistics(
            moments=moments[None],
            shell=np.array(self._shell),
            modes=np.minimum(self._independent, self._coarse.counts.sum(dtype=float)),
            super_sample=self._super_sample,
            edges=np.array([self._bands.bins.lower, self._bands.bins.upper]),
        )

    def _of_nearest_nodes(self, values: np.ndarray) -> np.ndarray:
        """The long modes of what `_nearest_nodes` gave, without the smoothing by a cell."""
        phases = self._long.directions * self._long.k * self._long.mesh.spacing[:, None]
        return self._long.transform(values) / np.sinc(phases / (2 * np.pi)).prod(axis=0)


def _squared_weight(points: RandomsChunk) -> Array:
    return total_weight(points) ** 2


def _nearest_nodes(catalogue: Catalogue, mesh: Mesh, weights: PerPoint) -> np.ndarray:
    """Each point's weight at its nearest node: quick, and enough for the randoms' long modes."""
    values = np.zeros(mesh.size, np.float32)
    for points in catalogue:
        nodes = np.rint((points.positions - mesh.corner) / mesh.spacing).astype(np.intp)
        index = np.ravel_multi_index(tuple(nodes.T), mesh.shape, mode="wrap")
        np.add.at(values, index, weights(points).astype(np.float32))
    return values.reshape(mesh.shape)


def _smoothed(values: np.ndarray, mesh: Mesh, onto: Mesh) -> np.ndarray:
    """A field after a Gaussian smoothing, on a mesh with the same box."""
    reach = min(mesh.nyquist, onto.nyquist, 3 / _SMOOTHING)
    modes = Modes(mesh, 0, reach)
    damping = np.exp(-0.5 * (modes.k * _SMOOTHING) ** 2).astype(np.float32)
    smooth = Modes(onto, 0, reach).inverse(modes.transform(values) * damping)
    return smooth + np.float32(values.sum(dtype=float) / onto.size)


def _super_sample(windows: Sequence[np.ndarray], mesh: Mesh, axis: int | None) -> Array:
    """`BandStatistics.super_sample`, for these two windows.

    Each point has its own line of sight. With one for each pair, as in a window's table, the
    variance of L_2(ν) δ over an octant of the sky comes out 40% low.
    """
    shells = SUPER_SAMPLE_SHELLS
    padded = replace(mesh, shape=tuple(2 * n for n in mesh.shape), sides=2 * mesh.sides)
    modes = Modes(padded, shells.lower[0], shells.upper[-1])
    transforms = []
    for window in windows:
        values = np.pad(window / window.sum(), [(0, n) for n in mesh.shape])
        transforms += [multipole_transform(values, ell, modes, axis) for ell in (0, 2)]
    shell = np.searchsorted(shells.lower, modes.k, side="right") - 1
    sums = [
        np.bincount(shell, modes.counts * (first * second.conj()).real, len(shells))
        for first in transforms
        for second in transforms
    ]
    return np.transpose(sums).reshape(-1, 4, 4) / padded.volume


def _regions(mesh: Mesh, weights: Array, *, on_sky: bool) -> list[np.ndarray]:
    """The nodes of compact regions with equal weights. On the sky each has all the redshifts."""
    places = np.reshape(np.broadcast_arrays(*mesh.coordinates()), (3, -1)).astype(float)
    if on_sky:
        places /= np.linalg.norm(places, axis=0).clip(1e-6)
    regions = [np.arange(mesh.size)]
    for fewest in 2 ** np.arange(_HALVINGS)[::-1]:  # the nodes that a half needs to be halved again
        halves = []
        for nodes in regions:
            own = weights[nodes] + 1e-30
            offsets = places[:, nodes] - (places[:, nodes] @ own / own.sum())[:, None]
            order = np.argsort(offsets[np.argmax(offsets**2 @ own)], kind="stable")
            middle = np.searchsorted(np.cumsum(own[order]), own.sum() / 2)
            halves += np.split(nodes[order], [np.clip(middle, fewest, len(nodes) - fewest)])
        regions = halves
    return regions
