"""A measured power spectrum or correlation function, whatever file it came from."""

from dataclasses import dataclass

import numpy as np

from covdisc_like.data.layout import POWER
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import even_ells

# Edges that differ by less than this share of a bin's width are the same edge.
_SAME_EDGE = 2e-3


@dataclass(frozen=True, eq=False)
class FileLayout:
    """The whole file, before any selection or merging, and where each of its rows went.

    Attributes
    ----------
    ells
        Every multipole that the file holds, in its order, odd ones too. It is empty for wedges.
    n_components
        The file's multipoles or wedges. Wedges of negative μ count, though they are folded away.
    n_rows
        The rows of each component, empty ones included.
    bin_of_row : (n_rows,)
        The index in `Measurement.bins` that each row went into, or -1 if it was dropped.
    weights : (component of the measurement, n_rows)
        Each row's weight in its bin. They sum to 1 in each bin, and are 0 for a dropped row.
    """

    ells: tuple[int, ...]
    n_components: int
    n_rows: int
    bin_of_row: np.ndarray
    weights: Array


def likely_ells(
    count: int, in_file: tuple[int, ...], chosen: tuple[int, ...]
) -> list[tuple[int, ...]]:
    """What `count` unlabelled blocks of a matrix may be.

    They are the first even multipoles of the data's file, or the first of those `chosen` from it,
    or all that it holds. A matrix may also go on to P4 where the file does not.
    """
    even = tuple(sorted(ell for ell in in_file if ell % 2 == 0))
    choices = [even[:count], chosen[:count], in_file]
    if len(even) < count <= 3:
        choices.append(even_ells(2 * count - 2))
    return [ells for ells in dict.fromkeys(choices) if len(ells) == count]


def merged_into(bins: Bins, wider: Bins) -> np.ndarray:
    """For each of `bins`, the bin of `wider` that it fills, alone or with its neighbours; or -1."""
    targets = np.full(len(bins), -1)
    for target, (lower, upper) in enumerate(zip(wider.lower, wider.upper, strict=True)):
        inside = np.flatnonzero((bins.centres > lower) & (bins.centres < upper))
        starts, ends = np.r_[bins.lower[inside], upper], np.r_[lower, bins.upper[inside]]
        if np.abs(starts - ends).sum() < _SAME_EDGE * (upper - lower):
            targets[inside] = target
    return targets


@dataclass(frozen=True, eq=False)
class Measurement:
    """Multipoles or wedges with the shot noise subtracted.

    Attributes
    ----------
    bins, k_eff : (bin,)
        The bins, and the mean wavenumber of each, in h/Mpc.
    values : (component, bin)
        The power, in (Mpc/h)³.
    kept
        An entry for each bin of the file (after rebinning), false for those that were dropped.
    ells, mu_edges
        Multipoles have `ells`; wedges have `mu_edges` and no `ells`.
    modes : (bin,)
        The number of modes, if the file states it.
    shot_noise, normalisation
        The estimator's own, if the file states them.
    format
        The name of the file's format.
    rescaled
        Whether the values are known to have been rescaled, to suit a window that starts at 1.
        Then `shot_noise` and `normalisation` are still those from before the rescaling.
    file_layout
        How the file's rows became these bins. It aligns a matrix that was made for the file.
    quantity
        "power", or "xi" for a correlation function. Then `bins` and `k_eff` are separations in
        Mpc/h, and `values` have no unit.
    shot_noise_from, normalisation_from
        The estimator's conventions, as in `EstimatorConventions`, if the file or its format says.
    """

    bins: Bins
    k_eff: Array
    values: Array
    kept: np.ndarray
    ells: tuple[int, ...] = ()
    mu_edges: Array | None = None
    modes: Array | None = None
    shot_noise: float | None = None
    normalisation: float | None = None
    format: str = "table"
    rescaled: bool = False
    file_layout: FileLayout | None = None
    quantity: str = POWER
    shot_noise_from: str | float | None = None
    normalisation_from: str | float | None = None
