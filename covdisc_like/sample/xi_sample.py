"""A sample whose data are a correlation function."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.connected.conventions import EstimatorConventions
from covdisc_like.connected.for_xi import analytic_part_for_xi
from covdisc_like.covariance.carry_over import connected_pair_counts
from covdisc_like.covariance.low_rank import ConnectedCovariance
from covdisc_like.covariance.machinery.landy_szalay import pair_counts
from covdisc_like.covariance.machinery.survey import make_survey
from covdisc_like.covariance.xi import xi_covariance, xi_wedge_covariance
from covdisc_like.covariance.xi_kernel import XiKernel
from covdisc_like.data.layout import XI, Layout
from covdisc_like.errors import InputError
from covdisc_like.io.cache import CacheFolder
from covdisc_like.io.measurements import read_measurement
from covdisc_like.io.paths import PathLike, resolve_path
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array, frozen_array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.filters import multipole_filters, wedge_filters
from covdisc_like.numerics.power import Power
from covdisc_like.sample.matched_window import match_window
from covdisc_like.sample.sample import Sample
from covdisc_like.sample.xi_transform import LAST_K, xi_grid, xi_matrix
from covdisc_like.window.tracers import as_tracer_windows
from covdisc_like.window.window import Window

# A table of the power must reach this k, in h/Mpc, to be transformed as it is.
_SHORTEST_TABLE = 2.0


@dataclass(frozen=True, eq=False)
class XiSample(Sample):
    """A `Sample` of Landy-Szalay multipoles or sharp wedges. Make one with `read_xi_sample`.

    Its `k` are separations in Mpc/h, and its data and covariances have no unit. The data cover
    `area_factor` times the window's area, which divides every analytic covariance.
    """

    area_factor: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.area_factor < np.inf:
            raise InputError(f"`area_factor` must be positive, but is {self.area_factor}.")
        if self.area_factor != 1 and self.survey.window is None:
            raise InputError("`area_factor` enlarges a window, but there is no `window`.")

    def convolve(self, power: Power, *, windowed: bool = True) -> Array:
        """The correlation function of `power` at the points. The estimator leaves no window."""
        if power.k[-1] < _SHORTEST_TABLE:
            raise InputError(
                f"The power ends at k = {power.k[-1]:g}, but a correlation function needs it to "
                f"{_SHORTEST_TABLE:g} or more, as in the power.txt of a fit to one."
            )
        return np.tensordot(self.transform(power.k, power.ells), power.values)

    def covariance(self, power: Power, *, diagonal: bool = False) -> Array:
        """The analytic disconnected covariance. `diagonal` takes the survey for a periodic box."""
        grid, window = self.layout.checked_grid(), self.survey.for_kernel()
        if window is None or diagonal:
            k = xi_grid(LAST_K)
            matrix = self.xi_kernel(k, power.ells, diagonal=diagonal)(power(k))
        else:
            function = xi_covariance if grid.has_multipoles else xi_wedge_covariance
            matrix = function(window, power, grid.bins, equations=self.equations, **self._angles())
        return grid.cut_matrix(matrix) / self.area_factor

    def with_connected(
        self,
        covariance: ArrayLike,
        *,
        linear: LinearPower | None = None,
        b1: float | None = None,
        growth_rate: float | None = None,
        conventions: EstimatorConventions | None = None,
        trispectrum: bool | str = False,
        stored: ConnectedCovariance | None = None,
        power: Power | None = None,
    ) -> Array:
        """As for the power spectrum, but with one part only, and the conventions of pair counts."""
        total = np.array(frozen_array(covariance, "The covariance", shape=(len(self), len(self))))
        is_analytic = not (linear is None and b1 is None and growth_rate is None)
        if not is_analytic and stored is None:
            return total
        window = self.survey.for_kernel()
        if window is None or power is None:
            raise InputError("The connected part of ξ needs a `window` and the `power`.")
        if stored is not None and not (is_analytic or conventions or trispectrum):
            return total + self._carried_over(stored, window, power)
        part = analytic_part_for_xi(
            window,
            self._angles().get("ells", ()),
            linear=linear,
            b1=b1,
            growth_rate=growth_rate,
            conventions=conventions,
            trispectrum=trispectrum,
            stored=stored,
            cache=self.cache,
        )
        return total + self._carried_over(part, window, power) / self.area_factor

    # The methods below serve the likelihood. They are not public.

    def transform(self, k: Array, power_ells: Sequence[int]) -> Array:
        """The matrix (point, power ell, k) from a spectrum that reaches high k to the points."""
        grid = self.layout.checked_grid()
        ells = grid.components if grid.has_multipoles else power_ells
        same_ell = np.equal.outer(ells, power_ells)[:, None, :, None]
        return grid.from_multipoles(same_ell * xi_matrix(grid.bins, k, ells)[:, :, None], ells)

    def xi_kernel(self, k: Array, power_ells: tuple[int, ...], *, diagonal: bool) -> XiKernel:
        """The kernel for the grid `layout.trimmed()`, and for the window's own area."""
        return XiKernel(
            self.survey.for_kernel() or self.survey.box(),
            self.layout.checked_grid().bins,
            k,
            power_ells,
            diagonal=diagonal,
            equations=self.equations,
            cache=self.cache,
            **self._angles(),
        )

    def _carried_over(self, part: ConnectedCovariance, window: Window, power: Power) -> Array:
        grid, windows = self.layout.checked_grid(), as_tracer_windows(window, "3d")
        survey = make_survey(windows, power, windows.pairs)
        ells = grid.components if grid.mu_edges is None else ()
        filters = multipole_filters(ells) if grid.mu_edges is None else wedge_filters(grid.mu_edges)
        statistics = pair_counts(survey, grid.bins, windows.pairs, filters)
        return grid.cut_matrix(connected_pair_counts(part, survey, statistics, ells))

    def _angles(self) -> dict[str, Any]:
        grid = self.layout.checked_grid()
        return {"ells": grid.components} if grid.has_multipoles else {"mu_edges": grid.mu_edges}


