"""The disconnected covariance of power spectrum wedges, as a precomputed kernel."""

import logging
from collections.abc import Sequence

from numpy.typing import ArrayLike

from covdisc_like.covariance.diagnostics import warn_unless_positive
from covdisc_like.covariance.equations import chosen_effective_power
from covdisc_like.covariance.machinery.kernel import CovarianceKernel
from covdisc_like.covariance.machinery.wedge_sum import WedgeSum
from covdisc_like.covariance.multipoles import MultipoleCovariance
from covdisc_like.covariance.thinness import warn_if_thin
from covdisc_like.io.cache import CacheFolder
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.filters import checked_mu_edges, wedge_filters
from covdisc_like.numerics.legendre import checked_ells, even_ells, wedge_means
from covdisc_like.numerics.power import Power
from covdisc_like.window.window import Window

log = logging.getLogger(__name__)


class WedgeCovariance(CovarianceKernel):
    """Cov[P(k_i, μ_a), P(k_j, μ_b)] of the wedges between `mu_edges`, ordered by wedge.

    By default a wedge is the mean of the modes between two edges in |μ|. Only an estimator with one
    line of sight can measure that, so its sky is flat; a version 2 window gives it the effective
    power. With `ell_max` a wedge is rebuilt from multipoles, as in section 2.4.5 of the paper:

        P(k, μ_a) = Σ_ℓ P_ℓ(k) L̄_ℓ(μ_a),

    where L̄_ℓ is the mean of L_ℓ over the wedge. That is a smoother statistic with less variance,
    and it gets all that `MultipoleCovariance` does. Building the kernel is slow once, and cached.

    Parameters
    ----------
    window : Window
        The survey's window.
    bins : Bins
        The shells of k, in h/Mpc.
    mu_edges : array of shape (wedge + 1,)
        Rising values of |μ| from 0 to 1.
    power_ells : sequence of int
        The multipoles of the unconvolved power that enter.
    ell_max : int, optional
        The last multipole that the wedges are rebuilt from, or None for sharp wedges.
    equations : str, optional
        "paper" for the paper's equations. By default, the best that the window holds.
    cache : bool, str or Path
        The folder of cached results: True for the usual one, or False for none.
    """

    def __init__(
        self,
        window: Window,
        bins: Bins,
        *,
        mu_edges: ArrayLike,
        power_ells: Sequence[int] = (0, 2, 4),
        ell_max: int | None = None,
        equations: str | None = None,
        cache: CacheFolder = True,
    ) -> None:
        self.bins, self.cache = bins, cache
        self.mu_edges = checked_mu_edges(mu_edges)
        self.power_ells = checked_ells(power_ells, "power_ells")
        self.effective_power = chosen_effective_power(window, equations)
        filters = wedge_filters(self.mu_edges, ell_max)
        self._kernel: CovarianceKernel
        if filters.is_smooth:
            ells = even_ells(filters.degree)
            self._kernel = MultipoleCovariance(
                window,
                bins,
                ells=ells,
                power_ells=self.power_ells,
                mixing=wedge_means(self.mu_edges, ells),
                equations=equations,
                cache=cache,
            )
        else:
            if self.effective_power is not None and window.sights is not None:
                log.info(
                    "Sharp wedges have one line of sight, so their sky is taken as flat. Wedges "
                    "that were rebuilt from multipoles get the curved sky, given their ell_max."
                )
            self._kernel = WedgeSum(window, bins, filters, self.power_ells, cache=cache)
            warn_if_thin(window, bins)
        self.nodes = self._kernel.nodes

    def from_nodes(self, power: Array) -> Array:
        """The covariance for a power that is already known at the wavenumbers `nodes`.

        Parameters
        ----------
        power : array of shape (power ell, bin, node)
            The power there, in (Mpc/h)³. If the kernel has an effective power, it must have been
            applied.

        Returns
        -------
        array of shape (point, point)
            In (Mpc/h)⁶.
        """
        return self._kernel.from_nodes(power)

    def __call__(self, power: Power) -> Array:
        """The covariance for a table of the power, with a warning if it is not positive definite.

        Parameters
        ----------
        power : Power
            The unconvolved multipoles without shot noise, in (Mpc/h)³.

        Returns
        -------
        array of shape (wedge × bin, wedge × bin)
            In (Mpc/h)⁶.
        """
        return warn_unless_positive(super().__call__(power))
