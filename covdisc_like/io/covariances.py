"""Covariance matrices, as text, .npy or lsstypes HDF5."""

import logging
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from types import MappingProxyType

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.errors import InputError
from covdisc_like.io.atomic import atomic_write
from covdisc_like.io.files import container, naming, read_npy
from covdisc_like.io.lsstypes import observed_layout, open_tree, real_array, tree_kind
from covdisc_like.io.paths import PathLike, resolve_path
from covdisc_like.io.text.table import Table, read_table, write_table
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.points import Points

log = logging.getLogger(__name__)

# Header entries that describe each row of a matrix that was cut.
ROW_KEYS = ("row_component", "row_lower", "row_upper")
# |C_ij - C_ji| in units of sqrt(C_ii C_jj): rounding; and more than any published approximation.
_ROUNDING_ASYMMETRY = 1e-4
_MAX_ASYMMETRY = 0.2
# Beutler's names flag each of ℓ = 0 ... 4, then give the bin width in 0.001 h/Mpc and the shape.
_BEUTLER_NAME = re.compile(r"C_.*_1_1_1_1_1_10_200_200(?!\d)")


@dataclass(frozen=True, eq=False)
class StoredCovariance:
    """A symmetric matrix, with its bins and its multipoles or wedges if the file states them.

    `statistic` is the header's entry of that name, such as "xi-wedges". A matrix with a scale cut
    for each multipole has `listed_rows` in place of `bins`.
    """

    matrix: Array
    bins: Bins | None = None
    ells: tuple[int, ...] | None = None
    mu_edges: Array | None = None
    statistic: str | None = None
    listed_rows: Points | None = None

    @property
    def points(self) -> Points | None:
        """The component and the bin of each row, if the file says what every row is."""
        if self.listed_rows is not None or self.bins is None:
            return self.listed_rows
        components = self.ells or (() if self.mu_edges is None else range(len(self.mu_edges) - 1))
        complete = len(components) * len(self.bins) == len(self.matrix)
        return Points.grid(components, self.bins) if complete else None


def read_covariance(path: PathLike) -> StoredCovariance:
    """Read a square, finite, symmetric matrix with a positive diagonal."""
    source = resolve_path(path, what="The covariance")
    kind = container(source)
    if kind == "hdf5":
        return _read_lsstypes(source)
    if kind == "npy":
        with naming(source):
            return StoredCovariance(_checked(read_npy(source), source))
    return covariance_from_table(read_table(source))


def covariance_from_table(table: Table) -> StoredCovariance:
    table.check_finite()
    with naming(table.path):
        matrix = _checked(table.values, table.path)
        bins, ells, mu_edges = header_bins(table), header_ells(table), table.numbers("mu_edges")
        if bins is None and len(matrix) == 200 and _BEUTLER_NAME.match(table.path.name):
            bins, ells = Bins.linear(0, 0.4, 0.01), (0, 1, 2, 3, 4)
        _check_layout(len(matrix), bins, ells, mu_edges)
        rows = _listed_rows(table)
    return StoredCovariance(matrix, bins, ells, mu_edges, table.text("statistic"), rows)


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
    """Write a matrix as text, with its layout in the header; or bare, if the name ends in .npy."""
    values = np.asarray(matrix, dtype=float)
    if not np.isfinite(values).all():
        raise InputError(f"The covariance holds NaN or infinity, so {path} was not written.")
    if Path(path).suffix == ".npy":
        with atomic_write(path, overwrite=overwrite) as file:
            np.save(file, values)
        return
    layout = {"ells": ells or None, "mu_edges": mu_edges, **bins_header(bins)}
    entries = {"content": "covariance", **header, **layout}
    write_table(path, values, header=entries, overwrite=overwrite)


