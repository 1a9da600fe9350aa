"""The value in which a sample's data, its window and its covariances meet.

What a plain chain does not need is imported by the method that does, to keep its start short.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.connected.conventions import EstimatorConventions
from covdisc_like.covariance.diagnostics import warn_unless_positive
from covdisc_like.covariance.diagonal import DiagonalCovariance
from covdisc_like.covariance.machinery.kernel import CovarianceKernel
from covdisc_like.covariance.multipoles import MultipoleCovariance
from covdisc_like.data.layout import Layout
from covdisc_like.data.measurement import Measurement
from covdisc_like.errors import InputError
from covdisc_like.io.cache import CacheFolder
from covdisc_like.io.measurements import read_measurement
from covdisc_like.io.paths import PathLike, resolve_path
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array, frozen_array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import even_ells
from covdisc_like.numerics.points import Points
from covdisc_like.numerics.power import Power
from covdisc_like.sample.matched_window import MatchedWindow, match_window
from covdisc_like.window.convolution import convolve
from covdisc_like.window.field import FieldWindow
from covdisc_like.window.window import Window

if TYPE_CHECKING:
    from covdisc_like.covariance.low_rank import ConnectedCovariance

# Wedges are summed from multipoles, by default up to this one.
WEDGE_ELL_MAX = 8


@dataclass(frozen=True, eq=False)
class Sample:
    """A galaxy sample: its data points, its window, and covariances of those same points.

    Make one with `read_sample`. Every vector and matrix that it returns has an entry for each of
    its `points`, ordered by multipole or wedge, then by bin.

    Attributes
    ----------
    layout : Layout
        The bins, the multipoles or wedges, and which of their points are used.
    survey : MatchedWindow
        The window or the periodic box, as the data's estimator sees it.
    measurement : Measurement or None
        The data as they were read, before the scale cuts.
    equations : str or None
        "paper" for the paper's equations, or None for the best that the window holds.
    cache : bool, str or Path
        The folder of cached kernels: True for the usual one, or False for none.
    """

    layout: Layout
    survey: MatchedWindow
    measurement: Measurement | None = None
    equations: str | None = None
    cache: CacheFolder = True

    def __len__(self) -> int:
        return len(self.layout)

    @property
    def points(self) -> Points:
        """The arrays `component` (ℓ, or the number of a wedge), `lower` and `upper`."""
        return self.layout.points

    @property
    def labels(self) -> list[str]:
        """The name of each multipole or wedge, such as "P0"."""
        return self.layout.labels

    @property
    def data(self) -> Array:
        """The measured values, without shot noise, in (Mpc/h)³."""
        if self.measurement is None:
            raise InputError("This needs `data`, the file of the measurement.")
        return self.measurement.values[self.layout.used]

    @property
    def k(self) -> Array:
        """Each point's effective wavenumber in h/Mpc; without data, the centre of its bin."""
        return np.broadcast_to(self._positions, self.layout.used.shape)[self.layout.used]

    @property
    def window(self) -> Window | FieldWindow | None:
        """The window, with the normalisation and the shot noise of the estimator."""
        return self.survey.for_convolution()

    def split(self, vector: ArrayLike) -> list[Array]:
        """Split a vector by multipole or wedge.

        Parameters
        ----------
        vector : array of shape (point,)
            A value for each point.

        Returns
        -------
        list of arrays
            One for each of the `labels`.
        """
        return self.layout.split(frozen_array(vector, "The vector", shape=(len(self),)))

    def cut(self, k_range: Sequence[float | None] | Mapping[Any, Any] | None) -> Self:
        """Apply further scale cuts.

        Parameters
        ----------
        k_range : (min, max), dict or None
            In h/Mpc, or in Mpc/h for ξ. A dict maps each multipole or wedge to its own range, as in
            `read_sample`.

        Returns
        -------
        Sample
            A new sample, with the points that are left.
        """
        return replace(self, layout=self.layout.within(k_range, self._positions))

    def convolve(self, power: Power, *, windowed: bool = True) -> Array:
        """What the estimator measures on average (section 2.1 of the paper).

        Parameters
        ----------
        power : Power
            The unconvolved multipoles without shot noise, in (Mpc/h)³.
        windowed : bool
            With False, the power is only averaged in the bins.

        Returns
        -------
        array of shape (point,)
            In (Mpc/h)³, or without unit for ξ.
        """
        grid = self.layout.power_grid()
        ells = grid.components
        if not grid.has_multipoles:
            ells = even_ells(max(WEDGE_ELL_MAX, power.ells[-1]))
        window = self.window if windowed else None
        return grid.from_multipoles(convolve(window, power, grid.bins, ells=ells), ells)

    def covariance(self, power: Power, *, diagonal: bool = False) -> Array:
        """The analytic disconnected covariance of the points.

        Parameters
        ----------
        power : Power
            The unconvolved multipoles, without shot noise.
        diagonal : bool
            Take the diagonal limit (section 2.1.1), which ignores the shape of the window.

        Returns
        -------
        array of shape (point, point)
            In (Mpc/h)⁶.
        """
        grid = self.layout.power_grid()
        power.check_covers(grid.bins)
        matrix = grid.cut_matrix(self.kernel(power.ells, diagonal=diagonal)(power))
        # A kernel of wedges gives this warning itself.
        return warn_unless_positive(matrix) if grid.has_multipoles else matrix

    def with_connected(
        self,
        covariance: ArrayLike,
        *,
        linear: LinearPower | None = None,
        b1: float | None = None,
        growth_rate: float | None = None,
        conventions: EstimatorConventions | None = None,
        trispectrum: bool | str = False,
        stored: "ConnectedCovariance | None" = None,
        power: Power | None = None,
    ) -> Array:
        """A disconnected covariance plus the analytic connected part, a stored one, or both.

        Parameters
        ----------
        covariance : array of shape (point, point)
            The disconnected part: in (Mpc/h)⁶, or without unit for ξ.
        linear : LinearPower, optional
            For the analytic part: the linear matter power at the sample's redshift.
        b1, growth_rate : float, optional
            For the analytic part: the linear bias and f.
        conventions : EstimatorConventions, optional
            Where the estimator takes its shot noise and its normalisation from.
        trispectrum : bool or str
            True or "damped" adds the tree-level trispectrum, as in `AnalyticConnected`.
        stored : ConnectedCovariance, optional
            A part that was fitted to mocks.
        power : Power, optional
            Only a correlation function needs it, to carry either part over from Fourier space.

        Returns
        -------
        array of shape (point, point)
            If the analytic part would make it indefinite, the directions in which that part is
            negative are dropped, with a warning.
        """
        from covdisc_like.connected.positive import positive_total
        from covdisc_like.sample.connected_parts import analytic_connected, connected_factors

        total = np.array(frozen_array(covariance, "The covariance", shape=(len(self), len(self))))
        if stored is not None:
            stored.check_use(with_analytic=linear is not None)
            factors, _ = connected_factors(self, stored)
            total += factors.T @ factors
        if linear is None and b1 is None and growth_rate is None:
            return total
        if linear is None or b1 is None or growth_rate is None:
            raise InputError("The analytic connected part needs linear, b1 and growth_rate.")
        part = analytic_connected(self, linear, conventions=conventions, trispectrum=trispectrum)
        connected = self.layout.power_grid().cut_matrix(part(b1=b1, growth_rate=growth_rate))
        return positive_total(total, connected)

    def read_covariance(
        self, path: PathLike, *, ells: Sequence[int] | None = None, bins: Bins | None = None
    ) -> Array:
        """The covariance of the points from a file, which is cut and merged to match them.

        Parameters
        ----------
        path : str or Path
            The matrix. It must cover every point.
        ells : sequence of int, optional
            Its multipoles, if it has no header and they are in doubt.
        bins : Bins, optional
            Its bins, likewise.

        Returns
        -------
        array of shape (point, point)
            In the unit of the file.
        """
        from covdisc_like.sample.covariance_files import matched_covariance
        from covdisc_like.sample.matrix_file import read_matrix_file

        return matched_covariance(self, read_matrix_file(path, ells=ells, bins=bins))

    def write_covariance(
        self, path: PathLike, covariance: ArrayLike, *, overwrite: bool = False
    ) -> None:
        """Write a covariance of the points, with a header that labels each row.

        Parameters
        ----------
        path : str or Path
            The file to write.
        covariance : array of shape (point, point)
            In the square of the unit of the data.
        overwrite : bool
            Whether to replace a file that exists.
        """
        from covdisc_like.sample.covariance_files import write_labelled

        matrix = frozen_array(covariance, "The covariance", shape=(len(self), len(self)))
        write_labelled(path, matrix, self.layout, overwrite=overwrite)

    def kernel(self, power_ells: Sequence[int], *, diagonal: bool = False) -> CovarianceKernel:
        """The kernel of the disconnected covariance, for the grid `layout.trimmed()`.

        Parameters
        ----------
        power_ells : sequence of int
            The multipoles of the unconvolved power that enter.
        diagonal : bool
            Take the diagonal limit, which ignores the shape of the window.

        Returns
        -------
        MultipoleCovariance, WedgeCovariance or DiagonalCovariance
            Its matrices have every used multipole or wedge in every used bin. `covariance` cuts
            them to the points.

        :meta private:
        """
        grid, window = self.layout.power_grid(), self.survey.for_kernel()
        angles: dict[str, Any] = {"mu_edges": grid.mu_edges}
        if grid.has_multipoles:
            angles = {"ells": grid.components}
        if window is None:
            if grid.ell_max is not None:
                raise InputError("A periodic box has sharp wedges only. Remove `ell_max`.")
            return DiagonalCovariance(
                *self.survey.box(), grid.bins, power_ells=power_ells, **angles
            )
        options: dict[str, Any] = {
            "power_ells": power_ells,
            "equations": self.equations,
            "cache": self.cache,
        }
        options |= angles
        if diagonal:
            return DiagonalCovariance.of_window(window, grid.bins, **options)
        if grid.has_multipoles:
            return MultipoleCovariance(window, grid.bins, **options)
        from covdisc_like.covariance.wedges import WedgeCovariance

        return WedgeCovariance(window, grid.bins, ell_max=grid.ell_max, **options)

    @property
    def _positions(self) -> Array:
        return self.layout.bins.centres if self.measurement is None else self.measurement.k_eff


