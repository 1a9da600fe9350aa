"""A sample's analytic covariance, as a function of the model's unconvolved power."""

from abc import ABC, abstractmethod
from copy import copy
from functools import cached_property
from typing import Any, Self

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.inference.first_power import first_power
from covdisc_like.inference.gaussian import Gaussian
from covdisc_like.inference.options import Options
from covdisc_like.inference.response import Response
from covdisc_like.inference.theory import LinearTheory
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.legendre import legendre_table


class AnalyticCovariance(ABC):
    """The disconnected covariance of the sample's points, plus any connected part.

    Its methods take the unconvolved `power` (ell, k) on the model's grid. The analytic connected
    part also needs the linear `theory` behind that power, and estimates it if it is not given.
    `diagonal` asks for the diagonal limit whatever the options say.
    """

    # What a chain starts from, before it has a model's power.
    first_power: Array
    _kernel: Any

    def __init__(self, options: Options, response: Response, *, diagonal: bool = False) -> None:
        self._response = response
        self._grid = response.sample.layout.trimmed()
        self._is_whole = bool(self._grid.used.all())
        self._is_diagonal = diagonal or options.covariance == "diagonal"
        self._is_quick = False

        mu, weights = np.polynomial.legendre.leggauss(4 * len(response.ells))
        legendre = legendre_table(response.ells, mu[mu > 0])
        self._to_angles = legendre.T.copy()
        self._to_multipoles = (2 * np.c_[list(response.ells)] + 1) * legendre * weights[mu > 0]

    @abstractmethod
    def __call__(self, power: Array, theory: LinearTheory | None = None) -> Array:
        """The matrix."""

    def for_refreshes(self) -> Self:
        """Faster, but too rough for a minimiser's finite differences."""
        quick = copy(self)
        quick._kernel, quick._is_quick = self._kernel.for_refreshes(), True
        return quick

    def gaussian(self, power: Array, theory: LinearTheory | None = None) -> Gaussian | None:
        """None if the matrix is not positive definite."""
        return Gaussian.factorise(self._response, self(power, theory))

    def refreshed(self, power: Array, theory: LinearTheory | None = None) -> Gaussian | None:
        """The same from `for_refreshes`, which only a chain takes the time to set up."""
        return self._for_refreshes.gaussian(power, theory)

    def positive_gaussian(self, power: Array, theory: LinearTheory | None = None) -> Gaussian:
        gaussian = self.gaussian(power, theory)
        if gaussian is None:
            unit = "h/Mpc" if self._grid.variable == "k" else "Mpc/h"
            raise InputError(
                "The analytic covariance is not positive definite. Either the bins (the narrowest "
                f"is {self._grid.bins.widths.min():g} {unit}) are finer than the survey resolves: "
                "set `rebin`, or use fewer multipoles. Or the window is too noisy, or stops too "
                "soon in s or in ell: measure it with `covdisc window`, to ell = 10 or more."
            )
        return gaussian

    @cached_property
    def _for_refreshes(self) -> Self:
        return self.for_refreshes()

    def _without_negatives(self, power: Array) -> Array:
        """Negative P(k, μ) can cancel the shot noise; the singular matrix would wall in a chain."""
        by_angle = self._to_angles.dot(power)
        if by_angle.min() < 0:
            return power - self._to_multipoles.dot(np.minimum(by_angle, 0))
        return power

    def _at_points(self, matrix: Array) -> Array:
        """A kernel's matrix has every multipole in every bin; the scale cuts may leave fewer."""
        return matrix if self._is_whole else self._grid.cut_matrix(matrix)


class AnalyticPowerCovariance(AnalyticCovariance):
    """That of the power spectrum's multipoles or wedges."""

    def __init__(self, options: Options, response: Response, *, diagonal: bool = False) -> None:
        super().__init__(options, response, diagonal=diagonal)
        self._connected = self._stored = None
        if options.connected is not None:
            # Slow to import, and most chains do not need them.
            from covdisc_like.inference.connected import FollowingConnected, StoredConnected

            if options.has_analytic_connected:
                self._connected = FollowingConnected(options, response)
            if options.stored_connected is not None:
                self._stored = StoredConnected(options, response)
        kernel = response.sample.kernel(response.ells, diagonal=self._is_diagonal)
        self._kernel = kernel.on_grid(response.k)
        self.first_power = first_power(options, response)

    def __call__(
        self, power: Array, theory: LinearTheory | None = None, *, only_positive: bool = False
    ) -> Array:
        """The matrix. `only_positive` drops the negative directions of the connected part."""
        power = self._without_negatives(power)
        matrix = self._kernel(power)
        if self._connected is not None:
            theory = theory or self._connected.theory_of(power)
            if only_positive:
                self._connected.add_positive_part_to(matrix, theory)
            else:
                self._connected.add_to(matrix, theory, quick=self._is_quick)
        matrix = self._at_points(matrix)
        if self._stored is not None:
            matrix += self._stored(power)
        return matrix

    def gaussian(self, power: Array, theory: LinearTheory | None = None) -> Gaussian | None:
        gaussian = super().gaussian(power, theory)
        if gaussian is None and self._connected is not None:
            return Gaussian.factorise(self._response, self(power, theory, only_positive=True))
        return gaussian
