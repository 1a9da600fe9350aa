"""The files of DESI's lsstypes: a measurement, a covariance, a window, or a likelihood of all.

Each describes its rows by a tree. A power spectrum or a correlation function is a set of leaves
that differ only in their multipole or wedge. Other leaves, such as BAO parameters, are left out.
"""

import logging
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from covdisc_like.data.layout import POWER, SYMBOLS, XI, variable_of
from covdisc_like.errors import InputError
from covdisc_like.io.contents.covariance_checks import checked_covariance
from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.contents.pair_counts import projected_counts
from covdisc_like.io.contents.raw_spectrum import RawSpectrum, SpectrumOptions
from covdisc_like.io.contents.trees import (
    Leaf,
    branches,
    holds_pair_counts,
    is_text_tree,
    leaves,
    open_tree,
    real_array,
)
from covdisc_like.io.contents.window_rows import MatrixOptions, WindowMatrix
from covdisc_like.io.stored.covariance import StoredCovariance
from covdisc_like.numerics.arrays import Array, frozen_grid
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.points import Points

log = logging.getLogger(__name__)

_KINDS = {POWER: "measurement", XI: "correlation-function"}
_TITLES = {POWER: "power spectrum", XI: "correlation function"}


@dataclass(frozen=True, eq=False)
class _Pole:
    """A multipole, or wedge number `ell`. `arrays` holds those of value, nmodes, ... it has."""

    ell: int
    k: Array
    edges: Array | None
    arrays: dict[str, Array]
    rows: range
    mu_edges: Array | None
    quantity: str

    @property
    def modes(self) -> Array | None:
        # lsstypes fills in ones where its caller gave no counts.
        counts = self.arrays.get("nmodes")
        return None if counts is None or (counts == 1).all() else counts


def kinds_in(file: InputFile) -> tuple[str, ...]:
    if file.container != "hdf5" and not is_text_tree(file.path):
        return ()
    with open_tree(file.path) as root:
        if "theory" in root and "value" in root:
            return ("window-matrix",)
        if "observable" in root and "value" in root:
            return ("covariance",)
        tree = root.get("observable", root)
        held = set(map(_quantity_of, leaves(tree)))
        kinds = [kind for quantity, kind in _KINDS.items() if quantity in held]
        if "observable" in root:  # a likelihood
            kinds += ["window-matrix"] * ("window" in root and POWER in held)
            kinds += ["covariance"] * ("covariance" in root and bool(kinds))
        # A tree of something else is claimed too, so that its reader can say what it holds.
        return tuple(kinds) or ("measurement",) * bool("name" in tree or branches(tree))


def read_spectrum(file: InputFile, options: SpectrumOptions) -> RawSpectrum:
    """Its `value` is (raw − num_shotnoise) / norm, so the shot noise is already subtracted."""
    with open_tree(file.path) as root:
        tree = root.get("observable", root)
        every = leaves(tree)
        name, chosen = _the_statistic(tree, every, options.quantity)
        if len(chosen) < len(every):
            log.warning(f"{file.path}: only {name} is read; its other data are left out.")
        if holds_pair_counts(chosen[0].group):
            return _without_empty_cells(projected_counts(file.path, chosen[0].group, options))
        poles = _poles(chosen)
        if options.ells and not all(_same_k(pole, poles[0]) for pole in poles):
            poles = [pole for pole in poles if pole.ell in options.ells] or poles
        _check_same_k(poles)
        values = np.array([pole.arrays["value"] for pole in poles])
    first, mu_edges = poles[0], _mu_edges(poles)
    raw = RawSpectrum(
        path=file.path,
        format="lsstypes",
        k=first.k,
        values=values,
        ells=tuple(pole.ell for pole in poles) if mu_edges is None else (),
        mu_edges=mu_edges,
        edges=first.edges,
        modes=None if first.modes is None else np.broadcast_to(first.modes, values.shape),
        quantity=options.quantity,
    )
    if options.quantity == XI:
        return _without_empty_cells(raw)
    monopole = next((pole.arrays for pole in poles if pole.ell == 0), {})
    # lsstypes fills in ones and zeros for whatever its writer did not give.
    norm = monopole.get("norm", np.ones(len(first.k)))
    shot_noise = _typical(monopole.get("num_shotnoise", 0.0) / norm)
    normalisation = None if (norm == 1).all() else _typical(norm)
    # These are the defaults of both jax-power and pypower.
    return replace(raw, shot_noise=shot_noise, normalisation=normalisation).implying(
        None if shot_noise is None else "galaxies", None if normalisation is None else "product"
    )


