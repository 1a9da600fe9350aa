"""The disconnected covariance of power spectrum wedges, as a precomputed kernel."""

from collections.abc import Sequence

from numpy.typing import ArrayLike

from covdisc_like.covariance.diagnostics import warn_unless_positive
from covdisc_like.covariance.machinery.kernel import CovarianceKernel
from covdisc_like.covariance.machinery.wedge_sum import WedgeSum
from covdisc_like.covariance.multipoles import MultipoleCovariance
from covdisc_like.io.cache import CacheFolder
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.filters import checked_mu_edges, wedge_filters
from covdisc_like.numerics.legendre import checked_ells, even_ells, wedge_means
from covdisc_like.numerics.power import Power
from covdisc_like.window.window import Window


class WedgeCovariance(CovarianceKernel):
    """Cov[P(k_i, μ_a), P(k_j, μ_b)] of the wedges between `mu_edges`, ordered by wedge.

    By default a wedge is the mean of the modes between two edges in |μ|. With `ell_max` it is
    rebuilt from multipoles, Σ P_ℓ(k) L̄_ℓ(μ_a) up to that order, as in Li et al. (2019): a smoother
    statistic with less variance. Building the kernel is slow once, and cached.
    """

    def __init__(
        self,
        window: Window,
        bins: Bins,
        *,
        mu_edges: ArrayLike,
        power_ells: Sequence[int] = (0, 2, 4),
        ell_max: int | None = None,
        cache: CacheFolder = True,
    ) -> None:
        self.bins = bins
        self.mu_edges = checked_mu_edges(mu_edges)
        self.power_ells = checked_ells(power_ells, "power_ells")
        filters = wedge_filters(self.mu_edges, ell_max)
        self._kernel: CovarianceKernel
        if filters.is_smooth:
            ells = even_ells(filters.degree)
            mixing = wedge_means(self.mu_edges, ells)
            self._kernel = MultipoleCovariance(
                window, bins, ells=ells, power_ells=self.power_ells, mixing=mixing, cache=cache
            )
        else:
            self._kernel = WedgeSum(window, bins, filters, self.power_ells, cache=cache)
        self.nodes = self._kernel.nodes

    def from_nodes(self, power: Array) -> Array:
        return self._kernel.from_nodes(power)

    def __call__(self, power: Power) -> Array:
        return warn_unless_positive(super().__call__(power))
