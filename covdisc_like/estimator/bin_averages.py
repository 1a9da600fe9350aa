"""Two ways to average a power over bins of k. Both are called with its values at their `modes`."""

import logging

import numpy as np
from scipy import fft

from covdisc_like.errors import InputError
from covdisc_like.estimator.mesh import ROUNDING, Mesh, Modes
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins, shell_means

log = logging.getLogger(__name__)

# The power fades to zero over this range of k past the last bin, in h/Mpc.
_MARGIN = 0.05
# The step of the table of j_0(k s), in radians at the highest k.
_STEP = 0.03


class DiscreteAverage:
    """The plain mean over the modes that fall in each bin. A bin without any is left out."""

    def __init__(self, mesh: Mesh, bins: Bins) -> None:
        self.modes = Modes(mesh, 0.0, bins.upper[-1])
        k = self.modes.k / (1 - ROUNDING)
        self._index = np.searchsorted(bins.upper, k, side="right")
        self._index[k < np.append(bins.lower, np.inf)[self._index]] = len(bins)
        counts = np.bincount(self._index, self.modes.counts, minlength=len(bins) + 1)[:-1]
        self._filled = np.flatnonzero(counts)
        spacing = f"The modes of this box are {2 * np.pi / mesh.sides.max():.3g} h/Mpc apart"
        if not counts.any():
            raise InputError(f"{spacing}, and no bin holds one. Use wider bins or a higher k.")
        if not counts.all():
            empty = ", ".join(f"{k:g}" for k in bins.centres[counts == 0])
            log.warning(f"{spacing}. The bins at k = {empty} hold none, and are left out.")
        self.bins, self.counts = bins[self._filled], counts[self._filled].astype(float)
        self.k = self(self.modes.k, 0.0)

    def __call__(self, power: np.ndarray, at_zero: float) -> Array:
        return np.bincount(self._index, power * self.modes.counts)[self._filled] / self.counts

    def weights_on(self, grid: Array, values: np.ndarray) -> Array:
        """The matrix (bin, grid) that averages `values` × P(k), for P linear on an even grid."""
        place = (self.modes.k - grid[0]) / (grid[1] - grid[0])
        below = place.astype(np.intp).clip(0, len(grid) - 2)
        cells, weights = self._index * len(grid) + below, values * self.modes.counts
        above, size = weights * (place - below), (self._index.max() + 1) * len(grid)
        sums = np.bincount(cells, weights - above, size) + np.bincount(cells + 1, above, size)
        return sums.reshape(-1, len(grid))[self._filled] / self.counts[:, None]


class ContinuousAverage:
    """The mean over all k in each shell, which is what the model and the covariance describe.

    The power of a survey is the transform of its pair counts C(s). If the box is twice as long as
    the survey, its modes give all of C(s), and so the power at any k. The mean over a shell is then

        Σ_s C(s) ⟨j_0(k s)⟩.

    In a smaller box, the few pairs that are more than half of it apart count as nearer.
    """

    def __init__(self, mesh: Mesh, bins: Bins) -> None:
        last = bins.upper[-1]
        self.modes = modes = Modes(mesh, 0.0, min(last + _MARGIN, mesh.nyquist))
        self.bins, self.counts = bins, bins.volumes() * mesh.volume / (2 * np.pi) ** 3
        self.k = shell_means(bins.lower, bins.upper)

        # j_0 is even along each axis, so one octant of k and of s holds all that is needed.
        self._shape = tuple(count // 2 + 1 for count in mesh.shape)
        steps = [np.minimum(np.arange(count), count - np.arange(count)) for count in mesh.shape]
        strides = self._shape[1] * self._shape[2], self._shape[2], 1
        self._folded = modes.gather(
            np.add, [n * step for n, step in zip(strides, steps, strict=True)]
        )
        # The cosine transform counts each k twice for every axis along which it is not zero.
        halves = [np.where(step > 0, np.float32(0.5), np.float32(1)) for step in steps]
        beyond = ((modes.k.astype(np.float32) - float(last)) / float(modes.k_max - last)).clip(0)
        fade = np.cos(np.pi / 2 * beyond) ** 2
        self._weights = fade * modes.counts * modes.gather(np.multiply, halves)

        x, y, z = np.ix_(
            *(h * np.arange(n) for h, n in zip(mesh.spacing, self._shape, strict=True))
        )
        self._places = (np.sqrt(x**2 + y**2 + z**2) * (last / _STEP)).ravel()
        copies = np.ix_(*(np.r_[1.0, np.full(n - 2, 2.0), 1.0] for n in self._shape))
        self._copies = (copies[0] / mesh.size * copies[1], copies[2])
        s = _STEP / last * np.arange(1, int(self._places[-1]) + 2)
        self._mean_bessel = np.ones((len(bins), s.size + 1))
        for row, lower, upper in zip(self._mean_bessel, bins.lower, bins.upper, strict=True):
            row[1:] = (_in_ball(upper * s) - _in_ball(lower * s)) / ((upper**3 - lower**3) * s**3)

    def __call__(self, power: np.ndarray, at_zero: float) -> Array:
        octant = np.bincount(self._folded, power * self._weights, minlength=self._places.size)
        octant[0] = at_zero
        pairs = fft.dctn(octant.reshape(self._shape), 1, workers=self.modes.mesh.threads)
        pairs = (pairs * self._copies[0] * self._copies[1]).ravel()
        # Each node's pairs are shared between the two nearest separations of the table.
        below, size = self._places.astype(np.intp), self._mean_bessel.shape[1]
        share = pairs * (self._places - below)
        by_separation = np.bincount(below, pairs - share, size) + np.bincount(
            below + 1, share, size
        )
        return self._mean_bessel @ by_separation


def _in_ball(x: Array) -> Array:
    """3 ∫ j_0(t) t² dt from 0 to x."""
    return 3 * (np.sin(x) - x * np.cos(x))
