"""The HDF5 files of DESI's lsstypes: a spectrum, a covariance, a window, or a likelihood of all.

Each describes its rows by a tree, whose leaves follow one another in the data vector. A spectrum
is a branch with a leaf for each multipole. Other branches, such as BAO parameters, are left out.
"""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from covdisc_like.errors import InputError, import_extra
from covdisc_like.io.contents.covariance_checks import checked_covariance
from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.contents.raw_spectrum import RawSpectrum, SpectrumOptions
from covdisc_like.io.contents.window_rows import MatrixOptions, WindowMatrix
from covdisc_like.io.files import naming, open_binary
from covdisc_like.io.stored.covariance import StoredCovariance
from covdisc_like.numerics.arrays import Array, frozen_grid
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.points import Points

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class _Pole:
    """One multipole's leaf. `arrays` holds those of value, nmodes, ... that it has."""

    ell: int
    k: Array
    edges: Array | None
    arrays: dict[str, Array]

    @property
    def modes(self) -> Array | None:
        # lsstypes fills in ones where its caller gave no counts.
        counts = self.arrays.get("nmodes")
        return None if counts is None or (counts == 1).all() else counts


def kinds_in(file: InputFile) -> tuple[str, ...]:
    if file.container != "hdf5":
        return ()
    with _open_tree(file.path) as root:
        if "theory" in root:
            return ("window-matrix",)
        if "observable" in root and "value" in root:
            return ("covariance",)
        if "observable" in root:  # a likelihood
            parts = {"window": "window-matrix", "covariance": "covariance"}
            return ("measurement", *(kind for name, kind in parts.items() if name in root))
        return ("measurement",) if "k" in root or _branches(root) else ()


def read_spectrum(file: InputFile, options: SpectrumOptions) -> RawSpectrum:
    """Its `value` is (raw − num_shotnoise) / norm, so the shot noise is already subtracted."""
    with _open_tree(file.path) as root:
        tree = root.get("observable", root)
        spectrum = _the_spectrum(tree)
        poles = _poles(spectrum)
        values = [pole.arrays["value"] for pole in poles]
        if _size(spectrum) < _size(tree):
            log.warning(f"{file.path}: only {spectrum.name} is read; its other data are left out.")
    _check_same_k(poles)
    first = poles[0]
    shape = (len(poles), len(first.k))
    monopole = next((pole.arrays for pole in poles if pole.ell == 0), {})
    norm = monopole.get("norm", np.ones(len(first.k)))
    # lsstypes fills in ones and zeros for whatever its writer did not give.
    shot_noise = _typical(monopole.get("num_shotnoise", 0.0) / norm)
    normalisation = None if (norm == 1).all() else _typical(norm)
    return RawSpectrum(
        path=file.path,
        format="lsstypes",
        k=first.k,
        values=np.array(values),
        ells=tuple(pole.ell for pole in poles),
        edges=first.edges,
        modes=None if first.modes is None else np.broadcast_to(first.modes, shape),
        shot_noise=shot_noise,
        normalisation=normalisation,
        shot_noise_from=None if shot_noise is None else "galaxies",
        normalisation_from=None if normalisation is None else "product",
    )


def read_covariance(file: InputFile) -> StoredCovariance:
    """The spectrum's block, without the rows of empty bins, which hold NaN or zero."""
    with _open_tree(file.path) as root:
        group = root.get("covariance", root)
        values = _real_array(group["value"])
        poles, rows = _spectrum_rows(group["observable"], len(values))
        matrix = values[np.ix_(rows, rows)]
    ells = tuple(pole.ell for pole in poles)
    bins, held = _all_bins(poles)
    if bins is None:
        return StoredCovariance(checked_covariance(matrix, file.path), ells=ells)

    filled = np.nan_to_num(matrix).any(axis=1)
    if not filled.any():
        raise InputError("All its rows are empty.")
    if not filled.all():
        log.info(f"{file.path}: dropped the {(~filled).sum()} rows of empty bins.")
    matrix = checked_covariance(matrix[np.ix_(filled, filled)], file.path)
    held[held.copy()] = filled
    if (held == held[0]).all():
        return StoredCovariance(matrix, bins[held[0]], ells)
    listed = Points.grid(ells, bins).select(held.ravel())
    return StoredCovariance(matrix, ells=ells, listed_rows=listed)


