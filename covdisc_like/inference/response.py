"""The grid on which a model is evaluated, and the matrix that takes it to a sample's points."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.inference.options import Options
from covdisc_like.io.window_matrix import read_window_matrix
from covdisc_like.limits import check_multipole
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.legendre import even_ells
from covdisc_like.numerics.power import Power
from covdisc_like.numerics.spline import spline_matrix
from covdisc_like.sample.sample import Sample
from covdisc_like.window.convolution import convolution_matrix

# The model's grid: dense at the turnover, eight points to a baryon wiggle, then sparse.
_LOW_K = (0.0005, 0.002, 0.004, 0.007, 0.01, 0.0135, 0.017, 0.021, 0.025, 0.03)
_K_STEP = 0.0075
_K_MARGIN = 0.02
_STEP_GROWTH = 1.35
_MATRIX_KEYS = ("file", "wide_angle", "k", "ells", "theory_ells")


@dataclass(frozen=True, eq=False)
class Response:
    """The unconvolved power at `ells` × `k`, flattened, times `matrix` is the model of `data`."""

    sample: Sample
    data: Array
    k: Array
    ells: tuple[int, ...]
    matrix: Array

    @classmethod
    def of(cls, sample: Sample, options: Options, k_limit: float) -> Self:
        """For a model that may be evaluated up to `k_limit`."""
        grid = sample.layout.checked_grid()
        ells = power_ells(sample, options)
        k = model_grid(grid.bins.upper[-1], k_limit)
        if options.window_matrix is not None:
            rows = _own_matrix(sample, options.window_matrix, k, ells)
        else:
            rows = _convolution(sample, sample.window, k, ells)
        return cls(sample, sample.data, k, ells, rows.reshape(len(sample), -1).T.copy())

    def as_power(self, values: Array) -> Power:
        """A model's values as a table that, like the model, ends at the last k."""
        k = np.insert(self.k, -1, self.k[-1] * (1 - 1e-4))
        return Power(k, values @ spline_matrix(self.k, k).T, self.ells)

    def without_window(self, values: Array) -> Array:
        """A model's values, only averaged in the bins."""
        return np.tensordot(_convolution(self.sample, None, self.k, self.ells), values)


def model_grid(k_max: float, k_limit: float) -> Array:
    """Where to evaluate a model whose last fitted bin ends at `k_max`."""
    if k_max > k_limit - _K_MARGIN:
        raise InputError(
            f"The fitted bins reach k = {k_max:g}, but the model ends at {k_limit:g} and the "
            f"window needs {_K_MARGIN:g} more. Lower `k_range`."
        )
    k, step = [value for value in _LOW_K if value < k_limit], _K_STEP
    while k[-1] + 1.5 * step < k_limit:
        k.append(k[-1] + step)
        if k[-1] > k_max + _K_MARGIN:
            step *= _STEP_GROWTH
    grid = np.array([*k, k_limit])
    grid.flags.writeable = False  # it is handed to users' own functions
    return grid


def power_ells(sample: Sample, options: Options) -> tuple[int, ...]:
    """The multipoles at which the model is evaluated."""
    layout, ell_max = sample.layout, options.ell_max
    needed = layout.used_components[-1] if layout.has_multipoles else 0
    if ell_max is None:
        ell_max = max(needed, 4 if layout.has_multipoles else options.wedge_ell_max)
    check_multipole(ell_max, f"`ell_max` is {ell_max:g}")
    if ell_max < needed or ell_max % 2:
        raise InputError(f"`ell_max` must be even and {needed} or more, but is {ell_max}.")
    return even_ells(ell_max)


def _convolution(sample: Sample, window: Any, k: Array, model_ells: tuple[int, ...]) -> Array:
    """The matrix (point, power ell, k) through a window, or through none."""
    grid = sample.layout.trimmed()
    ells = grid.components if grid.has_multipoles else model_ells
    matrix = convolution_matrix(
        window, grid.bins, k, ells=ells, power_ells=model_ells, cache=sample.cache
    )
    return grid.from_multipoles(matrix, ells)


def _own_matrix(sample: Sample, option: Any, k: Array, model_ells: tuple[int, ...]) -> Array:
    """The same from the user's window matrix."""
    settings = dict(option) if isinstance(option, Mapping) else {"file": option}
    if "file" not in settings or set(settings) - set(_MATRIX_KEYS):
        raise InputError(
            f"`window_matrix` is a file, or a mapping with {', '.join(_MATRIX_KEYS)} of which "
            f"the first is required; but it has {', '.join(map(str, settings))}."
        )
    measurement, used = sample.measurement, sample.layout.used
    assert measurement is not None
    own = read_window_matrix(settings.pop("file"), **settings).aligned(measurement, used)
    bins = sample.layout.trimmed().bins
    if own.k[-1] < bins.centres[-1]:
        raise InputError(
            f"`window_matrix` takes the model only to k = {own.k[-1]:g}, but the fitted bins "
            f"reach {bins.upper[-1]:g}. Lower `k_range`."
        )
    to_own_grid = spline_matrix(k, own.k) * (own.k <= k[-1])[:, None]
    same_ell = np.equal.outer(own.theory_ells, model_ells).astype(float)
    return same_ell.T @ (own.matrix[used] @ to_own_grid)
