"""The correlation function by plain sums, which share no grid or matrix with the package."""

import numpy as np
from scipy.special import erfc, eval_legendre, spherical_jn

# The model itself is evaluated this far, past its `k_limit`. The loop integrals end at half of it.
STEP = 0.002
K = (np.arange(2000) + 0.5) * STEP
ELLS = tuple(range(0, 17, 2))


def direct_transform(layout, end=4.0):
    """The matrix (point, ell, k) from P_ℓ at ELLS and K to a layout, faded out by `end`."""
    weights = STEP * K**2 / (2 * np.pi**2) * erfc((K / end - 0.525) / 0.15) / 2
    unit, unit_weights = np.polynomial.legendre.leggauss(12)
    grid = layout.trimmed()
    s = grid.bins.centres[:, None] + grid.bins.widths[:, None] / 2 * unit
    in_shell = unit_weights * s**2 / (unit_weights * s**2).sum(axis=1, keepdims=True)
    matrix = np.zeros((len(grid.components), len(grid.bins), len(ELLS), K.size))
    for column, ell in enumerate(ELLS):
        if grid.mu_edges is None:
            angular = np.equal(grid.components, ell)
        else:
            mu = grid.mu_edges[:-1, None] + np.diff(grid.mu_edges)[:, None] * (unit + 1) / 2
            angular = eval_legendre(ell, mu) @ unit_weights / 2
        if angular.any():
            radial = np.einsum("in,ink->ik", in_shell, spherical_jn(ell, s[..., None] * K))
            matrix[:, :, column] = (-1) ** (ell // 2) * angular[:, None, None] * radial * weights
    return matrix[grid.used]
