"""Bin edges, inferred from each bin's centre or effective wavenumber."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import shell_means

# In bin widths: the most that the upper half of the rows may stray from a grid, and the least
# that is put down to rounding.
_STRAY = 0.12
_ROUNDING = 1e-3
# Above this step in ln k, it matters whether k is a bin's centre or its mean.
_COARSE_LOG_STEP = 0.15


@dataclass(frozen=True, eq=False)
class EvenEdges:
    """The edges origin + i · step, in k or in ln k, for any whole number i."""

    origin: float
    step: float
    logarithmic: bool = False

    def index(self, k: Array) -> Array:
        return np.floor(((np.log(k) if self.logarithmic else k) - self.origin) / self.step)

    def edges(self, index: Array) -> Array:
        """The two edges of each of these bins, with shape (bin, 2)."""
        x = self.origin + self.step * (index[:, None] + np.arange(2))
        # Rounding makes 0.01 + 48 * 0.005 come out as 0.25.
        return np.exp(x) if self.logarithmic else x.round(12).clip(0)


def infer_grid(k: Array, *, are_centres: bool = False) -> EvenEdges | None:
    """The evenly or logarithmically spaced bins that these rising k belong to, if that is clear."""
    if len(k) < 3:
        return None
    with np.errstate(all="ignore"):  # a wild column gives NaN, which fails every test below
        candidates = (_linear(k), _logarithmic(k, are_centres))
        fits = [fit for fit in candidates if fit and _holds(fit[0], k)]
    fits.sort(key=lambda fit: fit[1])
    # A short stretch far from zero fits both; a clear winner is needed.
    if not fits or (len(fits) == 2 and fits[1][1] < 3 * fits[0][1]):
        return None
    return fits[0][0]


def _holds(grid: EvenEdges, k: Array) -> bool:
    """Whether each row has a bin of its own, near where its modes would put it."""
    index = grid.index(k)
    if not (np.diff(index) >= 1).all() or index[-1] - index[0] >= 1.5 * len(k):
        return False
    edges = grid.edges(index)
    offsets = (k - edges.mean(axis=1)) / np.diff(edges)[:, 0]
    return bool(np.abs(offsets[len(k) // 2 :]).max() < _STRAY + 0.05)


def _count_bins(x: Array) -> Array:
    """Each row's bin number, allowing for missing rows; the high rows set the step."""
    gaps = np.diff(x)
    step = np.median(gaps[(len(gaps) - 1) // 2 :])
    return np.append(0, np.cumsum(np.round(gaps / step).clip(1)))


def _fit_line(index: Array, x: Array, weights: Array) -> tuple[float, float, float]:
    """The intercept, slope and weighted rms residual, the last in units of the slope."""
    weights = weights / weights.sum()
    centred = index - weights @ index
    slope = (weights * centred) @ x / (weights @ centred**2)
    intercept = weights @ (x - slope * index)
    return intercept, slope, np.sqrt(weights @ (x - intercept - slope * index) ** 2) / slope


def _linear(k: Array) -> tuple[EvenEdges, float] | None:
    index = _count_bins(k)
    skips = np.diff(index) > 1
    if (skips[1:] & skips[:-1]).any():  # these may as well be wider bins
        return None
    weights = k**2 / (k @ k)  # as the number of modes
    means = k
    for _ in range(30):  # from each shell's mean k to its centre, which depends on the fit
        centre, step, _ = _fit_line(index, means, weights)
        edges = (centre + step * (index[:, None] + [-0.5, 0.5])).clip(0)
        means = k - shell_means(*edges.T) + edges.mean(axis=1)
    centres = min(k, means, key=lambda x: _fit_line(index, x, weights)[2])
    centre, step, scatter = _fit_line(index, centres, weights)
    if not (scatter < _STRAY / 2 and step > 0):
        return None

    best = EvenEdges(centre - step / 2, step)
    for grid in _rounder_grids(best, index + 0.5, centres, weights):
        residuals = (centres - grid.origin) / grid.step - index - 0.5
        if np.sqrt(weights @ residuals**2) < 1.5 * scatter + _ROUNDING:
            best = grid
            break
    return (best, scatter + _ROUNDING / 10) if best.origin > -0.05 * step else None


def _rounder_grids(
    fit: EvenEdges, steps: Array, centres: Array, weights: Array
) -> Iterator[EvenEdges]:
    """Grids near the fitted one that a person might have chosen, the likeliest first."""
    round_steps = [float(f"{fit.step:.{digits}g}") for digits in (1, 2, 3)]
    origins = [float(weights @ (centres - step * steps)) for step in round_steps]
    for step, origin in zip(round_steps[:2], origins, strict=False):
        yield EvenEdges(round(2 * origin / step) * step / 2, step)
    # Multiples of a box's fundamental wavenumber, from a whole or a half multiple.
    start = round(2 * fit.origin / fit.step) / 2
    step = float((weights * centres) @ (start + steps) / (weights @ (start + steps) ** 2))
    yield EvenEdges(start * step, step)
    for step, origin in zip(round_steps, origins, strict=True):
        yield from (EvenEdges(round(origin, decimals), step) for decimals in (3, 4))


def _logarithmic(k: Array, are_centres: bool) -> tuple[EvenEdges, float] | None:
    # The low bins hold so few modes that these may lie anywhere in them.
    upper = np.log(k[len(k) // 2 :] if len(k) >= 8 else k)
    index = _count_bins(upper)
    start, step, scatter = _fit_line(index, upper, np.exp(3 * (upper - upper[-1])))
    if not (scatter < _STRAY / 2 and step > 0):
        return None
    unit = np.array([[1, np.exp(step)]])
    # k may be the mean over the shell, its geometric centre or its arithmetic centre.
    grids = [
        EvenEdges(start - offset, step, logarithmic=True)
        for offset in (np.log(shell_means(*unit.T)[0]), step / 2, np.log(unit.mean()))
    ]
    for grid in grids:
        ends = grid.edges(grid.index(k[[0, -1]])).diagonal()
        if all(abs(float(f"{edge:.2g}") / edge - 1) < _ROUNDING * step for edge in ends):
            return grid, scatter + _ROUNDING / 10
    likeliest = grids[-1] if are_centres else grids[0]
    return (likeliest, scatter + _ROUNDING / 10) if step < _COARSE_LOG_STEP else None
