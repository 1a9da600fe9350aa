"""What a likelihood asks of a covariance, and of each part of one."""

from abc import ABC, abstractmethod
from copy import copy
from math import log1p
from typing import Any, Self

import numpy as np

from covdisc_like.connected.positive import leaves_enough, positive_total
from covdisc_like.data.layout import Layout
from covdisc_like.numerics.arrays import Array

# A total that starts with this share of its disconnected part is far from singular.
_SAFE_SHARE = 0.6


class Covariance(ABC):
    """A function of a row of a block's terms, its `power`, and of the linear `theory` behind that.

    A chain starts from `first_power`. `failure` is the error if it is not positive definite.
    """

    follows_model = True
    first_power: Any = None
    failure = "The covariance is not positive definite."

    @abstractmethod
    def __call__(self, power: Array, theory: Any = None) -> Array:
        """The matrix, in a new array."""

    def add_to(self, matrix: Array, power: Array, theory: Any) -> None:
        """In place, which a part may do without making its own matrix."""
        matrix += self(power, theory)

    def guarded(self, power: Array, theory: Any = None) -> Array:
        """The matrix, mended if that can keep it from being singular or indefinite."""
        return self(power, theory)

    def for_refreshes(self) -> Self:
        """Faster, if it can be, but too rough for a minimiser's finite differences."""
        return self

    def diagonal_limit(self) -> "Covariance":
        """As if the window had no shape."""
        return self

    def deviance(self, misfit: float, ln_det: float) -> float:
        """-2 ln L, from χ² with the terms of any marginalised parameters, and from ln det C."""
        return misfit + ln_det


class Fixed(Covariance):
    """A matrix that never changes. With `n_mocks`, ln L is that of Sellentin and Heavens."""

    follows_model = False

    def __init__(self, matrix: Array, *, n_mocks: int | None = None) -> None:
        self._matrix, self._n_mocks = matrix, n_mocks

    def __call__(self, power: Any = None, theory: Any = None) -> Array:
        return self._matrix.copy()

    def deviance(self, misfit: float, ln_det: float) -> float:
        return self._n_mocks * log1p(misfit / (self._n_mocks - 1)) if self._n_mocks else misfit


class Total(Covariance):
    """A disconnected `base` plus connected `parts`, all on a `grid`, and cut to its points.

    The guard costs a Cholesky factorisation. So a call applies it only to a total that
    `is_delicate`, or that is found to be so at the first power.
    """

    def __init__(
        self, base: Covariance, parts: list[Covariance], grid: Layout, *, is_delicate: bool = False
    ) -> None:
        self._base, self._parts = base, parts
        self._cut = np.asarray if grid.used.all() else grid.cut_matrix
        self.first_power, self.failure = base.first_power, base.failure
        self._warnings_left = [True]  # a list, so that copies share it
        if parts and not is_delicate:
            connected = np.sum([part(self.first_power) for part in parts], axis=0)
            disconnected = self._cut(base(self.first_power))
            is_delicate = not leaves_enough(disconnected, self._cut(connected), _SAFE_SHARE)
        self._is_delicate = is_delicate

    def __call__(self, power: Array, theory: Any = None) -> Array:
        if self._is_delicate:
            return self.guarded(power, theory)
        matrix = self._base(power)
        for part in self._parts:
            part.add_to(matrix, power, theory)
        return self._cut(matrix)

    def guarded(self, power: Array, theory: Any = None) -> Array:
        """A part that would leave too little variance in some direction is weakened there."""
        total = self._cut(self._base(power))
        for part in self._parts:
            connected = self._cut(part(power, theory))
            if leaves_enough(total, connected):
                total += connected
            else:
                total = positive_total(total, connected, warn=any(self._warnings_left))
                self._warnings_left.clear()
        return total

    def for_refreshes(self) -> Self:
        quick = copy(self)
        quick._base = self._base.for_refreshes()
        quick._parts = [part.for_refreshes() for part in self._parts]
        return quick

    def diagonal_limit(self) -> Self:
        limit = copy(self)
        limit._base = self._base.diagonal_limit()
        return limit
