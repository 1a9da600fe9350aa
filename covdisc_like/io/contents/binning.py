"""From a file's rows to bins: empty rows, edges, and merging by mode count."""

import logging

import numpy as np

from covdisc_like.data.measurement import FileLayout, Measurement
from covdisc_like.errors import InputError
from covdisc_like.io.contents.edges import infer_grid
from covdisc_like.io.contents.raw_spectrum import RawSpectrum
from covdisc_like.limits import check_bin_count
from covdisc_like.numerics.arrays import Array, frozen_array
from covdisc_like.numerics.bins import Bins, shell_means

log = logging.getLogger(__name__)

# Edges that differ by less than this share of a bin's width are the same edge.
_SAME_EDGE = 2e-3


def bin_spectrum(
    raw: RawSpectrum, whole: RawSpectrum, *, bins: Bins | None, rebin: int
) -> Measurement:
    """Settle the bins, merge `rebin` rows into each, and drop those that are empty.

    `raw` holds the components that were selected from the `whole` file.
    """
    filled = _filled_rows(raw)
    edges, groups = _edges_and_groups(raw, filled, bins)
    if rebin > 1:
        edges, groups = _merge_neighbours(edges, groups, rebin, raw.variable)

    used = filled & (groups >= 0)
    kept = np.bincount(groups[used], minlength=len(edges)) > 0
    if not kept.any():
        raise InputError("None of its rows lies in the bins that were asked for.")
    check_bin_count(kept.sum())
    if not kept.all():
        log.info(f"{raw.path}: dropped {(~kept).sum()} bins that are empty or were not asked for.")

    starts = np.flatnonzero(np.diff(groups[used], prepend=-1))
    k, values = raw.k[used], raw.values[:, used]
    modes = None if raw.modes is None else raw.modes[:, used]
    bin_of_row = np.where(used, np.cumsum(kept)[groups] - 1, -1)
    shares = np.zeros(raw.values.shape)
    shares[:, used] = 1
    if len(starts) < used.sum():
        weights = _shell_weights(raw, filled)[None, used] if modes is None else modes
        values = _average(values, weights, starts)
        k = _average(k, weights.sum(axis=0), starts)
        shares[:, used] = weights / np.add.reduceat(weights, starts, axis=1)[:, bin_of_row[used]]
    if modes is not None:
        modes = np.add.reduceat(modes.sum(axis=0) if raw.mu_edges is not None else modes[0], starts)
    return Measurement(
        bins=Bins(*edges[kept].T),
        k_eff=frozen_array(k, "k"),
        values=frozen_array(values, "The power spectrum", shape=values.shape),
        kept=kept,
        ells=raw.ells,
        mu_edges=raw.mu_edges,
        modes=None if modes is None else frozen_array(modes, "The number of modes"),
        shot_noise=raw.shot_noise,
        normalisation=raw.normalisation,
        format=raw.format,
        rescaled=raw.rescaled,
        file_layout=FileLayout(whole.ells, len(whole.values), len(raw.k), bin_of_row, shares),
        quantity=raw.quantity,
        shot_noise_from=raw.shot_noise_from,
        normalisation_from=raw.normalisation_from,
    )


def _average(values: Array, weights: Array, starts: np.ndarray) -> Array:
    sums = np.add.reduceat(values * weights, starts, axis=-1)
    return sums / np.add.reduceat(weights, starts, axis=-1)


def _shell_weights(raw: RawSpectrum, filled: np.ndarray) -> Array:
    log.info(f"{raw.path} has no mode counts, so its rows are merged by the volumes of shells.")
    return np.diff(_own_edges(raw, filled, report=False) ** 3)[:, 0]


def _filled_rows(raw: RawSpectrum) -> np.ndarray:
    """Which rows hold a measurement. A NaN is an error unless its row is marked as empty."""
    missing = np.isnan(raw.values).all(axis=0)
    if raw.modes is None:
        empty = missing & (np.isnan(raw.k) | (len(raw.values) > 1))
    else:
        empty = (raw.modes == 0).any(axis=0) | (missing & np.isnan(raw.modes).all(axis=0))
        invalid = ~((raw.modes >= 0) & np.isfinite(raw.modes) | empty)
        for component, row in np.argwhere(invalid)[:1]:
            cause = f"the number of modes is {raw.modes[component, row]:g}."
            raise raw.error(row, cause, component=component)
    filled = ~empty & (raw.k != 0)  # the mode k = 0 carries no clustering
    raw.check_rows(filled)
    return filled


def _edges_and_groups(
    raw: RawSpectrum, filled: np.ndarray, bins: Bins | None
) -> tuple[Array, np.ndarray]:
    """The edges of the file's bins, with shape (bin, 2), and each row's bin or else -1."""
    rows = np.arange(len(raw.k))
    if bins is None:
        return _own_edges(raw, filled), rows
    given = np.column_stack([bins.lower, bins.upper])
    if raw.edges is None and len(bins) == len(rows):
        _check_inside(raw, filled, given)
        _warn_if_off_centre(raw, raw.k[filled], given[filled])
        return given, rows

    groups = np.searchsorted(bins.lower, raw.k, side="right") - 1
    groups[~(filled & (raw.k <= bins.upper[groups]))] = -1
    inside = groups >= 0
    merges = (np.diff(groups[inside]) == 0).any()
    if merges or raw.edges is not None:
        groups = _nested_groups(raw, _own_edges(raw, filled), given)
    elif inside.any():
        _warn_if_off_centre(raw, raw.k[inside], given[groups[inside]])
    if merges:
        return given, groups
    # The bins only select rows, so that a matrix made for the whole file still aligns.
    inside = groups >= 0
    return np.where(inside[:, None], given[groups], np.nan), np.where(inside, rows, -1)