def read_matrix(path: Path) -> Table:
    """Any finite matrix, as text or .npy. Four axes are taken two by two."""
    if container(path) != "npy":
        table = read_table(path)
        table.check_finite()
        return table
    values = read_npy(path)
    if values.ndim == 4:
        values = values.reshape(
            values.shape[0] * values.shape[1], values.shape[2] * values.shape[3]
        )
    if values.ndim != 2 or not values.size or not np.isfinite(values).all():
        raise InputError(f"{path} must be a matrix of finite numbers; its shape is {values.shape}.")
    return Table(path, values, (), {}, np.arange(len(values)) + 1, {})


def bins_header(bins: Bins | None) -> dict[str, Array]:
    """The header entries that `header_bins` reads."""
    return {} if bins is None else {"bin_lower": bins.lower, "bin_upper": bins.upper}


def header_bins(table: Table) -> Bins | None:
    """The bins of the entries bin_lower and bin_upper, or else of k_edges."""
    lower, upper = table.numbers("bin_lower"), table.numbers("bin_upper")
    if lower is None and upper is None:
        edges = table.numbers("k_edges")
        return None if edges is None else Bins.parse(edges)
    if lower is None or upper is None:
        raise InputError(f"{table.path}: the header needs both bin_lower and bin_upper.")
    return Bins(lower, upper)


def header_ells(table: Table, name: str = "ells") -> tuple[int, ...] | None:
    ells = table.numbers(name)
    if ells is None:
        return None
    if not all(ell.is_integer() and ell >= 0 for ell in ells):
        raise InputError(f"{table.path}: the header's {name} must be whole numbers, such as 0 2 4.")
    return tuple(map(int, ells))


def _listed_rows(table: Table) -> Points | None:
    entries = [table.numbers(key) for key in ROW_KEYS]
    if all(entry is None for entry in entries):
        return None
    columns = [e for e in entries if e is not None and e.shape == (len(table.values),)]
    if len(columns) < len(ROW_KEYS) or not np.isin(columns[0], range(1000)).all():
        raise InputError(f"{', '.join(ROW_KEYS)} need one entry for each row.")
    return Points(columns[0].astype(int), columns[1], columns[2])


def _read_lsstypes(path: Path) -> StoredCovariance:
    with open_tree(path) as root:
        group = root.get("covariance", root)
        if (kind := tree_kind(group)) != "covariance":
            raise InputError(f"It holds a {kind}, not a covariance.")
        matrix = _checked(real_array(group["value"]), path)
        ells, bins, _ = observed_layout(group["observable"], len(matrix))
    return StoredCovariance(matrix, bins, ells)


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


def _checked(matrix: Array, path: Path) -> Array:
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1] or not matrix.size:
        raise InputError(f"A covariance must be a square matrix, but has shape {matrix.shape}.")
    if not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        raise InputError(f"Row {row + 1}, column {column + 1} is {matrix[row, column]}.")
    variances = np.diag(matrix)
    if variances.min() <= 0:
        row = np.flatnonzero(variances <= 0)[0]
        raise InputError(f"The variance in row {row + 1} is {variances[row]:g}, not positive.")
    if np.tril(matrix, -1).any() != np.triu(matrix, 1).any():
        raise InputError("The matrix is not symmetric: only one triangle is filled in.")
    sigma = np.sqrt(variances)
    with np.errstate(over="ignore"):
        asymmetry = np.abs(matrix - matrix.T) / sigma / sigma[:, None]
    row, column = np.unravel_index(asymmetry.argmax(), matrix.shape)
    finding = (
        f"({row + 1}, {column + 1}) and ({column + 1}, {row + 1}) differ by "
        f"{asymmetry.max():.2g} in correlation"
    )
    if asymmetry.max() > _MAX_ASYMMETRY:
        raise InputError(f"The matrix is not symmetric: elements {finding}.")
    if asymmetry.max() > _ROUNDING_ASYMMETRY:
        log.warning(f"{path} is only roughly symmetric: elements {finding}. Using their mean.")
    return matrix / 2 + matrix.T / 2 if asymmetry.any() else matrix
