"""Stacks of spectra measured on mock catalogues."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.files import container, naming, read_npy
from covdisc_like.io.measurements import quantity_in, read_measurement
from covdisc_like.io.paths import PathLike, resolve_paths
from covdisc_like.io.text.layout import header_bins, header_ells
from covdisc_like.io.text.table import read_table
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins


@dataclass(frozen=True, eq=False)
class Mocks:
    """`spectra` has shape (mock, n), ordered by multipole, then by bin.

    `bins` and `ells` are known if the files state them, and `n_bins` also from an array's shape.
    """

    spectra: Array
    bins: Bins | None = None
    ells: tuple[int, ...] | None = None
    n_bins: int | None = None

    def __len__(self) -> int:
        return len(self.spectra)

    @property
    def covariance(self) -> Array:
        """The unbiased sample covariance."""
        return np.atleast_2d(np.cov(self.spectra, rowvar=False))


def read_mocks(
    paths: PathLike | Iterable[PathLike], *, bins: Bins | None = None, rebin: int = 1
) -> Mocks:
    """Read one stack of mocks, or several files that each hold one mock's measurement.

    Parameters
    ----------
    paths : str, Path or a list of them
        The files. A stack is a .npy of shape (mock, ell, k) or (mock, point), or a text table with
        a row for each mock.
    bins : Bins, optional
        The edges in h/Mpc of measurements that lack them, as in `read_measurement`.
    rebin : int
        Merge this many neighbouring bins. A stack cannot be rebinned.

    Returns
    -------
    Mocks
        Its `spectra` have shape (mock, point), and its `covariance` is their unbiased sample
        covariance.
    """
    files = resolve_paths(paths, what="The mocks")
    if len(files) > 1:
        return _from_measurements(files, bins, rebin)
    with naming(files[0]):
        if rebin != 1:
            raise InputError("A stack has no mode counts, so it cannot be rebinned.")
        mocks = _from_array(files[0]) if container(files[0]) == "npy" else _from_table(files[0])
        if len(mocks) < 2:
            raise InputError("It holds one mock, and a covariance needs many.")
        size = mocks.spectra.shape[1]
        if mocks.bins and mocks.ells and len(mocks.bins) * len(mocks.ells) != size:
            raise InputError(
                f"Its header describes {len(mocks.ells)} x {len(mocks.bins)} data points, but "
                f"each mock has {size}."
            )
    return mocks


def _from_array(path: Path) -> Mocks:
    stack = read_npy(path)
    if stack.ndim not in (2, 3) or not stack.size:
        raise InputError(f"Mocks need the shape (mock, ell, k) or (mock, n), not {stack.shape}.")
    if stack.ndim == 3 and stack.shape[1] > max(stack.shape[2], 9):
        raise InputError(f"Its shape is {stack.shape}. Transpose it to (mock, ell, k).")
    spectra = stack.reshape(len(stack), -1)
    for mock, point in np.argwhere(~np.isfinite(spectra))[:1]:
        raise InputError(f"Mock {mock + 1} is {spectra[mock, point]} at data point {point + 1}.")
    return Mocks(spectra, n_bins=stack.shape[2] if stack.ndim == 3 else None)


def _from_table(path: Path) -> Mocks:
    table = read_table(path)
    table.check_finite()
    first = table.values[:, 0]
    if len(first) > 9 and (first[1:] > first[:-1]).all():
        raise InputError(
            "Its first column rises like k or a row number, but a stack needs one mock's "
            "spectrum in each row and nothing else. If this is one mock, give all their files."
        )
    bins = header_bins(table)
    return Mocks(table.values, bins, header_ells(table), len(bins) if bins else None)


def _from_measurements(paths: list[Path], bins: Bins | None, rebin: int) -> Mocks:
    quantity = quantity_in(paths[0])
    first = read_measurement(paths[0], bins=bins, rebin=rebin, quantity=quantity)
    # Stating the first one's layout saves guessing it again, and logging it, for each mock.
    stated = first.bins if bins is None and rebin == 1 and first.kept.all() else bins
    spectra = [first.values.ravel()]
    for path in paths[1:]:
        mock = read_measurement(
            path, bins=stated, rebin=rebin, ells=first.ells or None, quantity=quantity
        )
        alike = mock.values.shape == first.values.shape and mock.kept.shape == first.kept.shape
        if not alike or (first.bins.locate(mock.bins) < 0).any():
            raise InputError(f"{path} has other bins than {paths[0]}.")
        spectra.append(mock.values.ravel())
    return Mocks(np.array(spectra), first.bins, first.ells or None, len(first.bins))
