"""The diagonal limit of the covariance, which knows the size of the window but not its shape."""

from collections.abc import Sequence
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.covariance.equations import chosen_effective_power
from covdisc_like.covariance.machinery.kernel import CovarianceKernel
from covdisc_like.errors import InputError
from covdisc_like.io.cache import CacheFolder
from covdisc_like.limits import check_matrix_size
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bessel import WIGGLE_WIDTH
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.filters import filters_for
from covdisc_like.numerics.legendre import checked_ells, legendre_table
from covdisc_like.window.effective import outline_volumes
from covdisc_like.window.window import EffectiveVolumes, Window

_MAX_NODES = 48


class DiagonalCovariance(CovarianceKernel):
    """The covariance of multipoles, or of the wedges `mu_edges`, with no correlation between bins:

        2 (2π)³ / V_k ⟨F F' [P² / V_W + 2 P P_shot / V_× + P_shot² / V_S]⟩,

    averaged over a shell of volume V_k, as in section 2.1.1 of the paper. F(μ) is (2ℓ+1) L_ℓ, or a
    wedge's top-hat over its width. For a survey, see `of_window`.

    Parameters
    ----------
    volumes : float, or three of them
        V_W, V_× and V_S in (Mpc/h)³, or one number for a periodic box, where the result is exact.
    shot_noise : float
        P_shot, in (Mpc/h)³.
    bins : Bins
        The shells of k, in h/Mpc.
    ells : sequence of int
        The measured multipoles.
    mu_edges : array of shape (wedge + 1,), optional
        Asks for sharp wedges in place of `ells`.
    power_ells : sequence of int
        The multipoles of the unconvolved power that enter.
    """

    def __init__(
        self,
        volumes: EffectiveVolumes | float,
        shot_noise: float,
        bins: Bins,
        *,
        ells: Sequence[int] = (0, 2, 4),
        mu_edges: ArrayLike | None = None,
        power_ells: Sequence[int] = (0, 2, 4),
    ) -> None:
        sizes = np.array(volumes, dtype=float)
        if sizes.shape not in ((), (3,)) or not (sizes > 0).all():
            raise InputError(f"There must be one or three positive volumes, not {volumes}.")
        if not 0 <= shot_noise < np.inf:
            raise InputError(f"The shot noise must be zero or positive, but is {shot_noise}.")
        self.bins = bins
        self.power_ells = checked_ells(power_ells, "power_ells")
        filters = filters_for(ells, mu_edges)
        check_matrix_size(len(bins), len(filters))

        order = min(3 + int(np.ceil(bins.widths.max() / WIGGLE_WIDTH)), _MAX_NODES)
        self.nodes, weights = bins.quadrature(order)
        self._weights = weights * (2 * (2 * np.pi) ** 3 / bins.volumes())[:, None]
        self._terms = np.array([1, 2 * shot_noise, shot_noise**2]) / sizes

        mu, mu_weights = filters.quadrature(2 * (filters.degree + self.power_ells[-1]))
        self._legendre = legendre_table(self.power_ells, mu)
        self._products = np.einsum("am,bm,m->mab", filters(mu), filters(mu), mu_weights)

    @classmethod
    def of_window(
        cls,
        window: Window,
        bins: Bins,
        *,
        ells: Sequence[int] = (0, 2, 4),
        mu_edges: ArrayLike | None = None,
        power_ells: Sequence[int] = (0, 2, 4),
        equations: str | None = None,
        cache: CacheFolder = True,
    ) -> Self:
        """The diagonal limit for a survey.

        Holes that are far smaller than 1 / Δk dilute the power, and do not lower the number of
        modes. So a version 2 window gives the volumes of the survey's outline, and the power that
        its holes leave. Its edges belong to its shape, which this limit ignores.

        Parameters
        ----------
        window : Window
            The survey's window.
        bins : Bins
            The shells of k, in h/Mpc.
        ells : sequence of int
            The measured multipoles.
        mu_edges : array of shape (wedge + 1,), optional
            Asks for sharp wedges in place of `ells`.
        power_ells : sequence of int
            The multipoles of the unconvolved power that enter.
        equations : str, optional
            "paper" takes `window.volumes` and the plain power, whatever the window's version.
        cache : bool, str or Path
            The folder of cached results: True for the usual one, or False for none.

        Returns
        -------
        DiagonalCovariance
            The kernel, to be called with a `Power`.
        """
        effective_power = chosen_effective_power(window, equations, edges=False)
        volumes = window.volumes if effective_power is None else outline_volumes(window)
        kernel = cls(
            volumes, window.shot_noise, bins, ells=ells, mu_edges=mu_edges, power_ells=power_ells
        )
        kernel.effective_power, kernel.cache = effective_power, cache
        return kernel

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
        at_mu = np.tensordot(power, self._legendre, axes=(0, 0))
        signal, cross, noise = self._terms
        variance = np.einsum("in,inm->im", self._weights, (signal * at_mu + cross) * at_mu + noise)
        n_bins, n_components = len(self.bins), self._products.shape[1]
        matrix = np.zeros((n_components, n_bins, n_components, n_bins))
        index = np.arange(n_bins)
        matrix[:, index, :, index] = np.tensordot(variance, self._products, axes=1)
        return matrix.reshape(n_components * n_bins, -1)