def read_covariance(file: InputFile) -> StoredCovariance:
    """The block of the power spectrum, or else of ξ. Rows of empty bins hold NaN or zero."""
    with open_tree(file.path) as root:
        group = root.get("covariance", root)
        values = real_array(group["value"])
        held_there = set(map(_quantity_of, leaves(group["observable"])))
        quantity = XI if XI in held_there and POWER not in held_there else POWER
        poles, rows = _statistic_rows(group["observable"], len(values), quantity)
        matrix = values[np.ix_(rows, rows)]
    components, mu_edges = tuple(pole.ell for pole in poles), _mu_edges(poles)
    statistic = f"xi-{'multipoles' if mu_edges is None else 'wedges'}" if quantity == XI else None
    bins, held = _all_bins(poles)
    listed = None
    if bins is not None:
        filled = np.nan_to_num(matrix).any(axis=1)
        if not filled.any():
            raise InputError("All its rows are empty.")
        if not filled.all():
            log.info(f"{file.path}: dropped the {(~filled).sum()} rows of empty bins.")
        matrix = matrix[np.ix_(filled, filled)]
        held[held.copy()] = filled
        if (held == held[0]).all():
            bins = bins[held[0]]
        else:
            listed = Points.grid(components, bins).select(held.ravel())
            bins = None
    ells = components if mu_edges is None else None
    matrix = checked_covariance(matrix, file.path)
    return StoredCovariance(matrix, bins, ells, mu_edges, statistic, listed)


def read_window_matrix(file: InputFile, options: MatrixOptions) -> WindowMatrix:
    """The block that takes the theory's spectrum to the observed one."""
    if any(option is not None for option in vars(options).values()):
        raise InputError("It states its own layout, so it takes no other options.")
    with open_tree(file.path) as root:
        group = root.get("window", root)
        if set(map(_quantity_of, leaves(group["observable"]))) == {XI}:
            raise InputError(
                "It is the window matrix of a correlation function, whose model is averaged over "
                "each bin without one. Leave it out."
            )
        values = real_array(group["value"])
        n_rows, n_columns = values.shape
        observed, rows = _statistic_rows(group["observable"], n_rows, POWER)
        theory, columns = _statistic_rows(group["theory"], n_columns, POWER)
    if np.nan_to_num(np.delete(values[rows], columns, axis=1)).any():
        log.warning(
            f"{file.path}: the observed spectrum also depends on terms other than the theory's "
            "multipoles, such as wide-angle orders or templates of systematics. They are set to "
            "zero."
        )

    k, on_common_grid = _common_grid(values[np.ix_(rows, columns)], theory)
    bins, held = _all_bins(observed)
    matrix = np.zeros((*held.shape, len(theory), len(k)))
    matrix[held] = on_common_grid
    modes = None
    if observed[0].modes is not None:
        modes = np.zeros(held.shape[1])
        for pole, in_pole in zip(observed, held, strict=True):
            if pole.modes is not None:
                modes[in_pole] = pole.modes
        matrix[:, modes == 0] = 0
    return WindowMatrix(
        k=k,
        theory_ells=tuple(pole.ell for pole in theory),
        matrix=matrix,
        ells=tuple(pole.ell for pole in observed),
        bins=bins,
        modes=modes,
        format="lsstypes",
        source=str(file.path),
        held=None if held.all() else held,
    )


def _quantity_of(leaf: Leaf) -> str | None:
    if holds_pair_counts(leaf.group):
        return XI
    for quantity in _KINDS:
        x = variable_of(quantity)
        # A three-point function has several k or s in a row, and a grid has several values.
        if x in leaf.group and leaf.group[x].shape == (len(leaf.rows),):
            return None if "normalized_counts" in leaf.group else quantity
    return None


def _place(leaf: Leaf) -> tuple[str, int, int]:
    """The name of a leaf's statistic, its multipole, and its order in the wide-angle expansion."""
    labels = dict(leaf.labels)
    own = int(leaf.group["meta/ell"][()]) if "meta/ell" in leaf.group else None
    order = int(labels.pop("wa_orders", 0))
    labels.pop("wedges", None)
    for name, label in leaf.labels.items():
        is_number = len(labels) == 1 and name in labels and label.isdecimal()
        if name in ("ells", "ell") or (is_number and own in (None, int(label))):
            ell, _, paired_order = labels.pop(name).partition("_")
            own, order = int(ell), int(paired_order or order)
    name = "/".join([leaf.parent.rstrip("/"), *labels.values()]) or "/"
    return name, own or 0, order


def _the_statistic(tree: Any, every: list[Leaf], quantity: str) -> tuple[str, list[Leaf]]:
    """The name and the leaves of a tree's only power spectrum, or only correlation function."""
    found: dict[str, list[Leaf]] = {}
    for leaf in every:
        if _quantity_of(leaf) == quantity:
            name, _, order = _place(leaf)
            if order == 0:
                found.setdefault(name, []).append(leaf)
    if len(found) != 1:
        held = list(found or branches(tree) or tree)
        raise InputError(
            f"{tree.name} holds {', '.join(held) or 'nothing'}, not the multipoles of one "
            f"{_TITLES[quantity]}. In lsstypes, select that with get() and write it alone."
        )
    return found.popitem()


