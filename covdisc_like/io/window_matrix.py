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
_STATE_ROWS = (
    "State its rows with the option `ells`, or in the header, as in '# ells = 0 2 4' and "
    "'# k_edges = 0 0.4 0.005'."
)


@dataclass(frozen=True, eq=False)
class WindowMatrix:
    """Observed = Σ `matrix` · P, with shape (ell, bin, theory ell, k) and P at `k`.

    A bare matrix may not say what its rows are. Then `bins` is None, and `ells` may be empty, with
    all the rows on the second axis, until `aligned` settles them against the data. A matrix that
    was cut differently for each multipole has `held`, of shape (ell, bin): the rows that it has.
    """

    k: Array
    theory_ells: tuple[int, ...]
    matrix: Array
    ells: tuple[int, ...] = ()
    bins: Bins | None = None
    modes: Array | None = None
    format: str = "matrix"
    source: str = "The window matrix"
    held: np.ndarray | None = None

    def aligned(self, measurement: Measurement, used: ArrayLike | None = None) -> Self:
        """The matrix for exactly the measurement's multipoles and bins.

        Rows are selected, and narrower bins are merged by mode count. Anything else is refused.

        Parameters
        ----------
        measurement
            The data, as `read_measurement` gave them.
        used : (component, bin) of bool, optional
            The points that are needed; by default, all. The matrix may lack the others, whose
            rows then come back as zeros.

        Returns
        -------
        WindowMatrix
            With `matrix` of shape (component, bin, theory ell, k).
        """
        with naming(self.source):
            if not measurement.ells:
                raise InputError("It gives multipoles, but the data are wedges.")
            shape = measurement.values.shape
            needed = np.ones(shape, bool) if used is None else np.asarray(used, bool)
            if needed.shape != shape:
                raise InputError(f"`used` has shape {needed.shape}, but the data have {shape}.")
            # A bare matrix may split into blocks in several ways. Its P0 rows rule some out.
            fits, faults = {}, []
            for ells, n_bins in self._layouts(measurement):
                try:
                    fits[ells, n_bins] = self._with_layout(ells, n_bins, measurement, needed)
                except InputError as fault:
                    faults.append(fault)
            if not fits:
                raise faults[0]
            if len(fits) > 1:
                raise self._ambiguity(list(fits))
            (result,) = fits.values()
            result._warn_of_normalisation()
        return result

    def _layouts(self, measurement: Measurement) -> list[tuple[tuple[int, ...], int]]:
        """Each way to split the rows into multipoles and bins that suits the data or their file."""
        size = self.matrix.shape[1]
        counts = [len(measurement.kept), len(measurement.bins)]
        if measurement.file_layout is not None:
            counts.append(measurement.file_layout.n_rows)
        if self.ells:
            if self.bins is None and size not in counts:
                raise InputError(f"It has {size} bins, but the data have {len(measurement.bins)}.")
            return [(self.ells, size)]
        layouts = []
        for n_bins in dict.fromkeys([len(self.bins)] if self.bins else counts):
            choices = [] if size % n_bins else _likely_ells(size // n_bins, measurement)
            if len(choices) > 1:
                raise self._ambiguity([(ells, n_bins) for ells in choices])
            layouts += [(ells, n_bins) for ells in choices]
        if not layouts:
            raise InputError(
                f"It has {size} rows, but the data have {len(measurement.ells)} multipoles in "
                f"{len(measurement.bins)} bins. {_STATE_ROWS}"
            )
        return layouts

    def _ambiguity(self, layouts: list[tuple[tuple[int, ...], int]]) -> InputError:
        readings = " or ".join(f"ell = {list(ells)} in {n_bins} bins" for ells, n_bins in layouts)
        return InputError(f"Its {self.matrix.shape[1]} rows may be {readings}. {_STATE_ROWS}")

    def _with_layout(
        self, ells: tuple[int, ...], n_bins: int, measurement: Measurement, needed: np.ndarray
    ) -> Self:
        blocks = self.matrix.reshape(len(ells), n_bins, *self.matrix.shape[2:])
        matrix = np.zeros((*needed.shape, *self.matrix.shape[2:]))
        held = np.zeros(needed.shape, bool)
        for component, ell in enumerate(measurement.ells):
            if ell not in ells:
                if needed[component].any():
                    raise InputError(f"It has no rows for P{ell}, only for ell = {list(ells)}.")
                continue
            block = ells.index(ell)
            if self.bins is None:
                weights = _weights_by_count(n_bins, measurement, component)
            else:
                weights = self._weights_by_edges(block, measurement.bins, needed[component])
            matrix[component] = np.tensordot(weights, blocks[block], 1)
            held[component] = weights.any(axis=1)
        result = replace(
            self,
            matrix=matrix,
            ells=measurement.ells,
            bins=measurement.bins,
            modes=measurement.modes,
            held=None if held.all() else held,
        )
        result._check_peaks()
        return result

    def _weights_by_edges(self, block: int, wanted: Bins, needed: np.ndarray) -> Array:
        """The weight of each of the matrix's bins in each of the data's, for one multipole."""
        own = self.bins
        assert own is not None
        held = np.ones(len(own), bool) if self.held is None else self.held[block]
        modes = own.volumes() if self.modes is None else self.modes
        weights = np.zeros((len(wanted), len(own)))
        for row, (lower, upper) in enumerate(zip(wanted.lower, wanted.upper, strict=True)):
            members = held & (own.centres > lower) & (own.centres < upper)
            slack = _SAME_EDGE * (upper - lower)
            fills_the_bin = members.any() and (
                abs(own.lower[members][0] - lower) + abs(own.upper[members][-1] - upper) <= slack
                and own.widths[members].sum() >= upper - lower - slack
            )
            if fills_the_bin and modes[members].sum() > 0:
                weights[row, members] = modes[members] / modes[members].sum()
            elif needed[row] and fills_the_bin:
                raise InputError("A bin that holds data is empty in the matrix.")
            elif needed[row]:
                raise InputError(
                    f"The data's bin {lower:g} to {upper:g} cannot be made from its bins, which "
                    f"are {np.median(own.widths):g} wide from {own.lower[held][0]:g} to "
                    f"{own.upper[held][-1]:g}. Rebin the data (rebin, k_edges) to match, or leave "
                    "that bin out (k_range)."
                )
        return weights

    def _monopole_rows(self) -> np.ndarray:
        """The bins in which the matrix takes the theory's P0 to the observed P0."""
        if self.ells[0] != 0 or self.theory_ells[0] != 0:
            return np.arange(0)
        return np.arange(self.matrix.shape[1]) if self.held is None else self.held[0].nonzero()[0]

    def _check_peaks(self) -> None:
        """Each bin of P0 must respond most to the P0 at its own k."""
        rows = self._monopole_rows()
        if self.bins is None or not rows.size:
            return
        bins, response = self.bins[rows], self.matrix[0, rows, 0]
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

    def _warn_of_normalisation(self) -> None:
        """A constant P0 must come out nearly unchanged."""
        totals = self.matrix[0, self._monopole_rows(), 0].sum(axis=1)
        if totals.size and not 0.7 < np.median(totals) < 1.2:
            log.warning(
                f"{self.source} turns a constant P0 of 1 into {np.median(totals):.3g}. Its "
                "normalisation disagrees with the data's, or it lacks the integration weights in k."
            )


def _likely_ells(count: int, measurement: Measurement) -> list[tuple[int, ...]]:
    """What `count` unlabelled blocks may be: the file's multipoles, its first, or those chosen."""
    in_file = measurement.ells if measurement.file_layout is None else measurement.file_layout.ells
    even = tuple(sorted(ell for ell in in_file if ell % 2 == 0))
    choices = [in_file, even[:count], measurement.ells]
    if len(even) < count <= 3:
        choices.append(even_ells(2 * count - 2))
    return [ells for ells in dict.fromkeys(choices) if len(ells) == count]


def _weights_by_count(n_bins: int, measurement: Measurement, component: int) -> Array:
    """The weights of unlabelled bins: the data's own, those before any drop, or the file's rows."""
    n_wanted, layout = len(measurement.bins), measurement.file_layout
    if n_bins == n_wanted:
        return np.eye(n_bins)
    if n_bins == len(measurement.kept) or layout is None:
        return np.eye(n_bins)[measurement.kept]
    return (layout.bin_of_row == np.arange(n_wanted)[:, None]) * layout.weights[component]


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