def read_xi_sample(
    data: PathLike | None = None,
    window: PathLike | Iterable[PathLike] | None = None,
    *,
    s_range: Sequence[float | None] | Mapping[Any, Any] | None = None,
    bins: Bins | None = None,
    rebin: int = 1,
    ells: Sequence[int] | None = None,
    mu_edges: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    shot_noise: float | None = None,
    volume: float | None = None,
    area_factor: float = 1.0,
    approximate_window: bool = False,
    one_shape: bool = False,
    equations: str | None = None,
    cache: CacheFolder = True,
) -> XiSample:
    """Read a measured correlation function, and the window of its survey.

    Parameters
    ----------
    data : str or Path, optional
        The measurement. Without one, `bins` and `ells` or `mu_edges` say what the points are.
    window : str, Path or a list of them, optional
        A window table, or several that add up. None for a periodic box.
    s_range : (min, max) or dict, optional
        Scale cuts in Mpc/h: (min, max), or a mapping from each multipole or wedge to its own.
    bins : Bins, optional
        In Mpc/h, if the file does not determine them, or if there is no file.
    rebin : int
        Merge this many neighbouring bins.
    ells : sequence of int, optional
        The multipoles to take, or those of unlabelled columns, as in `read_measurement`.
    mu_edges : array of shape (wedge + 1,), optional
        Say that the values are wedges with these edges.
    names : sequence of str, optional
        A name for every column of the data, in order.
    shot_noise : float, optional
        The sample's shot noise, in (Mpc/h)³. By default it is the window's.
    volume : float, optional
        Of a periodic box, or the effective volume for `approximate_window`, in (Mpc/h)³.
    area_factor : float
        The area that the data cover over that of the window, at the same depth.
    approximate_window : bool
        Accept a rough covariance from a published window that holds the field window only.
    one_shape : bool
        Give the three covariance windows one shape, as `one_shape` does.
    equations : str, optional
        "paper" for the paper's equations. By default, the best that the window holds.
    cache : bool, str or Path
        The folder of cached kernels: True for the usual one, False for none.

    Returns
    -------
    Sample
        Its `convolve` gives ξ at the points, and its `covariance` that of ξ.
    """
    measurement = None
    if data is not None:
        measurement = read_measurement(
            resolve_path(data, what="`data`"),
            bins=bins,
            rebin=rebin,
            ells=ells,
            mu_edges=mu_edges,
            names=names,
            quantity=XI,
        )
        bins, ells, mu_edges = measurement.bins, measurement.ells, measurement.mu_edges
    elif bins is None:
        raise InputError("A sample needs `data`, or else its `bins`.")
    elif rebin != 1 or names is not None:
        raise InputError("`rebin` and `names` need `data`.")
    survey = match_window(
        window,
        shot_noise=shot_noise,
        volume=volume,
        approximate_window=approximate_window,
        one_shape=one_shape,
    )
    layout = Layout.of(bins, ells=ells, mu_edges=mu_edges, quantity=XI)
    return XiSample(layout, survey, measurement, equations, cache, area_factor).cut(s_range)
