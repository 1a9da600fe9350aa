"""The files of `covdisc plot`, read when needed and cut to the points that they all cover."""

import argparse
import logging
from functools import cached_property
from typing import Any

import numpy as np

from covdisc_like.cli.data_options import data_options
from covdisc_like.covariance.diagonal import DiagonalCovariance
from covdisc_like.covariance.multipoles import MultipoleCovariance
from covdisc_like.covariance.wedges import WedgeCovariance
from covdisc_like.errors import InputError
from covdisc_like.io.covariances import StoredCovariance, read_covariance
from covdisc_like.io.formats.field_window import is_field_window, read_field_window
from covdisc_like.io.measurements import read_measurement
from covdisc_like.io.mocks import read_mocks
from covdisc_like.io.stored.power import read_power
from covdisc_like.io.stored.window import read_window
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.filters import checked_mu_edges
from covdisc_like.numerics.legendre import checked_ells, even_ells, wedge_means
from covdisc_like.numerics.points import Points
from covdisc_like.numerics.power import Power
from covdisc_like.plots.style import K_LABEL, S_LABEL
from covdisc_like.sample.measurement import Measurement
from covdisc_like.window.convolution import convolve
from covdisc_like.window.field import FieldWindow
from covdisc_like.window.window import Window

log = logging.getLogger(__name__)

# A window gives a wedge multipoles beyond those of the power.
_WEDGE_ELLS = even_ells(12)
_HIGHEST_K = 20.0  # bins that reach further are separations
_ANGULAR_LABELS = {"angular-power": r"$\ell$", "angular-correlation": r"$\theta$ [deg]"}


