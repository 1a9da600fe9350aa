"""The Alcock-Paczynski projection of P(k, μ) onto observed multipoles."""

from typing import NamedTuple

import numpy as np

from covdisc_like.models.base import Geometry
from covdisc_like.models.interpolation import TABLE_LOG_K, TABLE_STEP
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.legendre import legendre_table


class Distortion(NamedTuple):
    """Where the observed nodes lie in the true cosmology."""

    stretch_squared: Array  # (k_true / k)², with shape (mu, 1)
    mu_squared: Array  # the true μ², (mu, 1)
    position: Array  # the true k as a fractional row of TABLE_K, (mu, k)
    weights: Array  # (ell, mu): from P at the nodes to P_ℓ, with the volume factor


class Projection:
    """P_ℓ(k) = (2ℓ + 1) / (α∥ α⊥²) ∫₀¹ dμ L_ℓ(μ) P(k', μ'), by Gauss quadrature.

    The true wavevector k' has the components kμ / α∥ and k √(1 - μ²) / α⊥. Without distortion
    the rule is exact for a polynomial in μ of up to the given `degree`.

    Parameters
    ----------
    k : array of shape (k,)
        The observed wavenumbers, in h/Mpc.
    ells : tuple of int
        The multipoles that are wanted.
    degree : int
        The highest power of μ in P(k, μ) that must be integrated exactly.
    """

    def __init__(self, k: Array, ells: tuple[int, ...], *, degree: int) -> None:
        count = (degree + max(ells)) // 4 + 1
        mu, weights = (half[count:] for half in np.polynomial.legendre.leggauss(2 * count))
        self.mu_squared = mu[:, None] ** 2
        self._sine_squared = 1 - self.mu_squared
        self.weights = (2 * np.array(ells)[:, None] + 1) * legendre_table(ells, mu) * weights
        self.position = np.tile((np.log(k) - TABLE_LOG_K[0]) / TABLE_STEP, (count, 1))

    def distort(self, geometry: Geometry) -> Distortion:
        """Where the nodes of the quadrature lie in the true cosmology.

        Parameters
        ----------
        geometry : Geometry
            Its two dilations are used.

        Returns
        -------
        Distortion
            `stretch_squared` is (k' / k)² and `mu_squared` is μ'², each with shape (mu, 1).
            `weights`, of shape (ell, mu), turn P(k', μ') at the nodes into P_ℓ(k).
        """
        _, alpha_par, alpha_perp = geometry
        along = self.mu_squared * alpha_par**-2
        stretch_squared = along + self._sine_squared * alpha_perp**-2
        return Distortion(
            stretch_squared,
            along / stretch_squared,
            self.position + np.log(stretch_squared) * (0.5 / TABLE_STEP),
            self.weights / (alpha_par * alpha_perp**2),
        )