def read_sample(
    data: PathLike | None = None,
    window: PathLike | Iterable[PathLike] | None = None,
    *,
    k_range: Sequence[float | None] | Mapping[Any, Any] | None = None,
    bins: Bins | None = None,
    rebin: int = 1,
    ells: Sequence[int] | None = None,
    mu_edges: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    subtract_shot_noise: bool | None = None,
    normalisation: float | None = None,
    shot_noise: float | None = None,
    rescaled: bool | float | None = None,
    volume: float | None = None,
    approximate_window: bool = False,
    one_shape: bool = False,
    equations: str | None = None,
    cache: CacheFolder = True,
) -> Sample:
    """Read a sample's data and window, and match the window to the data's estimator.

    Parameters
    ----------
    data : str or Path, optional
        The measurement. Without one, `bins` and `ells` or `mu_edges` say what the points are.
    window : str, Path or a list of them, optional
        A window table, or several that add up. None for window-free data or a periodic box.
    k_range : (min, max) or dict, optional
        Scale cuts in h/Mpc: (min, max), or a mapping from each multipole or wedge to its own. None
        leaves an end open.
    bins : Bins, optional
        The edges in h/Mpc, if the file does not determine them, or if there is no file.
    rebin : int
        Merge this many neighbouring bins.
    ells : sequence of int, optional
        The multipoles to take, or those of unlabelled columns, as in `read_measurement`.
    mu_edges : array of shape (wedge + 1,), optional
        Say that the values are wedges with these edges.
    names : sequence of str, optional
        A name for every column of the data, in order.
    subtract_shot_noise : bool, optional
        By default it is subtracted where the format or the header says that it is still in.
    normalisation, shot_noise : float, optional
        The estimator's W0, and its shot noise in (Mpc/h)³. By default they are those of the data's
        header, or else of the window.
    rescaled : bool or float, optional
        The data were afterwards multiplied by this factor, to suit a window that starts at 1. True
        takes the factor from the window.
    volume : float, optional
        Of a periodic box, or the effective volume for `approximate_window`, in (Mpc/h)³.
    approximate_window : bool
        Accept a rough covariance from a published window that holds the field window only.
    one_shape : bool
        Give the three covariance windows one shape, as `one_shape` does.
    equations : str, optional
        "paper" for the flat-sky equations, even if the window holds the curved-sky counts.
    cache : bool, str or Path
        The folder of cached kernels: True for the usual one, False for none.

    Returns
    -------
    Sample
        The points within the scale cuts, with their window.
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
            shot_noise=shot_noise,
            subtract_shot_noise=subtract_shot_noise,
        )
        layout = Layout.of(measurement.bins, ells=measurement.ells, mu_edges=measurement.mu_edges)
    elif bins is None:
        raise InputError("A sample needs `data`, or else its `bins`.")
    elif rebin != 1 or names is not None or subtract_shot_noise is not None:
        raise InputError("`rebin`, `names` and `subtract_shot_noise` need `data`.")
    else:
        layout = Layout.of(bins, ells=ells, mu_edges=mu_edges)
    survey = match_window(
        window,
        measurement,
        normalisation=normalisation,
        shot_noise=shot_noise,
        rescaled=rescaled,
        volume=volume,
        approximate_window=approximate_window,
        one_shape=one_shape,
    )
    return Sample(layout, survey, measurement, equations, cache).cut(k_range)
