"""A user's own window matrix, which takes the place of our convolution."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.errors import InputError
from covdisc_like.io.covariances import header_bins, header_ells, read_matrix
from covdisc_like.io.files import container, naming, read_npy
from covdisc_like.io.lsstypes import observed_layout, open_tree, read_poles, real_array, tree_kind
from covdisc_like.io.paths import PathLike, resolve_path
from covdisc_like.io.text.table import Table, read_table
from covdisc_like.numerics.arrays import Array, frozen_array, frozen_grid
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import even_ells
from covdisc_like.sample.measurement import Measurement

log = logging.getLogger(__name__)

# Beutler & McDonald (2021): ℓ = 0 ... 4 in 40 observed and 400 theory bins, up to k = 0.4.
BEUTLER_W, BEUTLER_M = (200, 2000), (2000, 1200)
_BEUTLER_ELLS = (0, 1, 2, 3, 4)
_SAME_EDGE = 2e-3


@dataclass(frozen=True, eq=False)
class WindowMatrix:
    """Observed = Σ `matrix` · P, with shape (ell, bin, theory ell, k) and P at `k`.

    A bare matrix may not say what its rows are. Then `bins` is None, and `ells` may be empty, with
    all the rows on the second axis, until `aligned` settles them against the data.
    """

    k: Array
    theory_ells: tuple[int, ...]
    matrix: Array
    ells: tuple[int, ...] = ()
    bins: Bins | None = None
    modes: Array | None = None
    format: str = "matrix"
    source: str = "The window matrix"

    def aligned(self, measurement: Measurement) -> Self:
        """The matrix for exactly the measurement's multipoles and bins.

        Rows are selected, and narrower bins are merged by mode count. Anything else is refused.
        """
        with naming(self.source):
            if not measurement.ells:
                raise InputError("It gives multipoles, but the data are wedges.")
            ells, matrix = self._by_multipole(measurement)
            for ell in sorted(set(measurement.ells) - set(ells)):
                raise InputError(f"It has no rows for P{ell}, only for ell = {list(ells)}.")
            rows = self._selection(measurement, matrix.shape[1])
            matrix = np.tensordot(
                rows, matrix[[ells.index(ell) for ell in measurement.ells]], (1, 1)
            )
            result = replace(
                self,
                matrix=np.ascontiguousarray(matrix.swapaxes(0, 1)),
                ells=measurement.ells,
                bins=measurement.bins,
                modes=measurement.modes,
            )
            result._check_response(measurement.bins)
        return result

    def _by_multipole(self, measurement: Measurement) -> tuple[tuple[int, ...], Array]:
        if self.ells:
            return self.ells, self.matrix
        n_rows = self.matrix.shape[1]
        for n_bins in (
            [len(self.bins)] if self.bins else [len(measurement.kept), len(measurement.bins)]
        ):
            count, rest = divmod(n_rows, n_bins)
            if not rest and (count == len(measurement.ells) or count <= 3):
                ells = (
                    measurement.ells if count == len(measurement.ells) else even_ells(2 * count - 2)
                )
                return ells, self.matrix.reshape(count, n_bins, *self.matrix.shape[2:])
        raise InputError(
            f"It has {n_rows} rows, but the data have {len(measurement.ells)} multipoles in "
            f"{len(measurement.bins)} bins. State its rows in the header, as in '# ells = 0 2 4' "
            "and '# k_edges = 0 0.4 0.005'."
        )

    def _selection(self, measurement: Measurement, n_bins: int) -> Array:
        """The weight of each of the matrix's bins in each of the data's."""
        wanted = measurement.bins
        if self.bins is None:
            if n_bins not in (len(wanted), len(measurement.kept)):
                raise InputError(f"It has {n_bins} bins, but the data have {len(wanted)}.")
            return np.eye(n_bins)[slice(None) if n_bins == len(wanted) else measurement.kept]
        own = self.bins
        inside = (own.centres > wanted.lower[:, None]) & (own.centres < wanted.upper[:, None])
        for lower, upper, members in zip(wanted.lower, wanted.upper, inside, strict=True):
            slack = _SAME_EDGE * (upper - lower)
            if not members.any() or (
                abs(own.lower[members][0] - lower) + abs(own.upper[members][-1] - upper) > slack
                or own.widths[members].sum() < upper - lower - slack
            ):
                raise InputError(
                    f"The data's bin {lower:g} to {upper:g} cannot be made from its bins, which "
                    f"are {np.median(own.widths):g} wide from {own.lower[0]:g} to "
                    f"{own.upper[-1]:g}. Rebin the data (rebin, k_edges) to match."
                )
        weights = inside * (own.volumes() if self.modes is None else self.modes)
        if not (weights.sum(axis=1) > 0).all():
            raise InputError("A bin that holds data is empty in the matrix.")
        return weights / weights.sum(axis=1, keepdims=True)

    def _check_response(self, bins: Bins) -> None:
        """Each bin of P0 must respond most to the P0 at its own k, and by about 1 in all."""
        if self.ells[0] != 0 or self.theory_ells[0] != 0:
            return
        response = self.matrix[0, :, 0]
        # A union of grids has points that P0 does not use.
        used = response.any(axis=0)
        if used.sum() < 2:
            raise InputError("Its rows for P0 do not depend on the theory's P0.")
        k, response = self.k[used], response[:, used]
        spacing = np.gradient(k)
        peaks = (response / spacing).argmax(axis=1)
        astray = np.abs(k[peaks] - bins.centres) > bins.widths * 0.75 + spacing[peaks]
        if astray.mean() > 0.5:
            row = np.flatnonzero(astray)[astray.sum() // 2]
            raise InputError(
                f"The row for the data at k = {bins.centres[row]:g} responds most to the theory at "
                f"k = {k[peaks[row]]:g}. Check its k grid, its bins and its multipoles."
            )
        total = np.median(response.sum(axis=1))
        if not 0.7 < total < 1.2:
            log.warning(
                f"{self.source} turns a constant P0 of 1 into {total:.3g}. Its normalisation "
                "disagrees with the data's, or it lacks the integration weights in k."
            )


def read_window_matrix(
    path: PathLike,
    *,
    wide_angle: PathLike | None = None,
    k: ArrayLike | PathLike | None = None,
    ells: Sequence[int] | None = None,
    theory_ells: Sequence[int] | None = None,
) -> WindowMatrix:
    """Read an lsstypes window, Beutler's W with his M as `wide_angle`, or a bare matrix.

    A bare matrix, as text or .npy, needs its theory `k`: an array, a file, or a header line. Its
    rows hold the observed `ells` in turn, and its columns `theory_ells` (default: 0, 2, ...).
    """
    source = resolve_path(path, what="The window matrix")
    if container(source) == "hdf5":
        if any(option is not None for option in (wide_angle, k, ells, theory_ells)):
            raise InputError(f"{source} states its own layout, so it takes no other options.")
        return _read_lsstypes(source)
    for name, listed in (("ells", ells), ("theory_ells", theory_ells)):
        if listed is not None and not (np.ndim(listed) == 1 and set(listed) <= set(range(99))):
            raise InputError(f"{name} must list multipoles such as 0, 2, 4, but is {listed!r}.")
    table = read_matrix(source)
    second = wide_angle and read_matrix(resolve_path(wide_angle, what="The wide-angle matrix"))
    grid = table.numbers("theory_k") if k is None else _read_grid(k)
    with naming(source):
        matrix = table.values
        if second:
            if matrix.shape[1] != len(second.values):
                raise InputError(
                    f"Its shape is {matrix.shape}, so it cannot multiply {second.path}, whose "
                    f"shape is {second.values.shape}."
                )
            matrix = matrix @ second.values
        if grid is None and table.values.shape == BEUTLER_W:
            return _beutler(source, matrix)
        if grid is None:
            raise InputError(
                f"A bare window matrix needs the k grid of its theory. (Its shape is "
                f"{table.values.shape}; Beutler's W, which needs none, has {BEUTLER_W}.)"
            )
        return _bare(table, matrix, frozen_grid(grid, "The theory's k"), ells, theory_ells)


def _read_grid(k: ArrayLike | PathLike) -> ArrayLike:
    if not isinstance(k, str | Path):
        return k  # type: ignore[return-value]
    path = resolve_path(k, what="The window matrix's k grid")
    values = read_npy(path) if container(path) == "npy" else read_table(path).values
    grid = values[:, 0] if values.ndim == 2 and min(values.shape) > 1 else values.ravel()
    # Some writers repeat the grid for each multipole.
    unique = np.unique(grid)
    repeats = (
        np.array_equal(np.resize(unique, len(grid)), grid) and len(grid) % max(len(unique), 1) == 0
    )
    return unique if repeats else grid


def _beutler(path: Path, matrix: Array) -> WindowMatrix:
    k = Bins.linear(0, 0.4, 0.001).centres
    if matrix.shape[1] not in (BEUTLER_W[1], BEUTLER_M[1]):
        raise InputError(f"Beutler's W needs an M of shape {BEUTLER_M}.")
    theory_ells = _BEUTLER_ELLS if matrix.shape == BEUTLER_W else (0, 2, 4)
    blocks = matrix.reshape(len(_BEUTLER_ELLS), -1, len(theory_ells), len(k))
    bins = Bins.linear(0, 0.4, 0.01)
    return _even(
        WindowMatrix(k, theory_ells, blocks, _BEUTLER_ELLS, bins, None, "beutler", str(path))
    )


def _bare(
    table: Table,
    matrix: Array,
    k: Array,
    ells: Sequence[int] | None,
    theory_ells: Sequence[int] | None,
) -> WindowMatrix:
    ells = tuple(ells or header_ells(table) or ())
    theory_ells = theory_ells or header_ells(table, "theory_ells")
    counts = [len(theory_ells)] if theory_ells else range(1, 5)
    widths = [count * len(k) for count in counts]
    if matrix.shape[1] not in widths and matrix.shape[0] in widths:
        log.info(f"{table.path}: took its rows for the theory, and its columns for the data.")
        matrix = matrix.T
    if matrix.shape[1] not in widths:
        raise InputError(
            f"Its shape is {matrix.shape}, but {len(k)} theory k need "
            f"{' or '.join(map(str, widths))} columns. Check the grid, or state theory_ells."
        )
    theory_ells = tuple(theory_ells or even_ells(2 * matrix.shape[1] // len(k) - 2))
    bins = header_bins(table)
    n_bins, rest = divmod(len(matrix), len(ells) or 1)
    if rest or (ells and bins and len(bins) != n_bins):
        raise InputError(
            f"Its {len(matrix)} rows do not fit the multipoles and bins stated for it."
        )
    blocks = matrix.reshape(-1, n_bins, len(theory_ells), len(k))
    return _even(WindowMatrix(k, theory_ells, blocks, ells, bins, source=str(table.path)))


def _read_lsstypes(path: Path) -> WindowMatrix:
    with open_tree(path) as root:
        if "window" in root:  # a likelihood holds the data, the window and the covariance
            root = root["window"]
        if (kind := tree_kind(root)) != "window matrix":
            raise InputError(f"It holds a {kind}, not a window matrix.")
        values = real_array(root["value"])
        ells, bins, modes = observed_layout(root["observable"], len(values))
        theory = read_poles(root["theory"])
        # Each multipole of the theory may have its own grid.
        k = frozen_grid(np.unique(np.concatenate([pole.k for pole in theory])), "The theory's k")
        if values.shape[1:] != (sum(len(pole.k) for pole in theory),):
            raise InputError(f"Its shape is {values.shape}, which does not fit its theory.")
        blocks = np.split(values, np.cumsum([len(pole.k) for pole in theory])[:-1], axis=1)
        matrix = np.zeros((len(ells), len(values) // len(ells), len(theory), len(k)))
        for index, (pole, block) in enumerate(zip(theory, blocks, strict=True)):
            columns = np.searchsorted(k, frozen_grid(pole.k, f"The k of the theory's P{pole.ell}"))
            matrix[:, :, index, columns] = block.reshape(len(ells), -1, len(columns))
        if modes is not None:
            matrix[:, modes == 0] = 0
        theory_ells = tuple(pole.ell for pole in theory)
        return _even(WindowMatrix(k, theory_ells, matrix, ells, bins, modes, "lsstypes", str(path)))


def _even(window: WindowMatrix) -> WindowMatrix:
    """Keep the theory's even multipoles, which are all that a flat-sky model has, in order."""
    for ells in (window.ells, window.theory_ells):
        if len(set(ells)) < len(ells):
            raise InputError(f"Its multipoles repeat: {list(ells)}.")
    even = tuple(sorted(ell for ell in window.theory_ells if ell % 2 == 0))
    if not even:
        raise InputError("Its theory has no even multipoles.")
    if len(even) < len(window.theory_ells):
        log.warning(
            f"{window.source} also takes odd multipoles, which are set to zero. To include the "
            "wide-angle terms, give the matrix M that goes with it."
        )
    matrix = window.matrix[:, :, [window.theory_ells.index(ell) for ell in even]]
    return replace(window, theory_ells=even, matrix=frozen_array(matrix, "It", shape=matrix.shape))
