"""A connected part that is stored for the multipoles, as a matrix of low rank."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from covdisc_like.data.measurement import merged_into
from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array, frozen_array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import checked_ells


@dataclass(frozen=True, eq=False)
class ConnectedCovariance:
    """A connected covariance of low rank: the matrix Σ_r ± f_r f_rᵀ.

    Parameters
    ----------
    bins : Bins
        The shells of k, in h/Mpc.
    ells : tuple of int
        The multipoles.
    factors : array of shape (rank, ell, bin)
        The vectors f_r, in (Mpc/h)³.
    monopole : array of shape (bin,)
        The unconvolved P_0 of the catalogues at the bin centres, in (Mpc/h)³. With it the matrix
        can follow another power spectrum, as P_0(k) P_0(k').
    beyond_analytic : bool
        Whether it was fitted to what `AnalyticConnected` leaves, and so must be added to that.
    negative : int
        How many of the factors, counted from the last, have the minus sign. A part that was
        measured from galaxies has some, and one that was fitted to a mock covariance has none.
    uncertainty : float, optional
        For a measured part, the relative uncertainty of the error that it gives an amplitude.
    """

    bins: Bins
    ells: tuple[int, ...]
    factors: Array
    monopole: Array
    beyond_analytic: bool = False
    negative: int = field(default=0, kw_only=True)
    uncertainty: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        ells = checked_ells(self.ells, "The connected part's ells")
        shape = (len(self.factors), len(ells), len(self.bins))
        factors = frozen_array(self.factors, "The connected part", shape=shape)
        monopole = frozen_array(self.monopole, "The connected part's monopole", shape=shape[2:])
        if monopole.min() <= 0:
            raise InputError("The connected part needs a positive monopole in every bin.")
        if self.negative not in range(len(factors) + 1):
            raise InputError(
                f"The connected part has {len(factors)} factors, so {self.negative} of them cannot "
                "be negative."
            )
        if self.uncertainty is not None and not 0 <= self.uncertainty < np.inf:
            raise InputError(f"The connected part's uncertainty cannot be {self.uncertainty}.")
        checked = {"ells": ells, "factors": factors, "monopole": monopole}
        for name, value in (*checked.items(), ("negative", int(self.negative))):
            object.__setattr__(self, name, value)

    @property
    def rank(self) -> int:
        """The number of factors."""
        return len(self.factors)

    @property
    def matrix(self) -> Array:
        """The covariance, with shape (ell × bin, ell × bin), in (Mpc/h)⁶."""
        factors = self.factors.reshape(self.rank, len(self.ells) * len(self.bins))
        added, subtracted = np.split(factors, [self.rank - self.negative])
        return added.T @ added - subtracted.T @ subtracted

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
            The shells of k to keep, in h/Mpc. Each is a stored bin, or a run of them, which are
            then averaged by their numbers of modes.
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
                "Leave those out, or make the part again with them."
            )
        shares = (merged_into(self.bins, bins) == np.c_[: len(bins)]) * self.bins.volumes()
        if not shares.any(axis=1).all():
            first = int(np.argmin(shares.any(axis=1)))
            raise InputError(
                f"The connected part has no bin from k = {bins.lower[first]:g} to "
                f"{bins.upper[first]:g}: its {len(self.bins)} bins run from "
                f"{self.bins.lower[0]:g} to {self.bins.upper[-1]:g}. It holds only for those "
                "bins, and for runs of them."
            )
        shares /= shares.sum(axis=1, keepdims=True)
        factors = self.factors[:, [self.ells.index(ell) for ell in ells]] @ shares.T
        return replace(
            self, bins=bins, ells=tuple(ells), factors=factors, monopole=shares @ self.monopole
        )
