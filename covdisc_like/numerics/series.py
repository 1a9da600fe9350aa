"""Legendre series: of 1 / Q, of Q past its last known multipole, and of cylindrical shells."""

import numpy as np
from numpy.polynomial.legendre import legvander

from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bessel import blocks
from covdisc_like.numerics.filters import even_legendre, mu_quadrature
from covdisc_like.numerics.legendre import even_ells, triple_means

# The ridge keeps the fit finite where noise has left no positive function with these multipoles.
_RIDGE = 1e-5
_NEWTON_STEPS, _HALVINGS, _CONVERGED = 60, 30, 1e-10


def inverse_multipoles(multipoles: Array, degree: int) -> Array:
    """The even multipoles b_ℓ of 1 / a(μ) to `degree`, from those of a along the last axis.

    They solve Σ a_ℓ b_ℓ' (ℓ ℓ' ℓ''; 0 0 0)² = δ_ℓ''0 for every ℓ'' to `degree`.
    """
    ells = even_ells(degree)
    means = triple_means(even_ells(2 * multipoles.shape[-1] - 2), ells, ells)
    return np.linalg.solve(np.tensordot(multipoles, means, axes=1), np.eye(len(ells))[0])


def continued_multipoles(multipoles: Array, degree: int) -> Array:
    """Even multipoles (..., ell) of a function that is nowhere negative, continued to `degree`.

    The new ones are those of exp Σ λ_ℓ L_ℓ(μ), with λ fitted to the given ones: the function of
    greatest entropy. Unlike a series that just stops, it does not ring where the function vanishes.
    """
    known = multipoles.shape[-1]
    rows = multipoles.reshape(-1, known)
    mu, weights = mu_quadrature(np.array([0.0, 1.0]), 128 + degree)
    basis = even_legendre(degree, mu)
    factors = 2.0 * np.array(even_ells(degree)) + 1
    result = np.zeros((len(rows), len(basis)))
    positive = np.flatnonzero(rows[:, 0] > 0)
    for block in blocks(positive.size, 4096):
        means = rows[positive[block]] / factors[:known]
        # These are the means of Q L_ℓ over μ. If Q is nowhere negative, the monopole is the
        # largest. Noise can break that, so divide by whichever is.
        scale = np.abs(means).max(axis=1, keepdims=True)
        shape = _greatest_entropy(means / scale, basis[:known], weights)
        result[positive[block]] = scale * (shape * weights) @ basis.T * factors
    result[:, :known] = rows
    return result.reshape(*multipoles.shape[:-1], -1)


def _greatest_entropy(means: Array, basis: Array, weights: Array) -> Array:
    """exp(λ·basis), of shape (row, mu), with these `means` of the basis; by Newton's method."""

    def cost(exponents: Array, targets: Array) -> Array:
        total = np.exp(np.minimum(exponents @ basis, 100)) @ weights
        return total + ((_RIDGE / 2 * exponents - targets) * exponents).sum(axis=1)

    size = len(basis)
    products = (basis[:, None] * basis).reshape(size**2, -1).T
    exponents, active = np.zeros_like(means), np.arange(len(means))
    for _ in range(_NEWTON_STEPS):
        current, targets = exponents[active], means[active]
        density = np.exp(current @ basis) * weights
        slope = density @ basis.T - targets + _RIDGE * current
        curvature = (density @ products).reshape(-1, size, size) + _RIDGE * np.eye(size)
        step = np.linalg.solve(curvature, slope[..., None])[..., 0]
        before, worse = cost(current, targets), np.arange(len(active))
        for _ in range(_HALVINGS):
            worse = worse[cost((current - step)[worse], targets[worse]) > before[worse]]
            if not worse.size:
                break
            step[worse] /= 2
        step[worse] = 0
        exponents[active] -= step
        active = active[(step * slope).sum(axis=1) > _CONVERGED]
        if not active.size:
            break
    shape = np.exp(exponents @ basis)
    # If no positive function has these means, the fit can stall with far too large an integral.
    # That of the best fit is at most √Σ means², so scale any larger one down to it.
    excess = shape @ weights / np.linalg.norm(means, axis=1)
    return np.asarray(shape / np.maximum(excess, 1)[:, None])


def cylinder_multipoles(edges: Array, s: Array, degree: int) -> Array:
    """Even multipoles, on spheres of radius `s`, of each cylindrical shell between `edges`.

    The function is 1 inside the shell and 0 outside. The result has shape (shell, s, ell).
    """
    mu = np.sqrt(1 - np.minimum(edges[:, None] / s, 1) ** 2)
    odd = legvander(mu, degree + 1)[..., 1::2]
    # (2ℓ+1) L_ℓ is the derivative of L_(ℓ+1) - L_(ℓ-1).
    return -np.diff(np.diff(odd, axis=-1, prepend=0), axis=0)
