"""Products and averages of Legendre polynomials."""

from collections.abc import Iterable, Sequence
from functools import cache
from math import factorial
from numbers import Integral

import numpy as np
from numpy.polynomial import Legendre

from covdisc_like.errors import InputError
from covdisc_like.limits import check_multipole
from covdisc_like.numerics.arrays import Array


def even_ells(ell_max: int) -> tuple[int, ...]:
    """0, 2, ... up to `ell_max`."""
    return tuple(range(0, ell_max + 1, 2))


def checked_ells(ells: Iterable[int], name: str = "ells") -> tuple[int, ...]:
    """Return `ells` as a tuple, if they are even, rising and within the limit."""
    given = list(ells)
    if not given or not all(isinstance(ell, Integral) and ell >= 0 for ell in given):
        raise InputError(f"{name} must list multipoles such as 0, 2, 4, but is {given}.")
    listed = [int(ell) for ell in given]
    if any(ell % 2 for ell in listed):
        raise InputError(f"{name} is {listed}, but only even multipoles are supported.")
    if listed != sorted(set(listed)):
        raise InputError(f"{name} is {listed}, but must rise and not repeat.")
    check_multipole(listed[-1], f"{name} is {listed}")
    return tuple(listed)


@cache
def wigner_3j_squared(a: int, b: int, c: int) -> float:
    """(a b c; 0 0 0)², which is the mean of L_a L_b L_c over μ."""
    half, odd = divmod(a + b + c, 2)
    if odd or half < max(a, b, c):
        return 0.0
    numerator, denominator = factorial(half) ** 2, factorial(2 * half + 1)
    for ell in (a, b, c):
        numerator *= factorial(2 * (half - ell))
        denominator *= factorial(half - ell) ** 2
    return numerator / denominator


def triple_means(first: Sequence[int], second: Sequence[int], third: Sequence[int]) -> Array:
    """`wigner_3j_squared` for every choice of one order from each list."""
    return np.array([[[wigner_3j_squared(a, b, c) for c in third] for b in second] for a in first])


def legendre_table(ells: Sequence[int], mu: Array) -> Array:
    """L_ℓ(μ), with shape (ell, *mu.shape)."""
    return np.array([Legendre.basis(ell)(mu) for ell in ells])


def wedge_means(mu_edges: Sequence[float] | Array, ells: Sequence[int]) -> Array:
    """The mean of L_ℓ over each wedge, with shape (wedge, ell)."""
    edges = np.asarray(mu_edges, dtype=float)
    integrals = np.array([Legendre.basis(ell).integ()(edges) for ell in ells])
    return (np.diff(integrals) / np.diff(edges)).T