class PlotInputs:
    """The bins and components are the data's, or else the options', or else a matrix's own."""

    def __init__(self, args: argparse.Namespace) -> None:
        self._args = args
        self._options = data_options(args)
        self.data: Measurement | None = args.data and read_measurement(args.data, **self._options)
        self.power: Power | None = args.power and read_power(args.power)
        self._stored: StoredCovariance | None = args.covariance and read_covariance(args.covariance)
        self._sampled: StoredCovariance | None = None
        self.n_mocks: int | None = args.n_mocks
        if args.mock_covariance:
            self._sampled = read_covariance(args.mock_covariance)
        elif args.mocks:
            mocks = read_mocks(args.mocks, bins=self._options.get("bins"), rebin=args.rebin)
            self._sampled = StoredCovariance(mocks.covariance, mocks.bins, mocks.ells)
            self.n_mocks = len(mocks)
        self._matrices = [matrix for matrix in (self._stored, self._sampled) if matrix]
        self._statistic = (self._stored and self._stored.statistic) or "power"
        if (self.data or self.power) and not self._statistic.startswith("power"):
            raise InputError(
                f"{args.covariance} is for {self._statistic}, so --data and --power do not apply."
            )

    @cached_property
    def field_window(self) -> Window | FieldWindow | None:
        paths = self._args.window
        if paths and len(paths) == 1 and is_field_window(paths[0]):
            return read_field_window(paths[0], normalisation=self._estimator("normalisation"))
        return self._window

    @cached_property
    def covariance(self) -> Array:
        if self._stored is not None:
            return self._cut(self._stored)
        if self._window is None or self.power is None:
            raise InputError("This figure needs --covariance, or --window and --power.")
        kind = MultipoleCovariance if self._mu_edges is None else WedgeCovariance
        matrix = kind(self._window, self._bins, **self._kernel_options)(self.power)
        return matrix[np.ix_(self._shown, self._shown)]

    @cached_property
    def mocks(self) -> Array | None:
        return None if self._sampled is None else self._cut(self._sampled)

    def diagonal_limit(self) -> Array | None:
        window = self.field_window
        if not isinstance(window, Window) or self.power is None:
            return None
        options = self._kernel_options
        kernel = DiagonalCovariance(window.volumes, window.shot_noise, self._bins, **options)
        return kernel(self.power)[np.ix_(self._shown, self._shown)]

    def model(self, window: Window | FieldWindow | None) -> Array:
        """The power in every bin of every component, seen through a window."""
        assert self.power is not None
        if self._mu_edges is None:
            return convolve(window, self.power, self._bins, ells=self._components)
        multipoles = convolve(window, self.power, self._bins, ells=_WEDGE_ELLS)
        return wedge_means(self._mu_edges, _WEDGE_ELLS) @ multipoles

    def split(self, values: Array) -> list[Array]:
        """The points that are shown, for each component, from a value for every point."""
        shown = self._shown.reshape(len(self._components), -1)
        rows = values.reshape(shown.shape)
        return [row[chosen] for row, chosen in zip(rows, shown, strict=True) if chosen.any()]

    @property
    def k(self) -> list[Array]:
        return self.split(np.tile(self._bins.centres, len(self._components)))

    @property
    def labels(self) -> list[str]:
        components = np.unique(self._points.component[self._shown])
        if self._blocks:
            return [f"block {index + 1}" for index in components]
        if (mu := self._mu_edges) is not None:
            return [rf"${mu[i]:.2g}<\mu<{mu[i + 1]:.2g}$" for i in components]
        return [f"{'P' if self.x_label == K_LABEL else 'xi'}{ell}" for ell in components]

    @property
    def x_label(self) -> str:
        if self._statistic in _ANGULAR_LABELS:
            return _ANGULAR_LABELS[self._statistic]
        return S_LABEL if self._bins.upper[-1] > _HIGHEST_K else K_LABEL

    @property
    def _blocks(self) -> int:
        """The number of blocks in a matrix that holds more than one set of multipoles or wedges."""
        stored = self._stored
        if stored is None or stored.bins is None or stored.points or self._statistic == "power":
            return 0
        return len(stored.matrix) // len(stored.bins)

    def _estimator(self, name: str) -> float | None:
        given = getattr(self._args, name)
        return getattr(self.data, name, None) if given is None else given

    @cached_property
    def _window(self) -> Window | None:
        if not self._args.window:
            return None
        return read_window(self._args.window).for_estimator(
            normalisation=self._estimator("normalisation"), shot_noise=self._estimator("shot_noise")
        )

    @cached_property
    def _bins(self) -> Bins:
        if self.data is not None:
            return self.data.bins
        if "bins" in self._options:
            return self._options["bins"]
        for matrix in self._matrices:
            if matrix.bins is not None:
                return matrix.bins
            if (points := matrix.points) is not None:
                return Bins(*np.unique(np.column_stack(points[1:]), axis=0).T)
        raise InputError("No file states the bins. Give --k-edges or --data.")

    @cached_property
    def _mu_edges(self) -> Array | None:
        sources: list[Any] = [self.data] if self.data else [self._args, *self._matrices]
        stated = [source.mu_edges for source in sources if source.mu_edges is not None]
        return checked_mu_edges(stated[0]) if stated else None

    @cached_property
    def _components(self) -> tuple[int, ...]:
        if self._blocks:
            return tuple(range(self._blocks))
        if self._mu_edges is not None:
            return tuple(range(len(self._mu_edges) - 1))
        if self.data is not None:
            return self.data.ells
        stated = [matrix.points.component for matrix in self._matrices if matrix.points]
        held = [ell for ell in np.unique(stated[0]) if ell % 2 == 0] if stated else (0, 2, 4)
        return checked_ells(self._args.ells or held, "--ells")

    @property
    def _kernel_options(self) -> dict[str, Any]:
        assert self.power is not None
        wedges = self._mu_edges is not None
        components = {"mu_edges": self._mu_edges} if wedges else {"ells": self._components}
        return {"power_ells": self.power.ells, **components}

    @cached_property
    def _points(self) -> Points:
        return Points.grid(self._components, self._bins)

    @cached_property
    def _shown(self) -> np.ndarray:
        low, high = self._args.k_range or (0, np.inf)
        centres = (self._points.lower + self._points.upper) / 2
        wanted = (centres >= low) & (centres <= high)
        shown = wanted.copy()
        for matrix in self._matrices:
            shown &= self._rows(matrix) >= 0
        if not shown.any():
            raise InputError("No bin is in every file and inside --k-range.")
        if shown.sum() < wanted.sum():
            log.info(f"Showing the {shown.sum()} of {wanted.sum()} points that every file has.")
        return shown

    def _cut(self, stored: StoredCovariance) -> Array:
        rows = self._rows(stored)[self._shown]
        return stored.matrix[np.ix_(rows, rows)]

    def _rows(self, stored: StoredCovariance) -> np.ndarray:
        """For each point, its row in a matrix, or -1."""
        if stored.points is not None:
            own, wanted = (() if mu is None else mu for mu in (stored.mu_edges, self._mu_edges))
            if len(own) != len(wanted) or not np.allclose(own, wanted, atol=1e-3):
                raise InputError("The files do not all hold the same wedges, or all multipoles.")
            return stored.points.locate(self._points)
        if stored.bins is not None and not np.array_equal(
            stored.bins.locate(self._bins), np.arange(len(stored.bins))
        ):
            raise InputError("A matrix is for other bins. Leave out --k-edges, and use --k-range.")
        # A bare matrix holds P0, P2, ... or the wedges, in all the bins of the data's file.
        size = len(stored.matrix)
        kept = self.data.kept if self.data else np.full(len(self._bins), True)
        kept = kept if size % len(kept) == 0 else kept[kept]
        blocks = np.array(self._components) // (
            2 if self._mu_edges is None and not self._blocks else 1
        )
        count, rest = divmod(size, len(kept))
        if rest or count > max(blocks[-1] + 1, 3):
            raise InputError(
                f"A matrix has {size} rows and no header that describes them, and that does not "
                f"fit {len(blocks)} components in {len(self._bins)} bins. Give its own --k-edges."
            )
        rows = (blocks[:, None] * len(kept) + np.flatnonzero(kept)).ravel()
        return np.where(rows < size, rows, -1)
