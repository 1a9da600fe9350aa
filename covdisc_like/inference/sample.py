"""The fitted data points of a sample, and the matrix that takes a model to them."""

import logging
from collections.abc import Mapping
from typing import Any

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.inference.options import Options, is_pair
from covdisc_like.inference.survey import Survey
from covdisc_like.io.files import naming
from covdisc_like.io.measurements import read_measurement
from covdisc_like.io.paths import resolve_path
from covdisc_like.io.stored.connected import read_connected
from covdisc_like.io.window_matrix import read_window_matrix
from covdisc_like.limits import check_matrix_size
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import checked_ells, even_ells, wedge_means
from covdisc_like.numerics.points import Points
from covdisc_like.numerics.power import Power
from covdisc_like.numerics.spline import spline_matrix
from covdisc_like.sample.measurement import Measurement
from covdisc_like.window.convolution import convolution_matrix

log = logging.getLogger(__name__)

# The model's grid: dense at the turnover, eight points to a baryon wiggle, then sparse.
_LOW_K = (0.0005, 0.002, 0.004, 0.007, 0.01, 0.0135, 0.017, 0.021, 0.025, 0.03)
_K_STEP = 0.0075
_K_MARGIN = 0.02
_STEP_GROWTH = 1.35
_WEDGE_ELL_MAX = 8
_MATRIX_KEYS = ("file", "wide_angle", "k", "ells", "theory_ells")


