"""A user's window matrix, and how its rows are matched to the data."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.data.measurement import Measurement, likely_ells, merged_into
from covdisc_like.errors import InputError
from covdisc_like.io.files import naming
from covdisc_like.io.text.table import Table
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins

log = logging.getLogger(__name__)

# A window moves nearly all of the power by less than this, in h/Mpc.
_NEAR_K = 0.1
_STATE_ROWS = (
    "State its rows with the option `ells`, or in the header, as in '# ells = 0 2 4' and "
    "'# k_edges = 0 0.4 0.005'."
)


@dataclass(frozen=True, eq=False)
class MatrixOptions:
    """What the user says of a window matrix: the options of `read_window_matrix`, read in."""

    wide_angle: Table | None = None
    k: ArrayLike | None = None
    ells: Sequence[int] | None = None
    theory_ells: Sequence[int] | None = None

    def with_wide_angle(self, matrix: Array) -> Array:
        """The product W · M, or W alone if no M was given."""
        if self.wide_angle is None:
            return matrix
        if matrix.shape[1] != len(self.wide_angle.values):
            raise InputError(
                f"Its shape is {matrix.shape}, so it cannot multiply {self.wide_angle.path}, whose "
                f"shape is {self.wide_angle.values.shape}."
            )
        return matrix @ self.wide_angle.values


@dataclass(frozen=True, eq=False)
class WindowMatrix:
    """Observed = Σ `matrix` · P, with shape (ell, bin, theory ell, k) and P at `k`.

    A bare matrix may not say what its rows are. Then `bins` is None, and `ells` may be empty, with
    all the rows on the second axis, until `aligned` settles them against the data. A matrix that
    was cut differently for each multipole has `held`, of shape (ell, bin): the rows that it has.
    One that is `for_rescaled_data` comes from a window that was scaled to 1 at s = 0.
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
    for_rescaled_data: bool = False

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
            result = self._only_reading(measurement, needed)
            lacking = needed & ~result._held_rows()
            for ell in np.compress(lacking.any(axis=1), measurement.ells):
                raise InputError(f"It has no rows for P{ell}. Leave that out of k_range.")
            result._warn_of_normalisation(measurement)
        return result

    def _only_reading(self, measurement: Measurement, needed: np.ndarray) -> Self:
        """A bare matrix may split into blocks in several ways. Its P0 rows must leave just one."""
        readings, faults = {}, []
        for ells, n_bins in self._layouts(measurement):
            try:
                reading = self._with_layout(ells, n_bins, measurement, needed)
                readings[f"ell = {list(ells)} in {n_bins} bins"] = reading
            except InputError as fault:
                faults.append(fault)
        is_covered = any(reading._held_rows()[needed].all() for reading in readings.values())
        if not is_covered and self._may_be_cut_to(needed, measurement):
            matrix = np.zeros((*needed.shape, *self.matrix.shape[2:]))
            matrix[needed] = self.matrix.reshape(-1, *self.matrix.shape[2:])
            try:
                readings["the fitted points"] = self._for_data(matrix, needed, measurement)
            except InputError as fault:
                faults.append(fault)

        size = self.matrix.shape[0] * self.matrix.shape[1]
        if len(readings) > 1:
            raise InputError(f"Its {size} rows may be {' or '.join(readings)}. {_STATE_ROWS}")
        if readings:
            return next(iter(readings.values()))
        if faults:
            raise faults[0]
        raise InputError(
            f"It has {size} rows, but the data have {len(measurement.ells)} multipoles in "
            f"{len(measurement.bins)} bins. {_STATE_ROWS}"
        )

    def _layouts(self, measurement: Measurement) -> list[tuple[tuple[int, ...], int]]:
        """Each way to split the rows into multipoles and bins that suits the data or their file."""
        size = self.matrix.shape[1]
        counts = {len(measurement.kept), len(measurement.bins)}
        in_file = measurement.ells
        if measurement.file_layout is not None:
            counts.add(measurement.file_layout.n_rows)
            in_file = measurement.file_layout.ells
        if self.bins is not None:
            counts = {len(self.bins)}
        if self.ells:
            return [(self.ells, size)] if size in counts else []
        return [
            (ells, n_bins)
            for n_bins in sorted(counts)
            if size % n_bins == 0
            for ells in likely_ells(size // n_bins, in_file, measurement.ells)
        ]

    def _may_be_cut_to(self, needed: np.ndarray, measurement: Measurement) -> bool:
        """Whether this is a bare matrix with a row for each needed point."""
        n_blocks, size = self.matrix.shape[:2]
        ells = tuple(np.compress(needed.any(axis=1), measurement.ells))
        return self.bins is None and self.ells in ((), ells) and n_blocks * size == needed.sum()

    def _with_layout(
        self, ells: tuple[int, ...], n_bins: int, measurement: Measurement, needed: np.ndarray
    ) -> Self:
        blocks = self.matrix.reshape(len(ells), n_bins, *self.matrix.shape[2:])
        matrix = np.zeros((*needed.shape, *self.matrix.shape[2:]))
        held = np.zeros(needed.shape, bool)
        for component, ell in enumerate(measurement.ells):
            if ell not in ells:
                continue
            block = ells.index(ell)
            if self.bins is None:
                weights = _weights_by_count(n_bins, measurement, component)
            else:
                weights = self._weights_by_edges(block, measurement.bins, needed[component])
            matrix[component] = np.tensordot(weights, blocks[block], 1)
            held[component] = weights.any(axis=1)
        return self._for_data(matrix, held, measurement)

    def _for_data(self, matrix: Array, held: np.ndarray, measurement: Measurement) -> Self:
        """These rows, labelled as the measurement's points, if they respond at its k."""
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

    def _held_rows(self) -> np.ndarray:
        return np.ones(self.matrix.shape[:2], bool) if self.held is None else self.held

    def _weights_by_edges(self, block: int, wanted: Bins, needed: np.ndarray) -> Array:
        """The weight of each of the matrix's bins in each of the data's, for one multipole."""
        own = self.bins
        assert own is not None
        held = np.ones(len(own), bool) if self.held is None else self.held[block]
        modes = own.volumes() if self.modes is None else self.modes
        targets = np.full(len(own), -1)
        targets[held] = merged_into(own[held], wanted)
        weights = np.zeros((len(wanted), len(own)))
        for row, (lower, upper) in enumerate(zip(wanted.lower, wanted.upper, strict=True)):
            members = targets == row
            fills_the_bin = members.any()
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
        return np.flatnonzero(self._held_rows()[0])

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

    def _warn_of_normalisation(self, measurement: Measurement) -> None:
        """The data must be scaled as the matrix is, and a constant P0 come out nearly unchanged."""
        # Only the matrix's own format can tell that data were not rescaled.
        if (
            self.for_rescaled_data
            and measurement.format == self.format
            and not measurement.rescaled
        ):
            log.warning(
                f"{self.source} is for data that were rescaled to a window that starts at 1, but "
                "these were not. The amplitude will be too low by about 10%. Use the _renorm file."
            )
        rows = self._monopole_rows()
        # A cut on small angles rightly removes a constant, through faint wings that reach high k.
        is_near = np.abs(self.k - measurement.k_eff[rows, None]) < _NEAR_K
        totals = (self.matrix[0, rows, 0] * is_near).sum(axis=1)
        if totals.size and not 0.7 < np.median(totals) < 1.2:
            log.warning(
                f"{self.source} turns a constant P0 of 1 into {np.median(totals):.3g}. Its "
                "normalisation disagrees with the data's, or it lacks the integration weights in k."
            )


def _weights_by_count(n_bins: int, measurement: Measurement, component: int) -> Array:
    """The weights of unlabelled bins: the data's own, those before any drop, or the file's rows."""
    n_wanted, layout = len(measurement.bins), measurement.file_layout
    if n_bins == n_wanted:
        return np.eye(n_bins)
    if n_bins == len(measurement.kept) or layout is None:
        return np.eye(n_bins)[measurement.kept]
    return (layout.bin_of_row == np.arange(n_wanted)[:, None]) * layout.weights[component]
