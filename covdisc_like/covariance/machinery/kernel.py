"""What every Fourier-space covariance kernel offers to the likelihood."""

from abc import ABC, abstractmethod
from copy import copy
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.errors import InputError
from covdisc_like.io.cache import CacheFolder
from covdisc_like.numerics.arrays import Array, frozen_grid
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.power import Power
from covdisc_like.numerics.spline import spline_matrix
from covdisc_like.window.effective import EffectivePower

# A cubic spline's weights fall by a factor of 3.7 from one point to the next, so points this far
# past the bins weigh less than 10⁻⁴.
_SPLINE_REACH = 7


class CovarianceKernel(ABC):
    """Turns unconvolved P_ℓ(k) into a covariance, ordered by multipole or wedge, then by bin.

    It reads the multipoles `power_ells` at the wavenumbers `nodes`, of shape (bin, node), after it
    has applied its `effective_power`, if it has one.
    """

    bins: Bins
    nodes: Array
    power_ells: tuple[int, ...]
    effective_power: EffectivePower | None = None
    cache: CacheFolder = True

    @abstractmethod
    def from_nodes(self, power: Array) -> Array:
        """The covariance from the effective power at the nodes, with shape (ell, bin, node)."""

    def for_refreshes(self) -> "CovarianceKernel":
        """A kernel that may trade the last digits, and so smoothness in the power, for speed.

        Returns
        -------
        CovarianceKernel
            A kernel that is called like this one. Unless a faster form exists, it is this one.
        """
        return self

    def __call__(self, power: Power) -> Array:
        """The covariance for a table of the power.

        Parameters
        ----------
        power : Power
            The unconvolved multipoles without shot noise, in (Mpc/h)³. They must cover the bins.

        Returns
        -------
        array of shape (point, point)
            In (Mpc/h)⁶.
        """
        power.check_covers(self.bins)
        if self.effective_power is None:
            return self.from_nodes(power(self.nodes, self.power_ells))
        return self.from_nodes(self.effective_power(power, self.nodes, self.power_ells))

    def on_grid(self, k: ArrayLike) -> "GriddedKernel":
        """The kernel for a model that is always given at the same wavenumbers.

        Parameters
        ----------
        k : array of shape (k,)
            Rising wavenumbers in h/Mpc, which reach the end of the bins. The model is a cubic
            spline through them, continued down to 0.

        Returns
        -------
        callable
            It takes the unconvolved power, of shape (power ell, k), and returns the covariance.
        """
        return GriddedKernel(self, frozen_grid(k, "The model's k"))


class GriddedKernel:
    """A kernel, with the linear maps from a model's grid to its nodes worked out beforehand."""

    def __init__(self, kernel: CovarianceKernel, k: Array) -> None:
        if k[-1] < kernel.bins.upper[-1]:
            raise InputError(f"The model stops at k = {k[-1]:g}, inside the bins. Cut the bins.")
        self._kernel = kernel
        self._shape = (len(kernel.power_ells), *kernel.nodes.shape)
        self._to_effective: Array | None = None
        if kernel.effective_power is not None:
            matrix = kernel.effective_power.matrix(k, kernel.power_ells, cache=kernel.cache)
            inputs = matrix.shape[2] * k.size
            # The effective power is needed only about the bins.
            k = k[: np.searchsorted(k, kernel.bins.upper[-1]) + _SPLINE_REACH]
            self._to_effective = matrix[:, : k.size].reshape(-1, inputs).copy()
        self._to_nodes = spline_matrix(k, kernel.nodes.ravel()).T.copy()

    def __call__(self, power: Array) -> Array:
        """The covariance for the unconvolved power (power ell, k)."""
        power = power.astype(self._to_nodes.dtype, copy=False)
        if self._to_effective is not None:
            power = self._to_effective.dot(power.ravel()).reshape(len(power), -1)
        return self._kernel.from_nodes(power.dot(self._to_nodes).reshape(self._shape))

    def for_refreshes(self) -> Self:
        """A faster version, which is too rough for a minimiser's finite differences."""
        quick = copy(self)
        quick._kernel = self._kernel.for_refreshes()
        if quick._kernel is not self._kernel:
            quick._to_nodes = self._to_nodes.astype(np.float32)
            if self._to_effective is not None:
                quick._to_effective = self._to_effective.astype(np.float32)
        return quick
