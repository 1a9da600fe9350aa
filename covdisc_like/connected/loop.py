"""The one-loop term in which two bins respond to the same longer mode inside the survey.

Let T(k, p) be the tree-level covariance of the power at k with that in a shell at p < k, and G(p)
the Gaussian covariance of the linear power in that shell. Then the power at k follows the shell's
with the slope T / G, and two bins that follow the same shells gain the covariance

    Σ_p T(k1, p) G(p)⁻¹ T(k2, p),   over p < min(k1, k2).

Tree level holds the correlation T but not the variance that comes with it, which is why it can make
a total nearly singular. Between multipoles or wedges F and F' of a shell of width Δp,

    G = 4π² / (p² Δp) × P_L(p)² ⟨F F' Z1⁴⟩ I44 / I22².
"""

import numpy as np
from scipy.linalg.lapack import dpotrf, dtrtri

from covdisc_like.connected.kernels import Bias
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.filters import even_legendre, mu_quadrature

# Longer modes are too few to matter, in h/Mpc.
LONGEST_MODE = 0.01
_KAISER_DEGREE = 8  # of Z1⁴ in μ


class ResponseLoop:
    """The term at the `nodes`, each of which also stands for a shell.

    `series` (component, ell) gives the filters, and `overlap` is I44 / I22².
    """

    def __init__(self, nodes: Array, series: Array, overlap: float, dtype: type) -> None:
        degree = 2 * series.shape[1] - 2
        mu, weights = mu_quadrature(np.array([0.0, 1.0]), 2 * degree + _KAISER_DEGREE)
        filters = series @ even_legendre(degree, mu)
        self._mu2, self._products = mu**2, filters[:, None] * filters * weights
        # Half of a node's own shell lies below it.
        is_longer = np.tri(nodes.size) - np.eye(nodes.size) / 2
        shells = is_longer * nodes * np.sqrt(np.gradient(nodes) / overlap) / (2 * np.pi)
        self._shells: Array = np.tile(shells.T, len(series)).astype(dtype)

    def __call__(self, tree: Array, bias: Bias, linear: Array) -> Array:
        """The term, from the matrix T and from the P_L that it was made with."""
        root, failed = dpotrf(self._products.dot((bias.b1 + bias.f * self._mu2) ** 4), lower=True)
        if failed or not linear[0]:  # the galaxies have no linear power, so T vanishes too
            return np.zeros_like(tree)
        # G^(-1/2) T, whose axes are the shell's component, the shell, and the point.
        whitening = dtrtri(root, lower=True)[0].astype(tree.dtype)
        slopes = whitening.dot(tree.reshape(len(root), -1)).reshape(-1, *self._shells.shape)
        slopes *= self._shells / linear.astype(tree.dtype)[:, None]
        slopes = slopes.reshape(tree.shape)
        return slopes.T.dot(slopes)