def _statistic_rows(tree: Any, size: int, quantity: str) -> tuple[list[_Pole], np.ndarray]:
    """The statistic's components, and their rows among the `size` that the tree describes."""
    every = leaves(tree)
    _, chosen = _the_statistic(tree, every, quantity)
    if (described := every[-1].rows.stop) != size:
        raise InputError(f"{tree.name} describes {described} points, but the matrix has {size}.")
    if holds_pair_counts(chosen[0].group):
        raise InputError("Its rows are cells in s and mu, not multipoles or wedges.")
    poles = _poles(chosen)
    return poles, np.concatenate([pole.rows for pole in poles])


def _poles(chosen: list[Leaf]) -> list[_Pole]:
    return [_pole(leaf, number) for number, leaf in enumerate(chosen)]


def _pole(leaf: Leaf, number: int) -> _Pole:
    group, quantity = leaf.group, _quantity_of(leaf) or POWER
    x = variable_of(quantity)
    k = real_array(group[x])
    edges = real_array(group[f"{x}_edges"]) if f"{x}_edges" in group else None
    if not k.size or (edges is not None and edges.shape != (len(k), 2)):
        raise InputError(f"{group.name} needs a list of {x}, and two {x}_edges for each.")
    names = [name for name in ("value", "nmodes", "norm", "num_shotnoise") if name in group]
    arrays = {name: np.broadcast_to(real_array(group[name]), k.shape) for name in names}
    mu_edges = real_array(group["meta/mu_edges"]) if "meta/mu_edges" in group else None
    ell = _place(leaf)[1] if mu_edges is None else number
    return _Pole(ell, k, edges, arrays, leaf.rows, mu_edges, quantity)


def _mu_edges(poles: list[_Pole]) -> Array | None:
    pairs = np.array([pole.mu_edges for pole in poles if pole.mu_edges is not None])
    if not pairs.size:
        return None
    if len(pairs) < len(poles) or not np.allclose(pairs[1:, 0], pairs[:-1, 1]):
        raise InputError("Its wedges do not follow on from each other in mu.")
    return np.append(pairs[:, 0], pairs[-1, 1])


def _without_empty_cells(raw: RawSpectrum) -> RawSpectrum:
    """One cell without random pairs empties its whole bin in s."""
    empty = ~np.isfinite(raw.values).all(axis=0)
    return replace(
        raw,
        values=np.where(empty, np.nan, raw.values),
        k=np.where(empty, np.nan, raw.k),
        modes=None,
    )


def _same_k(pole: _Pole, first: _Pole) -> bool:
    return pole.k.shape == first.k.shape and not (np.abs(pole.k - first.k) > 1e-3 * first.k).any()


def _check_same_k(poles: list[_Pole]) -> None:
    first = poles[0]
    symbol, x = SYMBOLS[first.quantity], variable_of(first.quantity)
    for pole in poles[1:]:
        if not _same_k(pole, first):
            raise InputError(
                f"{symbol}{pole.ell} and {symbol}{first.ell} have different {x}. Save it before "
                f"any scale cuts, and make those with {x}_range; or choose multipoles that agree."
            )


def _all_bins(poles: list[_Pole]) -> tuple[Bins | None, np.ndarray]:
    """The bins of all the multipoles, and which of them each has, with shape (ell, bin)."""
    edges = [pole.edges for pole in poles if pole.edges is not None]
    if len(edges) < len(poles):
        _check_same_k(poles)
        return None, np.ones((len(poles), len(poles[0].k)), bool)
    stacked = np.vstack(edges)
    _, distinct = np.unique(stacked.round(9), axis=0, return_index=True)
    bins = Bins(*stacked[distinct].T)
    return bins, np.array([Bins(*own.T).locate(bins) >= 0 for own in edges])


def _common_grid(values: Array, theory: list[_Pole]) -> tuple[Array, Array]:
    """The union of the theory multipoles' grids, and the matrix on it as (row, theory ell, k)."""
    grids = [frozen_grid(pole.k, f"The k of the theory's P{pole.ell}") for pole in theory]
    k = np.unique(np.concatenate(grids))
    blocks = np.split(values, np.cumsum([len(grid) for grid in grids])[:-1], axis=1)
    matrix = np.zeros((len(values), len(theory), len(k)))
    for index, (grid, block) in enumerate(zip(grids, blocks, strict=True)):
        matrix[:, index, np.searchsorted(k, grid)] = block
    return k, matrix


def _typical(values: Array) -> float | None:
    given = values[np.isfinite(values) & (values != 0)]
    return float(np.median(given)) if given.size else None