def read_window_matrix(file: InputFile, options: MatrixOptions) -> WindowMatrix:
    """The block that takes the theory's spectrum to the observed one."""
    if any(option is not None for option in vars(options).values()):
        raise InputError("It states its own layout, so it takes no other options.")
    with _open_tree(file.path) as root:
        group = root.get("window", root)
        values = _real_array(group["value"])
        n_rows, n_columns = values.shape
        observed, rows = _spectrum_rows(group["observable"], n_rows)
        theory, columns = _spectrum_rows(group["theory"], n_columns)
    if np.nan_to_num(np.delete(values[rows], columns, axis=1)).any():
        log.warning(
            f"{file.path}: the observed spectrum also depends on terms other than the theory's "
            "multipoles, such as templates of systematics. They are set to zero."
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


@contextmanager
def _open_tree(path: Path) -> Iterator[Any]:
    """The root group. A layout other than the one that the caller expects is an InputError."""
    h5py = import_extra("h5py", extra="hdf5", purpose=f"Reading {path}")
    with open_binary(path) as file, naming(path):
        try:
            with h5py.File(file, "r") as root:
                yield root
        except InputError:
            raise
        except Exception as error:  # h5py raises errors of many kinds for a damaged file
            raise InputError(f"It is damaged, or was not written by lsstypes: {error}") from None


def _real_array(dataset: Any) -> Array:
    return np.asarray(np.real(dataset[()]), dtype=float)


def _branches(group: Any) -> dict[str, Any]:
    """A tree's branches by label, in the order of its data vector. A leaf has none."""
    if "labels_values" in group:
        labels = np.ravel(group["labels_values"][()]).astype(str).tolist()
    else:
        labels = sorted((name for name in group if name.isdecimal()), key=int)
    return {label: group[label] for label in labels}


def _leaves(group: Any) -> list[Any]:
    return [leaf for branch in _branches(group).values() for leaf in _leaves(branch)] or [group]


def _size(group: Any) -> int:
    """How many rows of the data vector a tree or a leaf takes."""
    return sum(leaf[name].size for leaf in _leaves(group) if (name := _vector_name(leaf)))


def _vector_name(leaf: Any) -> str | None:
    return next((name for name in ("value", "k") if name in leaf), None)


def _spectra(group: Any) -> list[Any]:
    """Each power spectrum in a tree: a branch of multipoles, or a multipole by itself."""
    if "k" in group:
        return [group] if group["k"].ndim == 1 else []  # a bispectrum has several k in a row
    branches = _branches(group)
    found = [spectrum for branch in branches.values() for spectrum in _spectra(branch)]
    are_multipoles = all(label.isdecimal() for label in branches)
    return [group] if found and are_multipoles and found == list(branches.values()) else found


def _the_spectrum(tree: Any) -> Any:
    spectra = _spectra(tree)
    if len(spectra) != 1:
        held = [spectrum.name for spectrum in spectra] or list(_branches(tree) or tree)
        raise InputError(
            f"{tree.name} holds {', '.join(held) or 'nothing'}, not the multipoles of one power "
            "spectrum. In lsstypes, select that spectrum and write it alone."
        )
    return spectra[0]


def _spectrum_rows(tree: Any, size: int) -> tuple[list[_Pole], np.ndarray]:
    """The spectrum's multipoles, and their rows among the `size` that the tree describes."""
    spectrum = _the_spectrum(tree)
    if _size(tree) != size:
        raise InputError(f"{tree.name} describes {_size(tree)} points, but the matrix has {size}.")
    leaves = _leaves(tree)
    start = sum(map(_size, leaves[: leaves.index(_leaves(spectrum)[0])]))
    return _poles(spectrum), start + np.arange(_size(spectrum))


def _poles(spectrum: Any) -> list[_Pole]:
    if "k" in spectrum:
        return [_pole(spectrum, int(spectrum["meta/ell"][()]) if "meta/ell" in spectrum else 0)]
    return [_pole(leaf, int(label)) for label, leaf in _branches(spectrum).items()]


def _pole(leaf: Any, ell: int) -> _Pole:
    k = _real_array(leaf["k"])
    edges = _real_array(leaf["k_edges"]) if "k_edges" in leaf else None
    if not k.size or (edges is not None and edges.shape != (len(k), 2)):
        raise InputError(f"{leaf.name} needs a list of k, and two k_edges for each.")
    names = [name for name in ("value", "nmodes", "norm", "num_shotnoise") if name in leaf]
    arrays = {name: np.broadcast_to(_real_array(leaf[name]), k.shape) for name in names}
    return _Pole(ell, k, edges, arrays)


def _check_same_k(poles: list[_Pole]) -> None:
    first = poles[0]
    for pole in poles[1:]:
        if pole.k.shape != first.k.shape or (np.abs(pole.k - first.k) > 1e-3 * first.k).any():
            raise InputError(
                f"P{pole.ell} and P{first.ell} have different k. Save it before any scale cuts, "
                "and make those with k_range."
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
