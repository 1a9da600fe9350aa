"""What every Fourier-space covariance kernel offers to the likelihood."""

from abc import ABC, abstractmethod

from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.power import Power


class CovarianceKernel(ABC):
    """Turns unconvolved P_ℓ(k) into a covariance, ordered by multipole or wedge, then by bin.

    It reads the multipoles `power_ells` at the wavenumbers `nodes`, of shape (bin, node).
    """

    bins: Bins
    nodes: Array
    power_ells: tuple[int, ...]

    @abstractmethod
    def from_nodes(self, power: Array) -> Array:
        """The covariance from the power at the nodes, with shape (ell, bin, node)."""

    def for_refreshes(self) -> "CovarianceKernel":
        """A kernel that may trade the last digits, and so smoothness in the power, for speed."""
        return self

    def __call__(self, power: Power) -> Array:
        power.check_covers(self.bins)
        return self.from_nodes(power(self.nodes, self.power_ells))