def _own_edges(raw: RawSpectrum, filled: np.ndarray, *, report: bool = True) -> Array:
    """The edges that the file states, or else those that its k imply."""
    if raw.edges is not None:
        _check_inside(raw, filled, raw.edges)
        return raw.edges
    k, x = raw.k if raw.centres is None else raw.centres, raw.variable
    known = np.flatnonzero(filled | (raw.centres is not None) & (k > 0))
    rises = (np.diff(k[known]) > 0).all()
    grid = infer_grid(k[known], are_centres=raw.centres is not None) if rises else None
    if grid is None:
        raise InputError(
            f"It does not state its bin edges, and its {x} do not show them: they are too few, or "
            "are not clearly the centres or means of even or logarithmic bins. Give the edges "
            f"({x}_edges: MIN, MAX, STEP or a list), or add columns {x}_min and {x}_max."
        )
    # An empty row takes the bin next to that of the row before it, or else after it.
    rows = np.arange(len(k))
    nearest = (np.searchsorted(known, rows, side="right") - 1).clip(0)
    edges = grid.edges(grid.index(k[known])[nearest] + rows - known[nearest])
    _check_inside(raw, filled, edges)
    if report:
        spacing = f"{grid.step:.4g} in ln {x}" if grid.logarithmic else f"{grid.step:.6g}"
        message = (
            f"{raw.path}: inferred bin edges from {edges[0, 0]:.6g} to {edges[-1, 1]:.6g} in steps "
            f"of {spacing}."
        )
        multiples = k[known] / grid.step
        if raw.centres is None and not grid.logarithmic and _is_whole(multiples):
            log.warning(f"{message} If its {x} are edges and not centres, give {x}_edges.")
        elif not grid.logarithmic and (np.diff(edges[:, 0]) > 1.5 * grid.step).any():
            log.warning(f"{message} Some have no row. If the bins differ in width, give {x}_edges.")
        else:
            log.info(message)
    return edges


def _is_whole(numbers: Array) -> bool:
    return bool(np.abs(numbers - numbers.round()).max() < _SAME_EDGE)


def _check_inside(raw: RawSpectrum, filled: np.ndarray, edges: Array) -> None:
    lower, upper = edges.T
    slack = _SAME_EDGE * (upper - lower)
    for row in np.flatnonzero(filled & ~((raw.k >= lower - slack) & (raw.k <= upper + slack)))[:1]:
        where = f"{raw.variable} = {raw.k[row]:g}"
        raise raw.error(row, f"{where} is outside its bin, {lower[row]:g} to {upper[row]:g}.")


def _warn_if_off_centre(raw: RawSpectrum, k: Array, edges: Array) -> None:
    widths = np.diff(edges)[:, 0]
    spacing = np.median(np.diff(k) / np.diff(edges.mean(axis=1))) if len(k) > 1 else 1.0
    skips = len(k) > 3 and (edges[1:, 0] > edges[:-1, 1] + widths[1:] / 2).mean() > 0.5
    offset = np.median(abs(k - shell_means(*edges.T)) / widths)
    if skips or abs(spacing - 1) > 0.2 or offset > 0.25:
        log.warning(
            f"{raw.path}: its {raw.variable} do not sit in the middle of the given bins. "
            "Check them."
        )


def _nested_groups(raw: RawSpectrum, own: Array, given: Array) -> np.ndarray:
    """For each of the file's bins, the given bin that holds it. Their edges must line up."""
    centres, slack = own.mean(axis=1), _SAME_EDGE * np.diff(own)[:, 0]
    groups = np.searchsorted(given[:, 0], centres, side="right") - 1
    groups[~(centres < given[groups, 1])] = -1
    for group in np.unique(groups[groups >= 0]):
        first, last = np.flatnonzero(groups == group)[[0, -1]]
        lower, upper = own[first, 0], own[last, 1]
        if abs(lower - given[group, 0]) + abs(upper - given[group, 1]) > slack[first] + slack[last]:
            raise InputError(
                f"The bin {given[group, 0]:g} to {given[group, 1]:g} cannot be made from its bins, "
                f"which give {lower:g} to {upper:g}. Use edges that the file has."
            )
    return groups


def _merge_neighbours(
    edges: Array, groups: np.ndarray, rebin: int, x: str
) -> tuple[Array, np.ndarray]:
    count = len(edges) // rebin
    if count == 0:
        raise InputError(f"rebin is {rebin}, but there are only {len(edges)} bins.")
    blocks = edges[: count * rebin].reshape(count, rebin, 2)
    gaps = np.abs(blocks[:, 1:, 0] - blocks[:, :-1, 1]) / np.diff(blocks[:, 1:])[..., 0]
    for block in np.flatnonzero((gaps > _SAME_EDGE).any(axis=1))[:1]:
        raise InputError(
            f"Its bins have a gap between {x} = {blocks[block, 0, 0]:g} and "
            f"{blocks[block, -1, 1]:g}, so they cannot be merged {rebin} at a time. Give {x}_edges."
        )
    if len(edges) % rebin:
        log.info(f"Left out the last {len(edges) % rebin} bins, too few to fill a merged one.")
    whole = np.append(np.isfinite(blocks).all(axis=(1, 2)), False)
    merged = np.where(whole[groups // rebin], groups // rebin, -1)
    return np.column_stack([blocks[:, 0, 0], blocks[:, -1, 1]]), merged
