"""A sample's covariance, put together as its options ask.

What most chains do not need is slow to import, and is imported where it is used.
"""

import logging
from copy import copy
from typing import Any, Self

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.inference.covariance import Covariance, Fixed, Total
from covdisc_like.inference.sample_block import SampleBlock
from covdisc_like.inference.theory import LinearTheory
from covdisc_like.io.files import naming
from covdisc_like.io.in_memory import as_file, is_array
from covdisc_like.io.stored.power import read_power
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.legendre import legendre_table
from covdisc_like.numerics.power import Power
from covdisc_like.numerics.spline import spline_matrix

log = logging.getLogger(__name__)


def sample_covariance(block: SampleBlock) -> Covariance:
    options, grid = block.options, block.sample.transform.grid
    if not options.is_analytic:
        return _given(block)
    base = Disconnected(block, first_power(block), diagonal=options.covariance == "diagonal")
    parts = [] if options.stored_connected is None else [_stored_part(block, base.first_power)]
    if options.has_analytic_connected:
        parts.append(AnalyticPart(block, base.first_power))
    return Total(base, parts, grid, is_delicate=options.trispectrum is True)


class Disconnected(Covariance):
    """That of Li et al. (2019), or its `diagonal` limit."""

    def __init__(self, block: SampleBlock, first: Array, *, diagonal: bool) -> None:
        sample, response, options = block.sample, block.response, block.options
        longer, ells = response.longer_k, response.ells
        self._block, self.first_power, self._area_factor = block, first, sample.area_factor
        self._kernel = sample.transform.kernel_on(longer, ells, diagonal=diagonal)
        # The matrix ([ell,] longer k, model's k), unless the model is taken as it is.
        self._to_longer = None if longer is response.k else response.to_longer_k
        trusted_k = options.covariance_k_max or options.model_class.xi_trusted_k
        if options.is_xi and trusted_k < longer[-1]:
            from covdisc_like.models.continuation import linear_continuation

            linear_tail = linear_continuation(longer, ells, trusted_k, block.fiducial.linear)
            self._to_longer = linear_tail @ response.to_longer_k

        mu, weights = np.polynomial.legendre.leggauss(4 * len(ells))
        legendre = legendre_table(ells, mu[mu > 0])
        self._to_angles = legendre.T.copy()
        self._to_multipoles = (2 * np.c_[list(ells)] + 1) * legendre * weights[mu > 0]

        grid, x = sample.transform.grid, sample.layout.variable
        has_rows = sample.measurement and sample.measurement.file_layout
        self.failure = (
            "The analytic covariance is not positive definite. Either the bins (the narrowest is "
            f"{grid.bins.widths.min():g} in {x}) are finer than the survey resolves: "
            f"{'set `rebin`' if has_rows else f'widen those of `{x}_edges`'}, or use fewer "
            "multipoles. Or the window is too noisy, or stops too soon in s or in ell: measure it "
            "with `covdisc window`, to ell = 10 or more."
        )

    def __call__(self, power: Array, theory: Any = None) -> Array:
        if self._to_longer is not None:
            power = (self._to_longer @ power[..., None])[..., 0]
        # Negative P(k, μ) can cancel the shot noise; the singular matrix would wall in a chain.
        by_angle = self._to_angles.dot(power)
        if by_angle.min() < 0:
            power = power - self._to_multipoles.dot(np.minimum(by_angle, 0))
        matrix = self._kernel(power)
        return matrix if self._area_factor == 1 else matrix / self._area_factor

    def for_refreshes(self) -> Self:
        quick = copy(self)
        quick._kernel = self._kernel.for_refreshes()
        return quick

    def diagonal_limit(self) -> "Disconnected":
        return Disconnected(self._block, self.first_power, diagonal=True)


class AnalyticPart(Covariance):
    """The connected part of the current b1, f and linear spectrum.

    Its basis is built for the template, or for the packaged one in a direct fit. Where no theory
    is given, b1 is taken from the power, and f is the fiducial one.
    """

    def __init__(self, block: SampleBlock, first: Array) -> None:
        options, self._fiducial, self._k = block.options, block.fiducial, block.response.k
        self._area_factor, self._is_quick = block.sample.area_factor, False
        theory = self._arguments(first, None)
        self._part = block.sample.transform.analytic_part(
            theory.pop("linear") or self._fiducial.linear,
            block.response.as_power(first),
            conventions=options.conventions,
            trispectrum=options.trispectrum,
            **theory,
        )

    def __call__(self, power: Array, theory: LinearTheory | None = None) -> Array:
        matrix = self._part(**self._arguments(power, theory))
        return matrix if self._area_factor == 1 else matrix / self._area_factor

    def add_to(self, matrix: Array, power: Array, theory: LinearTheory | None) -> None:
        if not self._is_quick:
            matrix += self(power, theory)
        elif self._area_factor == 1:
            self._part.add_to(matrix, **self._arguments(power, theory))
        else:
            whole = np.zeros_like(matrix)
            self._part.add_to(whole, **self._arguments(power, theory))
            matrix += whole / self._area_factor

    def for_refreshes(self) -> Self:
        quick = copy(self)
        quick._is_quick = True
        return quick

    def _arguments(self, power: Array, theory: LinearTheory | None) -> dict[str, Any]:
        fiducial = self._fiducial
        theory = theory or LinearTheory(fiducial.bias_of(self._k, power[0]), fiducial.growth_rate)
        return theory._asdict()


