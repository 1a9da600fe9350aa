"""What is measured, as a linear transform of the model's unconvolved P_ℓ(k)."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from covdisc_like.data.layout import Layout
from covdisc_like.data.measurement import Measurement
from covdisc_like.io.cache import CacheFolder
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.power import Power
from covdisc_like.numerics.spline import spline_matrix
from covdisc_like.sample.matched_window import MatchedWindow

if TYPE_CHECKING:
    from covdisc_like.covariance.low_rank import ConnectedCovariance

# Takes a connected part's matrix, of multipoles in bins of k, to that of a sample's grid.
Carrier = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Response:
    """A model's power at `ells` × `k`, flattened, times `matrix` is the model of the points.

    On the way, `to_longer_k` continues the model to the wavenumbers `longer_k`.
    """

    k: Array
    ells: tuple[int, ...]
    matrix: Array
    longer_k: Array
    to_longer_k: Array

    def as_power(self, values: Array) -> Power:
        """A model's values as a table that, like the continued model, ends at its last k."""
        k = np.insert(self.longer_k, -1, self.longer_k[-1] * (1 - 1e-4))
        return Power(k, values @ (spline_matrix(self.longer_k, k) @ self.to_longer_k).T, self.ells)


@dataclass(frozen=True, eq=False)
class Transform(ABC):
    """All that differs between a power spectrum and a correlation function.

    Its covariances are for the `grid`, which the scale cuts may still have to cut to the points.
    """

    layout: Layout
    survey: MatchedWindow
    measurement: Measurement | None
    equations: str | None
    cache: CacheFolder

    @cached_property
    def grid(self) -> Layout:
        return self.layout.trimmed()

    def response(self, ells: tuple[int, ...], k_limit: float, *, is_steep: bool) -> Response:
        """For a model that ends at `k_limit`. One that `is_steep` may diverge at k = 0."""
        k, longer, to_longer = self.model_grid(k_limit, is_steep=is_steep)
        k.flags.writeable = False  # it is handed to users' own functions
        rows = (self.matrix(longer, ells) @ to_longer).reshape(len(self.layout), -1)
        return Response(k, ells, rows.T.copy(), longer, to_longer)

    @abstractmethod
    def model_grid(self, k_limit: float, *, is_steep: bool) -> tuple[Array, Array, Array]:
        """The `k`, `longer_k` and `to_longer_k` of a `Response`."""

    @abstractmethod
    def matrix(self, k: Array, ells: Sequence[int]) -> Array:
        """The transform (point, ell, k) of a cubic spline through `k`."""

    @abstractmethod
    def convolve(self, power: Power, *, windowed: bool) -> Array:
        """The transform of a table."""

    @abstractmethod
    def check_covers(self, power: Power, k_limit: float) -> None:
        """Refuse a table that cannot stand in for a model that ends at `k_limit`."""

    @abstractmethod
    def smooth_shapes(self, k: Array, ells: Sequence[int]) -> tuple[list[Array], Array | float]:
        """For each multipole, the shapes (shape, k) that the data can fix; and the data's size."""

    @abstractmethod
    def covariance(self, power: Power, *, diagonal: bool) -> Array:
        """The disconnected covariance of a table."""

    @abstractmethod
    def kernel_on(self, k: Array, ells: tuple[int, ...], *, diagonal: bool) -> Any:
        """The same as a fast function of the power (ell, k), which also has `for_refreshes`."""

    @abstractmethod
    def analytic_part(self, linear: LinearPower, power: Power | None, **options: Any) -> Any:
        """What acts as `AnalyticConnected` does. The `options` are those of `with_connected`."""

    @abstractmethod
    def stored_part(
        self, part: "ConnectedCovariance", power: Power | None
    ) -> "tuple[ConnectedCovariance, Carrier]":
        """As much of a stored part as is needed, and what carries its matrix over."""