class Sample:
    """`data` holds the points inside the scale cuts, by component (multipole or wedge), then by k.

    `used` marks them among `components` × `bins`, which leave out what is cut entirely. The
    flattened power at `power_ells` × `k`, times `response`, is the model of `data`.
    """

    def __init__(self, options: Options, k_limit: float) -> None:
        self.measurement = measurement = _read(options)
        self.mu_edges = measurement.mu_edges
        names = np.array(measurement.ells or range(len(measurement.values)))
        inside = self._cuts(options.k_range, names.tolist())
        # A wedge covariance is built for all wedges at once.
        rows = inside.any(axis=1) | (self.mu_edges is not None)
        columns = inside.any(axis=0)
        self.components = tuple(names[rows].tolist())
        self.bins = measurement.bins[columns]
        self.used = inside[np.ix_(rows, columns)]
        check_matrix_size(len(self.bins), len(self.components))
        self.data = measurement.values[inside]
        self.k_eff = np.broadcast_to(measurement.k_eff, inside.shape)[inside]
        self.points = Points.grid(self.components, self.bins).select(self.used.ravel())

        # Where the points lie in a matrix made for the whole file, empty bins included.
        self.file_shape = (len(names), measurement.kept.size)
        in_file = np.zeros(self.file_shape, dtype=bool)
        in_file[:, measurement.kept] = inside
        self.file_rows = np.flatnonzero(in_file)

        self.power_ells = self._power_ells(options.ell_max)
        self.k = model_grid(self.bins.upper[-1], k_limit)
        self.survey = Survey(options, measurement)
        if options.window_matrix is not None:
            matrix = self._own_matrix(options.window_matrix)[np.ix_(rows, columns)]
        else:
            matrix = self.convolution(self.survey.window, cache=options.cache)
        self.response = matrix[self.used].reshape(self.data.size, -1).T.copy()

    def label(self, component: float) -> str:
        return f"P{component:g}" if self.mu_edges is None else f"wedge {component:g}"

    def as_power(self, values: Array) -> Power:
        """A model's values as a table that, like the model, ends at the last k."""
        k = np.insert(self.k, -1, self.k[-1] * (1 - 1e-4))
        return Power(k, values @ spline_matrix(self.k, k).T, self.power_ells)

    def convolution(self, window: Any, *, cache: Any = False) -> Array:
        """The matrix (component, bin, power ell, k) for this sample's bins and any window."""
        ells = self.components if self.mu_edges is None else self.power_ells
        matrix = convolution_matrix(
            window, self.bins, self.k, ells=ells, power_ells=self.power_ells, cache=cache
        )
        return self._to_components(matrix, ells)

    def connected(self, path: Any) -> tuple[Array, Array]:
        """A stored connected part's factors (rank, point), and its monopole at each point."""
        if path is None:
            return np.empty((0, self.data.size)), np.empty(0)
        source = resolve_path(path, what="`connected`")
        stored = read_connected(source)
        with naming(source):
            ells = self.components if self.mu_edges is None else stored.ells
            part = stored.restricted(self.bins, ells)
        factors = self._to_components(np.moveaxis(part.factors, 0, -1), ells)[self.used]
        return factors.T.copy(), np.broadcast_to(part.monopole, self.used.shape)[self.used]

    def _to_components(self, by_ell: Array, ells: tuple[int, ...]) -> Array:
        if self.mu_edges is None:
            return by_ell
        return np.tensordot(wedge_means(self.mu_edges, ells), by_ell, axes=1)

    def _cuts(self, k_range: Any, components: list[int]) -> np.ndarray:
        """Which points, of shape (component, bin), have their effective k inside `k_range`."""
        k = self.measurement.k_eff
        inside = np.full((len(components), k.size), k_range is None)
        if k_range is None:
            return inside
        ranges = k_range if isinstance(k_range, Mapping) else dict.fromkeys(components, k_range)
        for key, limits in ranges.items():
            if str(key) not in map(str, components):
                held = ", ".join(f"{name} ({self.label(name)})" for name in components)
                raise InputError(f"`k_range` has an entry for {key!r}, but the data hold {held}.")
            if limits is None:
                continue
            if not is_pair(limits):
                raise InputError(f"`k_range` needs [k_min, k_max] as numbers, not {limits!r}.")
            chosen = (k >= limits[0]) & (k <= limits[1])
            if not chosen.any():
                raise InputError(
                    f"`k_range` {list(limits)} leaves no bins of {self.label(int(key))}: the data "
                    f"run from k = {k[0]:g} to {k[-1]:g}."
                )
            inside[components.index(int(key))] = chosen
        if not inside.any():
            raise InputError("`k_range` leaves no bins: it lists no multipole or wedge.")
        return inside

    def _power_ells(self, ell_max: int | None) -> tuple[int, ...]:
        needed = 0 if self.mu_edges is not None else self.components[-1]
        if ell_max is None:
            ell_max = max(needed, 4 if self.mu_edges is None else _WEDGE_ELL_MAX)
        if ell_max < needed or ell_max % 2:
            raise InputError(f"`ell_max` must be even and {needed} or more, but is {ell_max}.")
        return checked_ells(even_ells(ell_max), "The list of multipoles up to `ell_max`")

    def _own_matrix(self, option: Any) -> Array:
        """The user's window matrix, for all the measured points and on the model's grid."""
        settings = dict(option) if isinstance(option, Mapping) else {"file": option}
        if "file" not in settings or set(settings) - set(_MATRIX_KEYS):
            raise InputError(
                f"`window_matrix` is a file, or a mapping with {', '.join(_MATRIX_KEYS)} of which "
                f"the first is required; but it has {', '.join(map(str, settings))}."
            )
        own = read_window_matrix(settings.pop("file"), **settings).aligned(self.measurement)
        if own.k[-1] < self.bins.centres[-1]:
            raise InputError(
                f"`window_matrix` takes the model only to k = {own.k[-1]:g}, but the fitted bins "
                f"reach {self.bins.upper[-1]:g}. Lower `k_range`."
            )
        to_own_grid = spline_matrix(self.k, own.k) * (own.k <= self.k[-1])[:, None]
        same_ell = np.equal.outer(own.theory_ells, self.power_ells).astype(float)
        return same_ell.T @ (own.matrix @ to_own_grid)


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


def _read(options: Options) -> Measurement:
    try:
        bins = None if options.k_edges is None else Bins.parse(options.k_edges)
    except InputError as error:
        raise InputError(f"`k_edges`: {error}") from None
    return read_measurement(
        resolve_path(options.data, what="`data`"),
        bins=bins,
        rebin=options.rebin,
        ells=options.data_ells,
        mu_edges=options.mu_edges,
        names=options.data_columns,
        shot_noise=options.shot_noise,
        subtract_shot_noise=options.subtract_shot_noise,
    )
