"""The value in which a sample's data, its window and its covariances meet.

What a plain chain does not need is imported by the method that does, to keep its start short.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.connected.conventions import EstimatorConventions
from covdisc_like.data.layout import POWER, XI, Layout
from covdisc_like.data.measurement import Measurement
from covdisc_like.errors import InputError
from covdisc_like.io.cache import CacheFolder
from covdisc_like.io.paths import PathLike
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array, frozen_array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.points import Points
from covdisc_like.numerics.power import Power
from covdisc_like.sample.matched_window import MatchedWindow
from covdisc_like.sample.power_transform import PowerTransform
from covdisc_like.sample.transform import Transform
from covdisc_like.window.field import FieldWindow
from covdisc_like.window.window import Window

if TYPE_CHECKING:
    from covdisc_like.covariance.low_rank import ConnectedCovariance
    from covdisc_like.sample.matrix_file import MatrixFile


@dataclass(frozen=True, eq=False)
class Sample:
    """A galaxy sample: its data points, its window, and covariances of those same points.

    Make one with `read_sample` or `read_xi_sample`. Every vector and matrix that it returns has an
    entry for each of its `points`, ordered by multipole or wedge, then by bin.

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
    given_covariance : MatrixFile or None
        The matrix that came with the data, and the number of mocks behind it.
    """

    layout: Layout
    survey: MatchedWindow
    measurement: Measurement | None = None
    equations: str | None = None
    cache: CacheFolder = True
    given_covariance: "MatrixFile | None" = None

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
        """The measured values, without shot noise: in (Mpc/h)³, or without unit for ξ."""
        if self.measurement is None:
            raise InputError("This needs `data`, the file of the measurement.")
        return self.measurement.values[self.layout.used]

    @property
    def k(self) -> Array:
        """Each point's effective k in h/Mpc, or s in Mpc/h; without data, its bin's centre."""
        return np.broadcast_to(self._positions, self.layout.used.shape)[self.layout.used]

    @property
    def window(self) -> Window | FieldWindow | None:
        """The window, with the normalisation and the shot noise of the estimator."""
        return self.survey.for_convolution()

    @property
    def area_factor(self) -> float:
        """The area that the data cover over that of the window."""
        return self.survey.area_factor

    @cached_property
    def transform(self) -> Transform:
        """What takes the unconvolved power to the points.

        :meta private:
        """
        parts = self.layout, self.survey, self.measurement, self.equations, self.cache
        if self.layout.quantity == XI:
            from covdisc_like.sample.xi_transform import XiTransform

            return XiTransform(*parts)
        if self.layout.quantity != POWER:
            statistic = self.layout.statistic
            raise InputError(f"The covariance is for {statistic}, so `power` does not apply.")
        return PowerTransform(*parts)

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
        return self.transform.convolve(power, windowed=windowed)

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
            In (Mpc/h)⁶, or without unit for ξ.
        """
        matrix = self.transform.covariance(power, diagonal=diagonal)
        return self.transform.grid.cut_matrix(matrix) / self.area_factor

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
            Where the estimator takes its shot noise and its normalisation from. By default, as the
            data's file implies.
        trispectrum : bool or str
            True, "damped" or "response" adds the trispectrum, as in `AnalyticConnected`.
        stored : ConnectedCovariance, optional
            A part that was fitted to mocks.
        power : Power, optional
            Only a correlation function needs it, to carry either part over from Fourier space.

        Returns
        -------
        array of shape (point, point)
            If a part would make it indefinite or nearly singular, the directions in which that part
            is negative are dropped, with a warning.
        """
        from covdisc_like.connected.positive import positive_total

        total = np.array(frozen_array(covariance, "The covariance", shape=(len(self), len(self))))
        is_analytic = not (linear is None and b1 is None and growth_rate is None)
        if stored is not None:
            stored.check_use(with_analytic=is_analytic)
            stored, carry = self.transform.stored_part(stored, power)
            total = positive_total(total, self.transform.grid.cut_matrix(carry(stored.matrix)))
        if not is_analytic:
            return total
        if linear is None or b1 is None or growth_rate is None:
            raise InputError("The analytic connected part needs linear, b1 and growth_rate.")
        theory = {"b1": b1, "growth_rate": growth_rate}
        part = self.transform.analytic_part(
            linear, power, conventions=conventions, trispectrum=trispectrum, **theory
        )
        connected = self.transform.grid.cut_matrix(part(**theory)) / self.area_factor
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
        from covdisc_like.sample.matching import matched_covariance
        from covdisc_like.sample.matrix_file import read_matrix_file

        file = read_matrix_file(path, ells=ells, bins=bins)
        return matched_covariance(file, self.layout, self.measurement)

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
        from covdisc_like.io.covariances import ROW_KEYS, write_covariance
        from covdisc_like.sample.matrix_file import DATA_BIN_KEYS

        matrix = frozen_array(covariance, "The covariance", shape=(len(self), len(self)))
        layout = self.layout
        header: dict[str, object] = {"statistic": layout.statistic}
        header.update(zip(ROW_KEYS, layout.points, strict=True))
        header.update(zip(DATA_BIN_KEYS, (layout.bins.lower, layout.bins.upper), strict=True))
        write_covariance(path, matrix, mu_edges=layout.mu_edges, header=header, overwrite=overwrite)

    @property
    def _positions(self) -> Array:
        return self.layout.bins.centres if self.measurement is None else self.measurement.k_eff
