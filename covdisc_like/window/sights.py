"""The covariance windows of a curved sky, in which each point has its own line of sight."""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Legendre

from covdisc_like.numerics.arrays import Array, frozen_array
from covdisc_like.numerics.legendre import even_ells

COVARIANCE_TABLES = ("signal", "cross", "noise")
# Multipoles up to ℓ of a power up to a need L = 2ℓ + a: these serve P0 to P4, and P0 to P8.
MIN_SIGHT_ORDER, MAX_SIGHT_ORDER = 12, 20


def sight_functions(order: int, angle: Array) -> Array:
    """Λ^m_L(θ) for m = 0, 1 and L = 0, 2, ... `order`, with shape (m, L, *angle.shape).

    Λ^0_L = L_L(cos θ) and Λ^1_L = sin θ L_L'(cos θ) / √[L(L+1)]. For either m they are orthogonal
    over the sphere, with the mean square 1 / (2L+1). Λ^1_0 is zero.
    """
    values = np.zeros((2, order // 2 + 1, *angle.shape))
    for row, ell in enumerate(even_ells(order)):
        polynomial = Legendre.basis(ell)
        values[0, row] = polynomial(np.cos(angle))
        if ell:
            slope = polynomial.deriv()(np.cos(angle))
            values[1, row] = np.sin(angle) * slope / np.sqrt(ell * (ell + 1))
    return values


@dataclass(frozen=True, eq=False)
class SightWindows:
    """Pair correlations with two lines of sight, on the rows `Window.s`:

        Q^m_LL'(s) = ∫d³x ∫dΩ_s / 4π  U(x) V(x + s) Λ^m_L(θ) Λ^m_L'(θ'),

    where θ and θ' are the angles from s to the lines of sight of x and of x + s, and Λ are the
    `sight_functions`. All three directions lie in one plane, so the two angles fix them.

    Attributes
    ----------
    signal, cross, noise : (m, L, L', s)
        For (U, V) = (𝒲, 𝒲), (𝒲, 𝒮) and (𝒮, 𝒮), in the units of the tables of `Window`. The
        first and the last are made symmetric in L and L', since either point may be the first.
    """

    signal: Array
    cross: Array
    noise: Array

    def __post_init__(self) -> None:
        n_orders, n_rows = np.shape(self.signal)[-2:]
        shape = (2, n_orders, n_orders, n_rows)
        for name in COVARIANCE_TABLES:
            what = f"The {name} window with two lines of sight"
            table = frozen_array(getattr(self, name), what, shape=shape)
            if name != "cross":
                table = frozen_array((table + table.swapaxes(1, 2)) / 2, what, shape=shape)
            object.__setattr__(self, name, table)

    @property
    def order(self) -> int:
        """The highest L."""
        return 2 * self.signal.shape[1] - 2
