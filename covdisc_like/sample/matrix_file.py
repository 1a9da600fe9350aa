"""A covariance from a file or from mocks, with whatever is known of its rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from covdisc_like.data.layout import POWER, XI, Layout
from covdisc_like.errors import InputError
from covdisc_like.io.covariances import StoredCovariance, read_covariance
from covdisc_like.io.files import container, naming
from covdisc_like.io.in_memory import as_file
from covdisc_like.io.mocks import read_mocks
from covdisc_like.io.paths import PathLike, resolve_paths
from covdisc_like.io.text.table import read_table
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.points import Points

_QUANTITIES = {
    **dict.fromkeys(("power-multipoles", "power-wedges", "diagonal", "double-bessel"), POWER),
    **dict.fromkeys(("xi-multipoles", "xi-wedges"), XI),
}
_HIGHEST_K = 20.0  # bins that reach further are separations
# Variances fall from bin to bin, so a rise by this factor marks the next multipole or wedge.
_RESTART = 3.0
_FEWEST_BINS = 3
# Header entries of a matrix that was cut: all the bins of its data, which bare mocks may have.
DATA_BIN_KEYS = ("data_bin_lower", "data_bin_upper")


@dataclass(frozen=True, eq=False)
class MatrixFile:
    """A matrix, and what its header or the user says of its layout.

    `points` is set if the header labels every row. Otherwise `ells`, `bins` and `n_bins` hold
    all that is known, and `options` names the two options by which a user states the first two.
    The noise of `n_mocks` mocks calls for a `correction` in a likelihood.
    """

    source: str
    matrix: Array
    options: tuple[str, str]
    points: Points | None = None
    quantity: str | None = None
    mu_edges: Array | None = None
    ells: tuple[int, ...] | None = None
    bins: Bins | None = None
    n_bins: int | None = None
    n_mocks: int | None = None
    correction: str | None = None
    is_total: bool = False

    def shown_starts(self) -> list[int]:
        """The first rows of the later blocks, if the variances start afresh at even steps."""
        variances = self.matrix.diagonal()
        size = variances.size
        for n_bins in range(_FEWEST_BINS, size // 2 + 1):
            starts = np.arange(n_bins, size, n_bins)
            if size % n_bins == 0 and (variances[starts] > _RESTART * variances[starts - 1]).all():
                return starts.tolist()
        return []


def read_matrix_file(
    given: Any,
    *,
    ells: Sequence[int] | None = None,
    bins: Bins | None = None,
    options: tuple[str, str] = ("ells", "bins"),
    what: str = "The covariance",
) -> MatrixFile:
    """From a file or a value. `ells` and `bins` state the layout of one that has no header."""
    if isinstance(given, StoredCovariance):
        return _described(what, given, ells, bins, options)
    source = as_file(given, what=what, is_matrix=True)
    stored = read_covariance(source)
    file = _described(str(source), stored, ells, bins, options)
    if stored.listed_rows is not None and container(source) == "text":
        lower, upper = map(read_table(source).numbers, DATA_BIN_KEYS)
        if lower is not None and upper is not None:
            with naming(source):
                return replace(file, bins=Bins(lower, upper))
    return file


def matrix_of_mocks(
    paths: PathLike | Iterable[PathLike],
    *,
    ells: Sequence[int] | None = None,
    bins: Bins | None = None,
    options: tuple[str, str] = ("ells", "bins"),
    data_bins: Bins | None = None,
    rebin: int = 1,
) -> MatrixFile:
    """The sample covariance of a stack of mock spectra, or of a measurement file for each mock.

    Measurement files are read as the data are, in `data_bins` and with `rebin`.
    """
    files = resolve_paths(paths, what="The mocks")
    if len(files) == 1:
        mocks, source = read_mocks(files), str(files[0])
    else:
        mocks = read_mocks(files, bins=bins or data_bins, rebin=rebin)
        source, bins = f"{files[0]} and the other mocks", None
    stored = StoredCovariance(mocks.covariance, mocks.bins, mocks.ells)
    file = _described(source, stored, ells, bins, options)
    return replace(file, n_bins=mocks.n_bins, n_mocks=len(mocks))


def _described(
    source: str, stored: StoredCovariance, ells: Any, bins: Bins | None, options: tuple[str, str]
) -> MatrixFile:
    """The matrix with the layout that its file or the `options` state. They must agree."""
    if ells is not None:
        if not len(ells) or len(set(ells)) < len(ells) or not set(ells) <= set(range(99)):
            raise InputError(f"`{options[0]}` must list multipoles such as 0, 2, 4, not {ells}.")
        ells = tuple(map(int, ells))
    listed = stored.listed_rows is not None
    other_ells = ells is not None and (listed or stored.ells not in (None, ells))
    other_bins = bins is not None and (listed or not same_bins(stored.bins or bins, bins))
    for option in np.compress([other_ells, other_bins], options):
        raise InputError(f"{source} states another layout than `{option}`. Remove the option.")
    points, quantity = stored.points, _QUANTITIES.get(stored.statistic or "", stored.statistic)
    if quantity not in (None, POWER, XI) and stored.bins is not None:
        points = Points.grid(range(len(stored.matrix) // len(stored.bins)), stored.bins)
    ells, bins = stored.ells or ells, stored.bins or bins
    layout = points, quantity, stored.mu_edges, ells, bins
    return MatrixFile(source, stored.matrix, options, *layout, is_total=stored.is_total)


def same_bins(first: Bins, second: Bins) -> bool:
    return len(first) == len(second) and bool((first.locate(second) >= 0).all())


def layout_of(
    files: Sequence[MatrixFile],
    *,
    bins: Bins | None = None,
    ells: Sequence[int] | None = None,
    mu_edges: Sequence[float] | None = None,
) -> Layout:
    """The layout that the options give, completed from the first file that states the rest."""
    labelled = [file.points for file in files if file.points is not None]
    bins = bins or next(filter(None, map(_bins_of, files)), None)
    if bins is None:
        return _row_by_row(files)
    quantity = next((file.quantity for file in files if file.quantity), None)
    quantity = quantity or (XI if bins.upper[-1] > _HIGHEST_K else POWER)
    if quantity not in (POWER, XI):
        blocks = np.unique(labelled[0].component).tolist() if labelled else [0]
        return Layout.of_blocks(blocks, bins, quantity)
    stated = (mu_edges, *(file.mu_edges for file in files))
    edges = next((each for each in stated if each is not None), None)
    if ells is None and labelled:
        ells = [ell for ell in np.unique(labelled[0].component).tolist() if ell % 2 == 0]
    return Layout.of(bins, ells=ells, mu_edges=edges, quantity=quantity)


def _row_by_row(files: Sequence[MatrixFile]) -> Layout:
    """Two bare matrices of one size can be set side by side, whatever their rows are."""
    sizes = {len(file.matrix) for file in files}
    if len(files) < 2 or len(sizes) > 1 or any(file.ells for file in files):
        raise InputError("No file states the bins. Give `k_edges` or `data`.")
    (size,) = sizes
    n_bins = next(iter(files[0].shown_starts()), size)
    bins = Bins.from_edges(np.arange(n_bins + 1) + 0.5)
    return Layout.of_blocks(range(size // n_bins), bins, "rows")


def _bins_of(file: MatrixFile) -> Bins | None:
    if file.bins is not None or file.points is None:
        return file.bins
    edges = np.unique(np.column_stack([file.points.lower, file.points.upper]), axis=0)
    return Bins(*edges.T)
