"""What the connected part of the covariance needs to know about a survey's galaxy counts."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array, frozen_array

# The powers (i, j) of the sums I_ij that are measured.
SUMS = ((1, 0), (1, 2), (1, 3), (1, 4), (2, 2), (2, 3), (2, 4), (3, 2), (3, 4), (4, 4))
COUNT_TABLES = ("count", "count_signal", "count_noise")
COUNT_ELLS = (0, 2, 4)


@dataclass(frozen=True, eq=False)
class CountWindows:
    """Sums over a survey, and the pair correlations of its galaxy count, whose window is n̄.

    n̄ is the density of weighted galaxies and w the weight that randoms carry too, such as FKP's.
    Nothing here holds the factor 1 + α, or depends on an estimator's normalisation or shot noise,
    so `Window.for_estimator` leaves it all alone. Only `self_pairs` knows that the galaxies'
    own weights w_c, for completeness and systematics, are unequal.

    Attributes
    ----------
    sums
        I_ij = ∫d³x n̄^i w^j, keyed by the (i, j) of `SUMS`, in (Mpc/h)^(3 - 3i). I_10 is the
        weighted number of galaxies, and I_22 is ∫𝒲. They are sums over the randoms, so veto holes
        do not lower them as they do the first row of a pair correlation.
    self_pairs
        Σ (w_c w)² over the galaxies: their part of S0. It is I_12 if they were not given. Its
        ratio to I_12 is the factor by which unequal weights raise each self pair of a galaxy.
    count, count_signal, count_noise : (ell, s)
        n̄ ⋆ n̄, n̄ ⋆ 𝒲 and n̄ ⋆ n̄w², for ℓ = 0, 2, 4 on the rows `Window.s`. Their integrals over
        all separations are I_10², I_10 I_22 and I_10 I_12.
    """

    sums: Mapping[tuple[int, int], float]
    self_pairs: float
    count: Array
    count_signal: Array
    count_noise: Array

    def __post_init__(self) -> None:
        for i, j in SUMS:
            if not 0 < self.sums.get((i, j), 0) < np.inf:
                raise InputError(f"The sum I{i}{j} must be given, and be positive.")
        if not 0 < self.self_pairs < np.inf:
            raise InputError(f"self_pairs must be positive, but is {self.self_pairs}.")
        sums = {powers: float(self.sums[powers]) for powers in SUMS}
        object.__setattr__(self, "sums", sums)
        shape = (len(COUNT_ELLS), np.shape(self.count)[-1])
        for name in COUNT_TABLES:
            table = frozen_array(getattr(self, name), f"The {name} window", shape=shape)
            object.__setattr__(self, name, table)
