"""Covariance matrices as text, with a header that says what each row is."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.errors import InputError
from covdisc_like.io.atomic import atomic_write, check_suffix
from covdisc_like.io.contents.covariance_checks import checked_covariance
from covdisc_like.io.paths import PathLike
from covdisc_like.io.text.layout import bins_header, header_bins, header_ells
from covdisc_like.io.text.table import Table, write_table
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.points import Points

# Header entries that describe each row of a matrix that was cut.
ROW_KEYS = ("row_component", "row_lower", "row_upper")


@dataclass(frozen=True, eq=False)
class StoredCovariance:
    """A symmetric matrix, with its bins and its multipoles or wedges if the file states them.

    `statistic` is the header's entry of that name, such as "xi-wedges". A matrix with a scale cut
    for each multipole has `listed_rows` in place of `bins`. `is_total` if the header says that it
    includes a connected part.
    """

    matrix: Array
    bins: Bins | None = None
    ells: tuple[int, ...] | None = None
    mu_edges: Array | None = None
    statistic: str | None = None
    listed_rows: Points | None = None
    is_total: bool = False

    @property
    def points(self) -> Points | None:
        """The component and the bin of each row, if the file says what every row is."""
        if self.listed_rows is not None or self.bins is None:
            return self.listed_rows
        components = self.ells or (() if self.mu_edges is None else range(len(self.mu_edges) - 1))
        complete = len(components) * len(self.bins) == len(self.matrix)
        return Points.grid(components, self.bins) if complete else None


def write_covariance(
    path: PathLike,
    matrix: ArrayLike,
    *,
    bins: Bins | None = None,
    ells: Sequence[int] | None = None,
    mu_edges: ArrayLike | None = None,
    header: Mapping[str, object] = MappingProxyType({}),
    overwrite: bool = False,
) -> None:
    """Write a matrix as text, with its layout in the header; or bare, if the name ends in .npy.

    Parameters
    ----------
    path : str or Path
        The file to write.
    matrix : array of shape (point, point)
        The covariance, ordered by multipole or wedge, then by bin.
    bins : Bins, optional
        Its bins, for the header.
    ells : sequence of int, optional
        Its multipoles, for the header.
    mu_edges : array of shape (wedge + 1,), optional
        The edges of its wedges, for the header.
    header : dict
        Further entries of the header: text, numbers or lists of numbers.
    overwrite : bool
        Whether to replace a file that exists.
    """
    check_suffix(path, "matrix")
    values = np.asarray(matrix, dtype=float)
    if not np.isfinite(values).all():
        raise InputError(f"The covariance holds NaN or infinity, so {path} was not written.")
    if Path(path).suffix.lower() == ".npy":
        with atomic_write(path, overwrite=overwrite) as file:
            np.save(file, values)
        return
    layout = {"ells": ells or None, "mu_edges": mu_edges, **bins_header(bins)}
    entries = {"content": "covariance", **header, **layout}
    write_table(path, values, header=entries, overwrite=overwrite)


def labelled_covariance(matrix: Array, table: Table) -> StoredCovariance:
    """The matrix, checked, with whatever the table's header says of its rows."""
    matrix = checked_covariance(matrix, table.path)
    bins, ells, mu_edges = header_bins(table), header_ells(table), table.numbers("mu_edges")
    _check_layout(len(matrix), bins, ells, mu_edges)
    rows, is_total = _listed_rows(table, len(matrix)), table.text("connected_part") == "included"
    return StoredCovariance(matrix, bins, ells, mu_edges, table.text("statistic"), rows, is_total)


def _listed_rows(table: Table, size: int) -> Points | None:
    entries = [table.numbers(key) for key in ROW_KEYS]
    if all(entry is None for entry in entries):
        return None
    columns = [e for e in entries if e is not None and e.shape == (size,)]
    if len(columns) < len(ROW_KEYS) or not np.isin(columns[0], range(1000)).all():
        raise InputError(f"{', '.join(ROW_KEYS)} need one entry for each row.")
    return Points(columns[0].astype(int), columns[1], columns[2])


def _check_layout(
    size: int, bins: Bins | None, ells: Sequence[int] | None, mu_edges: Array | None
) -> None:
    components = len(ells) if ells else 1 if mu_edges is None else max(len(mu_edges) - 1, 1)
    # Joint covariances of several statistics or tracers have further blocks.
    if bins is not None and (size % len(bins) or size < components * len(bins)):
        raise InputError(
            f"The header describes {components} x {len(bins)} data points, but the matrix has "
            f"{size} rows. If it was cut, correct or remove the header."
        )
