"""Tabulated power spectrum multipoles."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array, frozen_array, frozen_grid
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import checked_ells


@dataclass(frozen=True, eq=False)
class Power:
    """Unconvolved multipoles P_ℓ(k), without shot noise.

    It is a cubic spline between rows. The spline continues for one more row spacing at each end, so
    that a table of bin centres covers its own bins, and is zero beyond.

    Parameters
    ----------
    k : array of shape (k,)
        Rising wavenumbers, in h/Mpc.
    values : array of shape (ell, k)
        The multipoles, in (Mpc/h)³.
    ells : tuple of int
        The order of each row of `values`.
    """

    k: Array
    values: Array
    ells: tuple[int, ...] = (0, 2, 4)

    def __post_init__(self) -> None:
        k = frozen_grid(self.k, "The power spectrum's k")
        ells = checked_ells(self.ells, "The power spectrum's ells")
        values = frozen_array(self.values, "The power spectrum", shape=(len(ells), k.size))
        for name, value in (("k", k), ("ells", ells), ("values", values)):
            object.__setattr__(self, name, value)

    @property
    def support(self) -> tuple[float, float]:
        """The range of k outside which the power is taken as zero."""
        return max(0.0, 2 * self.k[0] - self.k[1]), 2 * self.k[-1] - self.k[-2]

    @cached_property
    def _spline(self) -> Any:
        from scipy.interpolate import CubicSpline  # slow to import, and a chain does not need it

        return CubicSpline(self.k, self.values, axis=1)

    def __call__(self, k: ArrayLike, ells: Sequence[int] | None = None) -> Array:
        """The multipoles at any wavenumbers.

        Parameters
        ----------
        k : array
            In h/Mpc.
        ells : sequence of int, optional
            The multipoles that are wanted, or by default the table's. Any that it lacks are zero.

        Returns
        -------
        array
            P_ℓ(k) in (Mpc/h)³, with an axis of multipoles before those of `k`.
        """
        k = np.asarray(k, dtype=float)
        low, high = self.support
        values = self._spline(k.clip(low, high)) * ((k >= low) & (k <= high))
        if ells is None:
            return values
        held = dict(zip(self.ells, values, strict=True))
        return np.array([held.get(ell, np.zeros(k.shape)) for ell in ells])

    def check_covers(self, bins: Bins) -> None:
        """Refuse bins that reach past the table.

        Parameters
        ----------
        bins : Bins
            The shells of k, in h/Mpc.
        """
        low, high = self.support
        # The innermost tenth of a shell that starts at zero holds 0.1% of its modes.
        start = bins.lower[0] or 0.1 * bins.upper[0]
        if start < low * (1 - 1e-9) or bins.upper[-1] > high * (1 + 1e-9):
            raise InputError(
                f"The power spectrum covers k = {self.k[0]:g} to {self.k[-1]:g}, but the bins run "
                f"from {bins.lower[0]:g} to {bins.upper[-1]:g}. Extend the table or cut the bins."
            )
