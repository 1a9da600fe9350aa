"""A connected part that is stored for the multipoles, as a matrix of low rank."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array, frozen_array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import checked_ells


@dataclass(frozen=True, eq=False)
class ConnectedCovariance:
    """A connected covariance of low rank: the matrix Σ_r f_r f_rᵀ.

    Parameters
    ----------
    bins : Bins
        The shells of k, in h/Mpc.
    ells : tuple of int
        The multipoles.
    factors : array of shape (rank, ell, bin)
        The vectors f_r, in (Mpc/h)³.
    monopole : array of shape (bin,)
        The unconvolved P_0 of the mocks at the bin centres, in (Mpc/h)³. With it the matrix can
        follow another power spectrum, as P_0(k) P_0(k').
    beyond_analytic : bool
        Whether it was fitted to what `AnalyticConnected` leaves, and so must be added to that.
    """

    bins: Bins
    ells: tuple[int, ...]
    factors: Array
    monopole: Array
    beyond_analytic: bool = False

    def __post_init__(self) -> None:
        ells = checked_ells(self.ells, "The connected part's ells")
        shape = (len(self.factors), len(ells), len(self.bins))
        factors = frozen_array(self.factors, "The connected part", shape=shape)
        monopole = frozen_array(self.monopole, "The connected part's monopole", shape=shape[2:])
        if monopole.min() <= 0:
            raise InputError("The connected part needs a positive monopole in every bin.")
        for name, value in (("ells", ells), ("factors", factors), ("monopole", monopole)):
            object.__setattr__(self, name, value)

    @property
    def rank(self) -> int:
        """The number of factors."""
        return len(self.factors)

    @property
    def matrix(self) -> Array:
        """The covariance, with shape (ell × bin, ell × bin), in (Mpc/h)⁶."""
        factors = self.factors.reshape(self.rank, len(self.ells) * len(self.bins))
        return factors.T @ factors

    def check_use(self, *, with_analytic: bool) -> None:
        """Refuse a use that would leave out the analytic connected part, or count it twice.

        Parameters
        ----------
        with_analytic : bool
            Whether the analytic part will be added as well.

        :meta private:
        """
        if self.beyond_analytic and not with_analytic:
            raise InputError(
                "The stored connected part holds only what the analytic one leaves, so it is too "
                "small alone. Use the two together, or fit it again without the analytic part."
            )
        if with_analytic and not self.beyond_analytic:
            raise InputError(
                "The stored connected part is a whole one, so with the analytic part it would "
                "count twice. Use one of the two, or fit it again to what the analytic part leaves."
            )

    def restricted(self, bins: Bins, ells: Sequence[int]) -> "ConnectedCovariance":
        """The part for some of the bins and multipoles. Any that it lacks are refused.

        Parameters
        ----------
        bins : Bins
            The shells of k to keep, in h/Mpc.
        ells : sequence of int
            The multipoles to keep.

        Returns
        -------
        ConnectedCovariance
            The smaller part, with the same rank.
        """
        if missing := [ell for ell in ells if ell not in self.ells]:
            raise InputError(
                f"The connected part covers the multipoles {list(self.ells)}, not {missing}. "
                "Leave those out, or make it from mocks that have them."
            )
        index = self.bins.locate(bins)
        if (index < 0).any():
            first = int(np.argmax(index < 0))
            raise InputError(
                f"The connected part has no bin from k = {bins.lower[first]:g} to "
                f"{bins.upper[first]:g}: its {len(self.bins)} bins run from "
                f"{self.bins.lower[0]:g} to {self.bins.upper[-1]:g}. It holds for those bins only."
            )
        factors = self.factors[:, [self.ells.index(ell) for ell in ells]][:, :, index]
        return replace(
            self,
            bins=self.bins[index],
            ells=tuple(ells),
            factors=factors,
            monopole=self.monopole[index],
        )
