"""Measured power spectra and correlation functions, in the formats that the field writes."""

import logging
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from numbers import Integral
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.data.layout import POWER, SYMBOLS, XI
from covdisc_like.data.measurement import Measurement
from covdisc_like.errors import InputError
from covdisc_like.io.contents.binning import bin_spectrum
from covdisc_like.io.contents.estimator import warn_if_shot_noise_may_remain, warn_of_unread_numbers
from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.contents.joining import joined, options_of_parts
from covdisc_like.io.contents.raw_spectrum import RawSpectrum, SpectrumOptions
from covdisc_like.io.files import naming
from covdisc_like.io.formats import format_holding, identify, plain_table, xi_table
from covdisc_like.io.paths import PathLike, resolve_paths
from covdisc_like.numerics.arrays import Array, frozen_array, frozen_grid
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import checked_ells
from covdisc_like.typed import is_number

log = logging.getLogger(__name__)


def read_measurement(
    path: PathLike | Sequence[PathLike],
    *,
    bins: Bins | None = None,
    rebin: int = 1,
    ells: Sequence[int] | None = None,
    mu_edges: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    shot_noise: float | None = None,
    subtract_shot_noise: bool | None = None,
    quantity: str = POWER,
) -> Measurement:
    """Read measured multipoles or wedges, in any of the formats that the manual lists.

    Empty bins and odd multipoles are dropped, and wedges of negative μ are folded over.

    Parameters
    ----------
    path : str, Path or a list of them
        The file, or a file for each multipole or wedge. Files that do not say which they hold are
        taken in the order of `ells`, or else for ℓ = 0, 2, ...
    bins : Bins, optional
        The edges in h/Mpc of a file that lacks them. They may also select rows, or merge them by
        mode count.
    rebin : int
        Merge this many neighbouring bins.
    ells : sequence of int, optional
        Select multipoles. If it has an entry for each unlabelled column or block, it says which
        they are.
    mu_edges : array of shape (wedge + 1,), optional
        Say that the values are wedges with these edges.
    names : sequence of str, optional
        A name for every column, in order.
    shot_noise : float, optional
        In (Mpc/h)³. It is reported in place of the file's value, and is what is subtracted if the
        file states none.
    subtract_shot_noise : bool, optional
        By default it is subtracted where the format or the header says that it is still in.
    quantity : str
        "power", or "xi" for a correlation function, whose `bins` are in Mpc/h and which has no shot
        noise. A file of the other kind is refused.

    Returns
    -------
    Measurement
        Its `values` have shape (component, bin) and no shot noise, in (Mpc/h)³ for a power
        spectrum. It also has their `bins`, and `ells` or `mu_edges`.
    """
    sources = resolve_paths(path, what="The data")
    ells, names = _checked_ells(ells), _checked_names(names)
    if not isinstance(rebin, Integral) or rebin < 1:
        raise InputError(f"rebin must be a whole number, 1 or more, but is {rebin!r}.")
    if quantity not in SYMBOLS:
        raise InputError(f"quantity must be '{POWER}' or '{XI}', but is {quantity!r}.")
    if quantity == XI and (shot_noise is not None or subtract_shot_noise):
        raise InputError("A correlation function holds no shot noise.")
    with naming(sources[0]):
        wedges = None if mu_edges is None else frozen_array(mu_edges, "mu_edges")
    options = options_of_parts(SpectrumOptions(ells, wedges, names, quantity), len(sources))
    # Whatever overflows or is not a number is refused afterwards, with its line.
    with np.errstate(all="ignore"):
        parts = zip(sources, options, strict=True)
        whole = joined([_read_part(*part, subtract_shot_noise) for part in parts])
        with naming(whole.path):
            if quantity == POWER:
                whole = _without_shot_noise(whole, shot_noise, subtract_shot_noise)
            return bin_spectrum(_selected(whole, ells, wedges), whole, bins=bins, rebin=int(rebin))


def read_raw_spectrum(path: Path) -> RawSpectrum:
    """A file's even multipoles or its wedges of μ ≥ 0, without shot noise, row by row."""
    whole = _whole_file(InputFile(path, real_part=True), SpectrumOptions())
    warn_if_shot_noise_may_remain(whole)
    if whole.holds_shot_noise and whole.shot_noise is None and whole.noise_in_values is None:
        raise InputError("It includes the shot noise, but does not state its value.")
    return _selected(_without_shot_noise(whole, given=None, subtract=None), None, None)


def quantity_in(path: PathLike | Sequence[PathLike], names: Sequence[str] | None = None) -> str:
    """POWER or XI: what a measurement's file seems to hold, given any `names` of its columns."""
    source = resolve_paths(path, what="The data")[0]
    with naming(source), np.errstate(all="ignore"):
        return _quantity(InputFile(source, real_part=True), _checked_names(names))


