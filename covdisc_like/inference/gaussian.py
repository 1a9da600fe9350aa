"""The data under one covariance, and the marginal over a model's linear parameters."""

from functools import cached_property
from math import isfinite, log
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import eigvalsh, qr
from scipy.linalg.blas import ddot, dgemv, dtrsm, dtrsv
from scipy.linalg.lapack import dpotrf

from covdisc_like.inference.block import Block, Factors
from covdisc_like.numerics.arrays import Array

_NO_PULLS = np.empty(0)
# A basis that has served this many calls in a row is likely to repay its reduction.
_CALLS_BEFORE_REDUCING = 8


class Comparison(NamedTuple):
    """A model against the data, at the best `pulls`.

    `misfit` is χ² plus the pulls' prior penalty. `ln_volume` is ln det of their precision matrix,
    whose lower Cholesky factor is `pull_factor`.
    """

    chi2: float
    misfit: float
    ln_volume: float = 0.0
    pulls: Array = _NO_PULLS
    pull_factor: Array = _NO_PULLS

    @property
    def pull_variances(self) -> Array:
        """What is left of each pull's unit variance, with the other parameters fixed."""
        if not self.pulls.size:
            return self.pulls
        return (np.linalg.inv(np.tril(self.pull_factor)) ** 2).sum(axis=0)

    def power(self, terms: Array) -> Array:
        """The unconvolved power at the best pulls."""
        if not self.pulls.size:
            return terms[-1]
        slopes = terms[:-1].reshape(self.pulls.size, -1)
        return terms[-1] + self.pulls.dot(slopes).reshape(terms.shape[1:])


class Gaussian:
    """A block's data with a positive definite covariance `matrix`. Make one with `factorise`."""

    def __init__(self, block: Block, variances: Array, factor: Array) -> None:
        self.block, self.variances = block, variances
        self.ln_det = 2 * float(np.log(factor.diagonal()).sum())
        # The Cholesky factor is its lower triangle. The matrix still stands above the diagonal.
        self._factor = factor
        self._white_response: Array | None = None
        self._basis: Array | None = None
        self._basis_calls = 0

    @classmethod
    def factorise(cls, block: Block, matrix: Array) -> Self | None:
        """None if the matrix is not positive definite. It is overwritten, to save a copy."""
        variances = matrix.diagonal().copy()
        # The transpose of a symmetric matrix is the same matrix in LAPACK's order.
        factor, status = dpotrf(matrix.T, lower=1, clean=0, overwrite_a=1)
        is_positive = status == 0 and isfinite(factor[-1, -1])
        return cls(block, variances, factor) if is_positive else None

    @cached_property
    def matrix(self) -> Array:
        above = np.triu(self._factor, 1)
        return above + above.T + np.diag(self.variances)

    def for_many_marginals(self) -> None:
        """Whiten the response and the data once, in place of every derivative at every step."""
        self._white_response = self._whiten(np.vstack([self.block.matrix, self.block.data]))

    def white_residual(self, power: Array) -> Array:
        """The model less the data, in units of independent errors."""
        residual = dgemv(1.0, self.block.matrix.T, power.ravel(), -1.0, self.block.data)
        return dtrsv(self._factor, residual, lower=1, overwrite_x=1)

    def compare(self, terms: Array, factors: Factors | None = None) -> Comparison:
        """The `factors` of the terms, where they are known, only save time."""
        if len(terms) == 1:
            white = self.white_residual(terms)
            chi2 = ddot(white, white)
            return Comparison(chi2, chi2)
        if factors is not None and self._is_reduced(factors.basis):
            white = factors.coefficients.dot(self._reduced_basis)
            white[-1] -= self._reduced_data
        elif self._white_response is None:
            white = terms.reshape(len(terms), -1).dot(self.block.matrix)
            white[-1] -= self.block.data
            white = self._whiten(white)
        else:
            white = terms.reshape(len(terms), -1).dot(self._white_response[:-1])
            white[-1] -= self._white_response[-1]
        # One Cholesky factor of the Gram matrix plus 1 holds the whole least-squares solution.
        gram = white.dot(white.T)
        gram.ravel()[:: len(gram) + 1] += 1
        factor, status = dpotrf(gram, lower=1)
        if status:
            return Comparison(np.nan, np.nan)
        pull_factor = factor[:-1, :-1]
        pulls = dtrsv(pull_factor, -factor[-1, :-1], lower=1, trans=1)
        *diagonal, last = factor.diagonal().tolist()
        misfit = last * last - 1
        ln_volume = 2 * sum(map(log, diagonal))
        return Comparison(misfit - float(pulls.dot(pulls)), misfit, ln_volume, pulls, pull_factor)

    def variance_ratios(self, other: "Gaussian") -> tuple[float, float]:
        """The least and the greatest ratio of this variance to the other's, in any direction."""
        ratios = eigvalsh(self.matrix, other.matrix)
        return float(ratios[0]), float(ratios[-1])

    def _is_reduced(self, basis: Array) -> bool:
        """Whether the whitened basis and data are at hand in the few directions that they span."""
        if basis is not self._basis:
            self._basis, self._basis_calls = basis, 0
        self._basis_calls += 1
        if self._basis_calls == _CALLS_BEFORE_REDUCING:
            white = self._whiten(np.vstack([basis.dot(self.block.matrix), self.block.data]))
            reduced = qr(white.T, mode="economic", check_finite=False)[1].T.copy()
            self._reduced_basis, self._reduced_data = reduced[:-1], reduced[-1]
        return self._basis_calls >= _CALLS_BEFORE_REDUCING

    def _whiten(self, rows: Array) -> Array:
        return dtrsm(1.0, self._factor, rows.T, lower=1).T
