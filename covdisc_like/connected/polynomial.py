"""Polynomials in the bias parameters, whose coefficients are arrays.

A kernel that is given these in place of numbers returns its own expansion in the parameters. So
its integrals are done once, and a chain only adds them up.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from operator import add
from typing import Any

import numpy as np

from covdisc_like.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class Polynomial:
    """`coefficients` maps the exponents of the variables to a number or an array."""

    coefficients: dict[tuple[int, ...], Any]

    # This makes `array * polynomial` call the method below, and not loop over the array.
    __array_ufunc__ = None

    def __add__(self, other: Any) -> "Polynomial":
        total = dict(self.coefficients)
        for exponents, value in self._coefficients_of(other).items():
            total[exponents] = total[exponents] + value if exponents in total else value
        return Polynomial(total)

    def __mul__(self, other: Any) -> "Polynomial":
        product: dict[tuple[int, ...], Any] = {}
        for first, left in self.coefficients.items():
            for second, right in self._coefficients_of(other).items():
                exponents, value = tuple(map(add, first, second)), left * right
                product[exponents] = product[exponents] + value if exponents in product else value
        return Polynomial(product)

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: Any) -> "Polynomial":
        return self + other * -1.0

    def __truediv__(self, divisor: float | Array) -> "Polynomial":
        return self * (1 / divisor)

    def _coefficients_of(self, other: Any) -> dict[tuple[int, ...], Any]:
        if isinstance(other, Polynomial):
            return other.coefficients
        return {(0,) * len(next(iter(self.coefficients))): other}


def variables(count: int) -> list[Polynomial]:
    """The polynomials x_0, x_1, ... in `count` variables."""
    return [Polynomial({tuple(row): 1.0}) for row in np.eye(count, dtype=int).tolist()]


def tabulate(polynomials: Sequence[Polynomial], shape: tuple[int, ...]) -> tuple[Array, Array]:
    """Exponents (monomial, variable), and coefficients (monomial, polynomial, *shape)."""
    exponents = sorted({key for polynomial in polynomials for key in polynomial.coefficients})
    table = np.empty((len(exponents), len(polynomials), *shape))
    for row, key in enumerate(exponents):
        for column, polynomial in enumerate(polynomials):
            table[row, column] = polynomial.coefficients.get(key, 0.0)
    return np.array(exponents, dtype=float), table


def monomials(values: Sequence[float] | Array, exponents: Array) -> Array:
    """The value of each monomial of `tabulate`, for these values of the variables."""
    return np.multiply.reduce(np.power(values, exponents), axis=1)
