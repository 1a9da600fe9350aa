"""The windows of several tracers, for cross spectra and the covariances between them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import combinations_with_replacement
from typing import Any, Self, TypeAlias

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array, frozen_array, frozen_grid
from covdisc_like.numerics.legendre import even_ells
from covdisc_like.window.field import FieldWindow
from covdisc_like.window.plane import AngularWindow, PlaneWindow, ProjectedWindow
from covdisc_like.window.window import TABLES, Window

TracerPair: TypeAlias = tuple[str, str]

PLANE_WINDOWS: dict[str, type[PlaneWindow]] = {
    kind.geometry: kind for kind in (AngularWindow, ProjectedWindow)
}
GEOMETRIES = ("3d", *PLANE_WINDOWS)


def checked_names(names: Sequence[str]) -> tuple[str, ...]:
    """Return tracer names as a tuple, if they are distinct words."""
    for name in names:
        if not (isinstance(name, str) and re.fullmatch(r"[A-Za-z][A-Za-z0-9_]*", name)):
            raise InputError(
                f"The tracer name {name!r} must be a letter followed by letters, digits or '_'."
            )
    if not names or len(set(names)) < len(names):
        raise InputError(f"Tracers need distinct names, but are called {list(names)}.")
    return tuple(names)


@dataclass(frozen=True, eq=False)
class TracerWindows:
    """The pair correlations of every tracer's window with every other's (section 2.4.1).

    The windows are W^a = n̄_a w_a, 𝒲^ab = W^a W^b and 𝒮^ab = (1 + α δ_ab) n̄_ab w_a w_b, where
    n̄_ab is the density of objects that both samples hold. Units are those of `Window`.

    Parameters
    ----------
    names : tuple of str
        The tracers.
    s : array of shape (s,)
        The separations, in Mpc/h, or in radians on the sky.
    field : array of shape (tracer, tracer, ell, s)
        W^a ⋆ W^b.
    signal, cross, noise : array of shape (pair, pair, ell, s)
        𝒲^ab ⋆ 𝒲^cd, 𝒲^ab ⋆ 𝒮^cd and 𝒮^ab ⋆ 𝒮^cd, in the order of `pairs`.
    w0, s0 : array of shape (tracer, tracer)
        ∫𝒲^ab and ∫𝒮^ab.
    geometry : str
        "3d"; or "angular" or "projected", with one row on the ell axis, which then has the meaning
        that `AngularWindow` or `ProjectedWindow` gives it.
    """

    names: tuple[str, ...]
    s: Array
    field: Array
    signal: Array
    cross: Array
    noise: Array
    w0: Array
    s0: Array
    geometry: str = "3d"

    def __post_init__(self) -> None:
        if self.geometry not in GEOMETRIES:
            raise InputError(f"The geometry {self.geometry!r} is none of {', '.join(GEOMETRIES)}.")
        object.__setattr__(self, "names", checked_names(self.names))
        object.__setattr__(self, "s", frozen_grid(self.s, "The windows' s"))
        n_tracers, n_pairs = len(self.names), len(self.pairs)
        n_ells = np.shape(self.field)[2] if self.geometry == "3d" and np.ndim(self.field) > 2 else 1
        for name in TABLES:
            size = n_tracers if name == "field" else n_pairs
            shape = (size, size, n_ells, self.s.size)
            table = frozen_array(getattr(self, name), f"The {name} windows", shape=shape)
            object.__setattr__(self, name, table)
        for name in ("w0", "s0"):
            sums = frozen_array(getattr(self, name), name.upper(), shape=(n_tracers, n_tracers))
            object.__setattr__(self, name, sums)
        if (self.w0.diagonal() <= 0).any() or (self.s0.diagonal() < 0).any():
            raise InputError("Each tracer's window needs W0 > 0 and S0 >= 0.")

    @property
    def ells(self) -> tuple[int, ...]:
        """The multipoles that the tables hold."""
        return even_ells(2 * self.field.shape[2] - 2)

    @property
    def pairs(self) -> tuple[TracerPair, ...]:
        """aa, ab, ..., bb, ...: the order of the first two axes of `signal`, `cross`, `noise`."""
        return tuple(combinations_with_replacement(self.names, 2))

    def index(self, name: str) -> int:
        """Find a tracer. One that the windows lack is refused.

        Parameters
        ----------
        name : str
            The tracer.

        Returns
        -------
        int
            Its place in `names`, and on the tracer axes.
        """
        if name not in self.names:
            raise InputError(f"The windows hold the tracers {', '.join(self.names)}, not {name!r}.")
        return self.names.index(name)

    def pair_index(self, a: str, b: str) -> int:
        """Find a pair of tracers.

        Parameters
        ----------
        a, b : str
            Their names, in either order.

        Returns
        -------
        int
            Its place in `pairs`, and on the pair axes.
        """
        first, second = sorted((a, b), key=self.index)
        return self.pairs.index((first, second))

    def window(self, a: str, b: str | None = None) -> Window | PlaneWindow:
        """The window of one tracer; with `b`, the one that convolves and normalises P^ab.

        Its covariance tables are Q^{ab,ab}, which is only one of the two terms for a ≠ b.

        Parameters
        ----------
        a : str
            The tracer's name.
        b : str, optional
            That of a second tracer, for a cross spectrum.

        Returns
        -------
        Window, AngularWindow or ProjectedWindow
            The kind that `geometry` says.
        """
        b = a if b is None else b
        i, j, pair = self.index(a), self.index(b), self.pair_index(a, b)
        if self.w0[i, j] <= 0:
            raise InputError(f"{a} and {b} do not overlap, so they have no cross spectrum.")
        tables = {name: getattr(self, name)[pair, pair] for name in TABLES[1:]}
        sums = float(self.w0[i, j]), float(self.s0[i, j])
        window = Window(s=self.s, field=self.field[i, j], w0=sums[0], s0=sums[1], **tables)
        if self.geometry == "3d":
            return window
        return PLANE_WINDOWS[self.geometry].from_monopoles(window)

    def __add__(self, other: Self) -> Self:
        """The windows of two regions measured as one sample, without pairs that join them.

        Parameters
        ----------
        other : TracerWindows
            The other region's windows, with the same tracers and geometry.

        Returns
        -------
        TracerWindows
            The sum, with the multipoles that both have.
        """
        if not isinstance(other, TracerWindows):
            return NotImplemented
        if (self.names, self.geometry) != (other.names, other.geometry):
            raise InputError(
                f"{self.geometry} windows of {', '.join(self.names)} cannot be added to "
                f"{other.geometry} windows of {', '.join(other.names)}."
            )
        n_ells = min(len(self.ells), len(other.ells))
        tables: dict[str, Any] = {}
        for name in TABLES:
            parts = [getattr(windows, name)[:, :, :n_ells] for windows in (self, other)]
            total = _stacked(self.s, parts[0]) + _stacked(other.s, parts[1])
            tables[name] = total.field.reshape(*parts[0].shape[:3], -1)
        return replace(self, s=total.s, w0=self.w0 + other.w0, s0=self.s0 + other.s0, **tables)


AnyWindow: TypeAlias = Window | PlaneWindow | TracerWindows


def _stacked(s: Array, table: Array) -> Window:
    """Any table as the rows of a `Window`, which knows how to add tables on different grids."""
    rows = table.reshape(-1, s.size)
    return Window(s, rows, rows, rows, rows, w0=1.0, s0=0.0)


def as_tracer_windows(window: AnyWindow, *geometries: str) -> TracerWindows:
    """The window as that of one or more tracers, if it has one of these geometries."""
    if isinstance(window, FieldWindow):
        raise InputError(
            "A published field window serves the convolution but not the covariance. Measure a "
            "full one with `covdisc window`, or accept a rough one from `approximate_window`."
        )
    if not isinstance(window, AnyWindow):
        raise InputError(f"Expected a window, but got a {type(window).__name__}.")
    geometry = "3d" if isinstance(window, Window) else window.geometry
    if geometry not in geometries:
        raise InputError(
            f"This statistic needs a window with the geometry {' or '.join(geometries)}, not "
            f"{geometry}. Measure one with: covdisc window --geometry {geometries[0]}"
        )
    if isinstance(window, TracerWindows):
        return window
    tables = {name: np.atleast_2d(getattr(window, name))[None, None] for name in TABLES}
    w0, s0 = np.array([[window.w0]]), np.array([[window.s0]])
    return TracerWindows(("tracer",), window.s, w0=w0, s0=s0, geometry=geometry, **tables)
