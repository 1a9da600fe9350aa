"""From a list of a covariance's elements to the matrix, with what their labels say of its rows.

Labels come in pairs of columns, one for the element's row and one for its column. A pair holds
indices from 0 or from 1, multipoles, or wavenumbers or separations.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from math import isqrt

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.contents.edges import infer_grid
from covdisc_like.io.stored.covariance import StoredCovariance, labelled_covariance
from covdisc_like.io.text.heading import simplified
from covdisc_like.io.text.table import Table
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.points import Points

_VALUE_NAMES = ("cov", "covariance", "c", "cij", "covij", "value", "total", "covtot", "covtotal")
_HIGHEST_ELL = 8


def label_pairs(values: Array) -> list[tuple[int, int]]:
    """The pairs of columns that run through the same few values, but not in step."""
    held = [np.unique(column) for column in values.T]
    # A triangle of n rows has n (n + 1) / 2 elements. The slack lets a list that is cut short in.
    few = [c for c, labels in enumerate(held) if len(labels) <= 2 * np.sqrt(len(values))]
    pairs: list[tuple[int, int]] = []
    for first, second in combinations(few, 2):
        is_free = not {first, second} & {column for pair in pairs for column in pair}
        # The label of a single multipole never changes.
        in_step = len(held[first]) > 1 and np.array_equal(values[:, first], values[:, second])
        if is_free and np.array_equal(held[first], held[second]) and not in_step:
            pairs.append((first, second))
    return pairs if any(len(held[first]) > 1 for first, _ in pairs) else []


def covariance_of_elements(table: Table, pairs: Sequence[tuple[int, int]]) -> StoredCovariance:
    """The list must hold the whole matrix or one triangle: a gap may mean that it is cut short."""
    table.check_finite()
    values = _value_column(table, pairs)
    labels = np.vstack([table.values[:, list(side)] for side in zip(*pairs, strict=True)])
    ell, x, order = _meanings(labels)
    points, places = np.unique(labels[:, order], axis=0, return_inverse=True)
    rows, columns = places.reshape(2, -1)
    size = len(points)
    if _runs_through_blocks(rows, columns, size):
        size = isqrt(len(values))
        rows, columns = np.divmod(np.arange(len(values)), size)

    _, first_seen = np.unique(rows * size + columns, return_index=True)
    for row in np.setdiff1d(np.arange(len(rows)), first_seen)[:1]:
        element = ", ".join(f"{label:g}" for label in table.values[row, sorted(np.ravel(pairs))])
        raise table.error(row, f"the element ({element}) is listed twice.")
    triangle = size * (size + 1) // 2
    if len(np.unique(np.maximum(rows, columns) * size + np.minimum(rows, columns))) < triangle:
        raise InputError(
            f"It lists {len(rows)} elements, but a {size} x {size} matrix has {size**2}, or "
            f"{triangle} in one triangle. Is it cut short? List the zeros too."
        )
    matrix = np.empty((size, size))
    matrix[columns, rows] = values  # the other triangle, in case it is not listed
    matrix[rows, columns] = values
    stored = labelled_covariance(matrix, table)
    if ell is None or stored.ells or stored.mu_edges is not None:
        return stored
    of_rows = dict(zip(order, points.T, strict=True))
    return with_labels(stored, of_rows[ell], None if x is None else of_rows[x])


def with_labels(stored: StoredCovariance, ells: Array, k: Array | None) -> StoredCovariance:
    """With the multipole of each row, and the bins that its k or s show, if they do."""
    held = tuple(dict.fromkeys(ells.astype(int).tolist()))
    is_grid = np.array_equal(ells, np.repeat(held, len(ells) // len(held)))
    scales = np.arange(0.0) if k is None or stored.bins is not None else np.unique(k)
    grid = infer_grid(scales)
    if grid is None or k is None:
        if not is_grid:
            raise InputError(
                "Its multipoles differ in their bins or are interleaved, and it does not show the "
                "bins' edges. List the same bins for each multipole in turn."
            )
        return replace(stored, ells=held)
    if is_grid and np.array_equal(k, np.tile(scales, len(held))):
        return replace(stored, ells=held, bins=Bins(*grid.edges(grid.index(scales)).T))
    listed = Points(ells.astype(int), *grid.edges(grid.index(k)).T)
    return replace(stored, ells=held, listed_rows=listed)


def _value_column(table: Table, pairs: Sequence[tuple[int, int]]) -> Array:
    others = [c for c in range(table.values.shape[1]) if c not in np.ravel(pairs)]
    if len(others) > 1 and table.names:
        others = [c for c in others if simplified(table.names[c]) in _VALUE_NAMES]
    if len(others) != 1:
        raise InputError(
            "It lists the elements of a matrix, but it is not clear which column holds the "
            "covariance. Name the columns in a line above them, and that one cov."
        )
    return table.values[:, others[0]]


def _meanings(labels: Array) -> tuple[int | None, int | None, list[int]]:
    """Which label is the multipole and which is k or s, if any; and the order to sort them in."""
    size = len(np.unique(labels, axis=0))
    ell = x = None
    ranks = []
    for index, column in enumerate(labels.T):
        held = np.unique(column)
        is_whole = (held == held.round()).all() and held[0] >= 0
        counts_up = is_whole and held[0] <= 1 and (np.diff(held) == 1).all() and held[-1] > 0
        if is_whole and not counts_up and held[-1] <= _HIGHEST_ELL and len(held) < size:
            ell = index
        elif not counts_up:
            x = index
        # An index of all the rows settles their order. Components are fewer than bins.
        ranks.append((not (counts_up and len(held) == size), ell != index, len(held)))
    return ell, x, sorted(range(len(ranks)), key=ranks.__getitem__)


def _runs_through_blocks(rows: np.ndarray, columns: np.ndarray, n_bins: int) -> bool:
    """Whether it is a whole matrix, row by row, whose labels start again with each multipole."""
    size = isqrt(len(rows))
    labels = np.arange(size) % n_bins
    in_order = np.array_equal([rows, columns], [np.repeat(labels, size), np.tile(labels, size)])
    return size > n_bins and size % n_bins == 0 and in_order