class ScaledPart(Covariance):
    """A stored part that follows the monopole, as P_0(k) P_0(k')."""

    def __init__(self, part: Any, carry: Any, k: Array) -> None:
        self._matrix, self._carry = part.matrix, carry
        to_scale = spline_matrix(k, part.bins.centres) / part.monopole[:, None]
        self._to_scale = np.tile(to_scale, (len(part.ells), 1))

    def __call__(self, power: Array, theory: Any = None) -> Array:
        scale = self._to_scale.dot(power[0])
        return self._carry(np.outer(scale, scale) * self._matrix)


def _stored_part(block: SampleBlock, first: Array | None) -> Covariance:
    """What the option `connected` holds besides the word analytic."""
    from covdisc_like.covariance.low_rank import ConnectedCovariance
    from covdisc_like.io.stored.connected import read_connected

    options, sample, part = block.options, block.sample, block.options.stored_connected
    if is_array(part):
        used = sample.transform.grid.used.ravel()
        matrix = np.zeros((used.size, used.size))
        matrix[np.ix_(used, used)] = sample.read_covariance(
            as_file(part, what="`connected`", is_matrix=True)
        )
        return Fixed(matrix)
    is_read = isinstance(part, ConnectedCovariance)
    source = "`connected`" if is_read else as_file(part, what="`connected` (analytic, or a file)")
    with naming(source):
        part = part if is_read else read_connected(source)
        part.check_use(with_analytic=options.has_analytic_connected)
        power = None if first is None else block.response.as_power(first)
        part, carry = sample.transform.stored_part(part, power)
    if options.scale_connected:
        return ScaledPart(part, carry, block.response.k)
    return Fixed(carry(part.matrix))


def _given(block: SampleBlock) -> Covariance:
    """The sample's own matrix, corrected for its mocks' noise, plus any stored connected part."""
    from covdisc_like.covariance.comparison import hartlap_factor
    from covdisc_like.sample.matching import matched_covariance

    sample, file = block.sample, block.sample.given_covariance
    assert file is not None
    matrix = matched_covariance(file, sample.layout, sample.measurement)
    size, mocks, is_gaussian = len(matrix), file.n_mocks, file.correction != "sellentin-heavens"
    if mocks is not None and mocks <= size + 2:
        raise InputError(f"`n_mocks`: {size} data points need over {size + 2} mocks, not {mocks}.")
    if mocks is not None and is_gaussian:
        hartlap = hartlap_factor(size, mocks)
        log.info(f"Hartlap factor for {size} points and {mocks} mocks: {hartlap:.4f}.")
        matrix /= hartlap
    if block.options.stored_connected is not None and file.is_total:
        log.warning(f"{file.source} already includes a connected part, so `connected` is ignored.")
    elif block.options.stored_connected is not None:
        matrix += sample.transform.grid.cut_matrix(_stored_part(block, None)(matrix))
    fixed = Fixed(matrix, n_mocks=None if is_gaussian else mocks)
    fixed.failure = f"{file.source} is not positive definite for the {size} points that are fitted."
    return fixed


def first_power(block: SampleBlock) -> Array:
    """The option `initial_power`, or else the smoothed data: the same on every rank and resume."""
    power, response, transform = block.options.initial_power, block.response, block.sample.transform
    if power is not None:
        if not isinstance(power, Power):
            power = read_power(as_file(power, what="`initial_power`"))
        with naming("`initial_power`"):
            transform.check_covers(power, response.k[-1])
        # Holding the end values keeps the spline free of a step next to the bins.
        return power(response.k.clip(*power.support), response.ells)

    shapes, size = transform.smooth_shapes(response.k, response.ells)
    points, rows = block.sample.points, np.eye(len(response.ells))
    terms = np.array(
        [np.outer(row, shape) for row, own in zip(rows, shapes, strict=False) for shape in own]
    )
    # Counting modes, or pairs, is close enough to weight this fit.
    inverse_error = points.centres * np.sqrt(points.upper - points.lower) / size
    design = (terms.reshape(len(terms), -1) @ response.matrix).T * inverse_error[:, None]
    normal, data = design.T @ design, block.data * inverse_error
    if normal[0, 0] == 0:  # the first term is the amplitude of P_0
        raise InputError(
            "The fitted points say nothing of the monopole, which the first covariance needs. Fit "
            "the monopole too, or give `initial_power`, such as `covdisc power` writes."
        )
    # The ridge leaves at zero what the data do not constrain, such as P_2 from P_0 alone.
    ridge = 1e-4 * normal[0, 0] * (np.arange(len(terms)) > 0)
    return np.tensordot(np.linalg.solve(normal + np.diag(ridge), design.T @ data), terms, 1)
