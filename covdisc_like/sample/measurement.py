"""A measured power spectrum, whatever file it came from."""

from dataclasses import dataclass

import numpy as np

from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins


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
