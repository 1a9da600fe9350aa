"""Measured power spectra, in the formats that the field writes."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.errors import InputError
from covdisc_like.io.files import container, naming, read_npy
from covdisc_like.io.measurements.binning import bin_spectrum
from covdisc_like.io.measurements.lsstypes import read_lsstypes
from covdisc_like.io.measurements.nbodykit import read_nbodykit
from covdisc_like.io.measurements.raw import RawSpectrum
from covdisc_like.io.measurements.tables import spectrum_from_table
from covdisc_like.io.paths import PathLike, resolve_path
from covdisc_like.io.text.table import Table, read_table
from covdisc_like.numerics.arrays import Array, frozen_array, frozen_grid
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import checked_ells
from covdisc_like.sample.measurement import Measurement

log = logging.getLogger(__name__)


def read_measurement(
    path: PathLike,
    *,
    bins: Bins | None = None,
    rebin: int = 1,
    ells: Sequence[int] | None = None,
    mu_edges: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    shot_noise: float | None = None,
    subtract_shot_noise: bool | None = None,
) -> Measurement:
    """Read a plain table, pypower text, nbodykit JSON, Beutler ps1D or lsstypes HDF5.

    `bins` gives the edges of a file that lacks them; it may also select rows, or merge them by
    mode count. `rebin` merges that many neighbours. Empty bins and odd multipoles are dropped.

    `ells` selects multipoles; if it has an entry for each unlabelled column or block, it says
    which they are. `mu_edges` says that they are wedges. `names` names every column, in order.

    Only nbodykit leaves the shot noise in, so only there is it subtracted, unless
    `subtract_shot_noise` says otherwise. `shot_noise` is reported in place of the file's value,
    and is what is subtracted if the file states none.
    """
    source = resolve_path(path, what="The data")
    if not isinstance(rebin, Integral) or rebin < 1:
        raise InputError(f"rebin must be a whole number, 1 or more, but is {rebin!r}.")
    # Whatever overflows or is not a number is refused afterwards, with its line.
    with naming(source), np.errstate(all="ignore"):
        wedges = None if mu_edges is None else frozen_array(mu_edges, "mu_edges")
        whole = _whole_file(source, ells, wedges, names)
        raw = _selected(whole, ells, wedges)
        raw = _without_shot_noise(raw, shot_noise, subtract_shot_noise)
        return bin_spectrum(raw, whole, bins=bins, rebin=int(rebin))


def read_raw_spectrum(
    path: Path,
    *,
    ells: Sequence[int] | None = None,
    mu_edges: Array | None = None,
    names: Sequence[str] | None = None,
) -> RawSpectrum:
    """A file's even multipoles in rising order, or its wedges of μ ≥ 0, row by row."""
    return _selected(_whole_file(path, ells, mu_edges, names), ells, mu_edges)


def _whole_file(
    path: Path, ells: Sequence[int] | None, mu_edges: Array | None, names: Sequence[str] | None
) -> RawSpectrum:
    kind = container(path)
    if kind == "json":
        return read_nbodykit(path)
    if kind == "hdf5":
        return read_lsstypes(path)
    table = _npy_table(path) if kind == "npy" else read_table(path, real_part=True)
    return spectrum_from_table(table, ells=ells, mu_edges=mu_edges, names=names)


def _selected(raw: RawSpectrum, ells: Sequence[int] | None, mu_edges: Array | None) -> RawSpectrum:
    if raw.mu_edges is None:
        if mu_edges is not None:
            raise InputError("mu_edges was given, but it holds multipoles.")
        return _even_multipoles(raw, ells)
    if ells is not None:
        raise InputError("Multipoles were asked for, but it holds wedges.")
    return _positive_wedges(raw, raw.mu_edges)


def _npy_table(path: Path) -> Table:
    values = read_npy(path)
    if values.ndim != 2 or not values.size or values.shape[0] < values.shape[1]:
        raise InputError(f"A spectrum needs a row for each k, but this has shape {values.shape}.")
    return Table(path, values, (), {}, np.arange(len(values)) + 1, {})


def _even_multipoles(raw: RawSpectrum, wanted: Sequence[int] | None) -> RawSpectrum:
    if len(set(raw.ells)) < len(raw.ells):
        raise InputError(f"Its multipoles repeat: {list(raw.ells)}.")
    ells = sorted(ell for ell in (raw.ells if wanted is None else wanted) if ell % 2 == 0)
    for ell in sorted(set(ells) - set(raw.ells)):
        raise InputError(f"It has no P{ell}, only {', '.join(f'P{held}' for held in raw.ells)}.")
    order = [raw.ells.index(ell) for ell in ells]
    return replace(
        raw,
        ells=checked_ells(ells, "The list of its even multipoles"),
        values=raw.values[order],
        modes=None if raw.modes is None else raw.modes[order],
        line_numbers=None if raw.line_numbers is None else raw.line_numbers[order],
    )


def _positive_wedges(raw: RawSpectrum, edges: Array) -> RawSpectrum:
    """Fold wedges from -1 to 1 about μ = 0, since the power is even in μ."""
    half, odd = divmod(len(raw.values), 2)
    if edges[0] < 0 and half and not odd and np.allclose(edges, -edges[::-1]):
        weights = np.ones(raw.values.shape) if raw.modes is None else raw.modes
        terms = np.where(weights == 0, 0, raw.values * weights)
        sums, modes = ((a + a[::-1])[half:] for a in (terms, weights))
        raw = replace(
            raw,
            values=sums / modes,
            modes=None if raw.modes is None else modes,
            line_numbers=None if raw.line_numbers is None else raw.line_numbers[half:],
        )
        edges = np.abs(edges[half:]).round(12)
    if edges[-1] > 1 + 1e-6:
        raise InputError(f"mu_edges must not pass 1, but ends at {edges[-1]:g}.")
    return replace(raw, mu_edges=frozen_grid(np.minimum(edges, 1), "mu_edges"))


def _without_shot_noise(
    raw: RawSpectrum, given: float | None, subtract: bool | None
) -> RawSpectrum:
    for value in (raw.shot_noise, given):
        if value is not None and not 0 <= value < np.inf:
            raise InputError(f"The shot noise is {value:g}, but must be zero or positive.")
    if raw.normalisation is not None and not 0 < raw.normalisation < np.inf:
        raise InputError(f"The normalisation is {raw.normalisation:g}, but must be positive.")
    shot_noise = raw.shot_noise if given is None else given
    values = raw.values
    if raw.holds_shot_noise if subtract is None else subtract:
        # The file's own comes first, so that every format of one measurement gives the same data.
        amount = raw.shot_noise or shot_noise
        if amount is None:
            raise InputError(
                "The shot noise must be subtracted from it, but it does not state its value. "
                "Give shot_noise."
            )
        isotropic = np.equal(raw.ells, 0) if raw.ells else np.ones(len(values))
        values = values - amount * isotropic[:, None]
        log.info(f"{raw.path}: subtracted a shot noise of {amount:g}.")
    return replace(raw, values=values, shot_noise=shot_noise, holds_shot_noise=False)