def _checked_ells(ells: Any) -> tuple[int, ...] | None:
    if ells is None:
        return None
    if not _is_list(ells) or not all(is_number(ell) and ell >= 0 and ell % 1 == 0 for ell in ells):
        raise InputError(f"ells must be a list of multipoles, such as [0, 2, 4], but is {ells!r}.")
    return tuple(map(int, ells))


def _checked_names(names: Any) -> tuple[str, ...] | None:
    if names is None:
        return None
    if not _is_list(names) or not all(isinstance(name, str) for name in names):
        raise InputError(f"names must be a list of names, such as [k, P0, P2], but is {names!r}.")
    return tuple(map(str, names))


def _is_list(value: Any) -> bool:
    return isinstance(value, Collection) and not isinstance(value, str | Mapping)


def _read_part(source: Path, options: SpectrumOptions, subtract: bool | None) -> RawSpectrum:
    with naming(source):
        file = InputFile(source, real_part=True)
        _check_quantity(file, options.names, options.quantity)
        raw = _whole_file(file, options)
    if options.quantity == POWER:
        warn_of_unread_numbers(raw)
        if subtract is None:
            warn_if_shot_noise_may_remain(raw)
    return raw


def _quantity(file: InputFile, names: Sequence[str] | None) -> str:
    if kinds := identify(file)[1]:
        return XI if kinds[0] == "correlation-function" else POWER
    return XI if file.is_table and xi_table.holds_xi(file.table, names) else POWER


def _check_quantity(file: InputFile, names: Sequence[str] | None, wanted: str) -> None:
    holds_both = {"measurement", "correlation-function"} <= set(identify(file)[1])
    if holds_both or _quantity(file, names) == wanted:
        return
    if wanted == POWER:
        raise InputError(
            "It holds a correlation function of s, not k and the power P(k). Fit it with the "
            "likelihood covdisc_like.CorrelationFunction."
        )
    raise InputError(
        "It does not hold a correlation function: no columns are named s and xi, and the first is "
        "not one of separations in Mpc/h. If it is a power spectrum, fit it with the likelihood "
        "covdisc_like.PowerMultipoles."
    )


def _whole_file(file: InputFile, options: SpectrumOptions) -> RawSpectrum:
    if options.quantity == XI:
        module = format_holding("correlation-function", file, default=xi_table)
        return module.read_spectrum(file, options)
    return format_holding("measurement", file, default=plain_table).read_spectrum(file, options)


def _selected(raw: RawSpectrum, ells: Sequence[int] | None, mu_edges: Array | None) -> RawSpectrum:
    if raw.mu_edges is None:
        if mu_edges is not None:
            raise InputError("mu_edges was given, but it holds multipoles.")
        return _even_multipoles(raw, ells)
    if ells is not None:
        raise InputError("Multipoles were asked for, but it holds wedges.")
    return _positive_wedges(raw, raw.mu_edges)


def _even_multipoles(raw: RawSpectrum, wanted: Sequence[int] | None) -> RawSpectrum:
    if len(set(raw.ells)) < len(raw.ells):
        raise InputError(f"Its multipoles repeat: {list(raw.ells)}.")
    ells = sorted(ell for ell in (raw.ells if wanted is None else wanted) if ell % 2 == 0)
    for ell in sorted(set(ells) - set(raw.ells)):
        held = ", ".join(map(raw.label, range(len(raw.ells))))
        raise InputError(f"It has no {SYMBOLS[raw.quantity]}{ell}, only {held}.")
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
    if edges[0] < 0 and np.allclose(edges, -edges[::-1]):
        half, has_middle = divmod(len(raw.values), 2)
        weights = np.ones(raw.values.shape) if raw.modes is None else raw.modes
        terms = np.where(weights == 0, 0, raw.values * weights)
        sums, modes = ((a + a[::-1])[half:] for a in (terms, weights))
        values = sums / modes
        if has_middle:  # the wedge that straddles μ = 0 is its own mirror image
            modes[0] /= 2
        raw = replace(
            raw,
            values=values,
            modes=None if raw.modes is None else modes,
            line_numbers=None if raw.line_numbers is None else raw.line_numbers[half:],
        )
        edges = np.append(0, edges[half + 1 :]).round(12)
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
        values = values - _noise_in_values(raw, given)
    return replace(
        raw, values=values, shot_noise=shot_noise, holds_shot_noise=False, noise_in_values=None
    )


def _noise_in_values(raw: RawSpectrum, given: float | None) -> Array:
    if raw.noise_in_values is not None:
        log.info(f"{raw.path}: subtracted the shot noise that it lists for each bin.")
        return raw.noise_in_values
    # The file's own comes first, so that every format of one measurement gives the same data.
    amount = raw.shot_noise if given is None else raw.shot_noise or given
    if amount is None:
        raise InputError(
            "The shot noise must be subtracted from it, but it does not state its value. "
            "Give shot_noise."
        )
    log.info(f"{raw.path}: subtracted a shot noise of {amount:g}.")
    isotropic = np.equal(raw.ells, 0) if raw.ells else np.ones(len(raw.values))
    return amount * isotropic[:, None]
