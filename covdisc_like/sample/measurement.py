"""A measured power spectrum, whatever file it came from."""

from dataclasses import dataclass

import numpy as np

from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins


@dataclass(frozen=True, eq=False)
class Measurement:
    """Multipoles or wedges with the shot noise subtracted; `values` has shape (component, bin).

    Multipoles have `ells`; wedges have `mu_edges` and no `ells`. `shot_noise` and `normalisation`
    are the estimator's own, where the file states them. `kept` has an entry for each bin of the
    file (after rebinning), false for those dropped as empty: it aligns a matrix made for the file.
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
