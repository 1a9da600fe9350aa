"""What an option stands for, whether it is a file, the value that its reader returns, or arrays."""

import operator
from collections.abc import Mapping
from dataclasses import replace
from functools import reduce
from typing import Any

import numpy as np

from covdisc_like.data.layout import SYMBOLS, variable_of
from covdisc_like.data.measurement import Measurement
from covdisc_like.errors import InputError
from covdisc_like.io.in_memory import as_file, is_array
from covdisc_like.io.measurements import read_measurement
from covdisc_like.io.paths import resolve_paths
from covdisc_like.io.stored.any_window import held_kind, read_window_tables, window_from_tables
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import even_ells
from covdisc_like.window.field import FieldWindow
from covdisc_like.window.tracers import AnyWindow
from covdisc_like.window.window import Window

_MATRIX_KEYS = ("file", "wide_angle", "k", "ells", "theory_ells")
# What a measurement says of its estimator, which no merging of its bins changes.
_OF_THE_ESTIMATOR = ("normalisation", "format", "rescaled", "shot_noise_from", "normalisation_from")


def any_measurement(given: Any, **options: Any) -> Measurement:
    """`options` are those of `read_measurement`."""
    if isinstance(given, Measurement):
        return _reselected(given, options)
    if is_array(given):
        given = as_file(_with_bins(given, options), what="`data`")
    elif not isinstance(given, list | tuple):
        given = as_file(given, what="`data`")
    return read_measurement(given, **options)


def _with_bins(given: Any, options: Mapping[str, Any]) -> Any:
    """A data vector, or values of shape (component, bin), as a table. A table stays as it is."""
    bins, is_named = options["bins"], hasattr(given, "keys") or options["names"] is not None
    if bins is None or is_named or np.asarray(given).dtype.kind != "f":
        return given
    values = np.asarray(given)
    if values.ndim == 2 and (values.shape[1] != len(bins) or _lie_in(values[:, 0], bins)):
        return values
    if values.size % len(bins):
        raise InputError(f"`data` has {values.size} values, which do not fill {len(bins)} bins.")
    values = values.reshape(-1, len(bins))
    ells = options["ells"] if np.size(options["ells"] or ()) == len(values) else None
    ells = () if options["mu_edges"] is not None else ells or even_ells(2 * len(values) - 2)
    return _columns(bins, bins.centres, values, ells, options["quantity"])


def _lie_in(positions: np.ndarray, bins: Bins) -> bool:
    return positions.size == len(bins) and bool(
        (abs(positions - bins.centres) <= bins.widths).all()
    )


def _columns(bins: Bins, positions: Any, values: Any, ells: Any, quantity: str) -> dict[str, Any]:
    x = variable_of(quantity)
    names = [f"{SYMBOLS[quantity]}{ell}" for ell in ells] or [
        f"wedge{n}" for n in range(len(values))
    ]
    edges = {x: positions, f"{x}_min": bins.lower, f"{x}_max": bins.upper}
    return edges | dict(zip(names, values, strict=True))


def measurement_columns(measurement: Measurement) -> dict[str, Any]:
    """The named columns of a table that reads back as this measurement's bins and values."""
    held = measurement.bins, measurement.k_eff, measurement.values, measurement.ells
    modes = {} if measurement.modes is None else {"modes": measurement.modes}
    return _columns(*held, measurement.quantity) | modes


def _reselected(measurement: Measurement, options: Mapping[str, Any]) -> Measurement:
    """A measurement that has been read already, with the bins and multipoles that are asked for."""
    if measurement.quantity != options["quantity"]:
        raise InputError(
            f"`data` is a measurement of {measurement.quantity}, but one of {options['quantity']} "
            "is needed. Power spectra and correlation functions each have their own likelihood."
        )
    if options["names"] is not None or options.get("subtract_shot_noise"):
        raise InputError(
            "`data` has been read already, and its shot noise subtracted. Give `data_columns` and "
            "`subtract_shot_noise` to `read_measurement` instead."
        )
    shot_noise = options.get("shot_noise")
    kept: dict[str, Any] = {
        "shot_noise": measurement.shot_noise if shot_noise is None else shot_noise
    }
    if options["rebin"] == 1 and all(
        options[name] is None for name in ("bins", "ells", "mu_edges")
    ):
        return replace(measurement, **kept)
    kept |= {name: getattr(measurement, name) for name in _OF_THE_ESTIMATOR}
    table = as_file(measurement_columns(measurement), what="`data`")
    wedges = {"mu_edges": measurement.mu_edges} if options["mu_edges"] is None else {}
    return replace(read_measurement(table, **{**options, **wedges}), **kept)


def any_window(given: Any, normalisation: float | None) -> tuple[Any, str, bool]:
    """The sum of the windows, a name for it, and whether it states a W0 of its own.

    A published table that states none is put in units of `normalisation`.
    """
    listed = given if isinstance(given, list | tuple) and not is_array(given) else [given]
    if any(isinstance(each, AnyWindow | FieldWindow) for each in listed):
        windows = [any_window(each, None)[0] for each in listed] if len(listed) > 1 else listed
        if len(windows) > 1 and not all(isinstance(each, Window) for each in windows):
            raise InputError("Only windows of one tracer from `covdisc window` add up in `window`.")
        window = reduce(operator.add, windows)
        if isinstance(window, FieldWindow) and window.w0 == 1:
            w0 = normalisation or 1.0
            return FieldWindow(window.s, window.field * w0, w0), "`window`", False
        return window, "`window`", True
    files = (
        [as_file(given, what="`window`")]
        if is_array(given)
        else resolve_paths(given, what="`window`")
    )
    tables = read_window_tables(files)
    states_w0 = held_kind(tables[0]) != "published" or bool(tables[0].number("W0"))
    window = window_from_tables(tables, None if states_w0 else normalisation)
    return window, " + ".join(map(str, files)), states_w0


def any_window_matrix(given: Any) -> Any:
    """From the likelihood's option `window_matrix`."""
    from covdisc_like.io.window_matrix import WindowMatrix, read_window_matrix  # slow to import

    if isinstance(given, WindowMatrix):
        return given
    settings = dict(given) if isinstance(given, Mapping) else {"file": given}
    if "file" not in settings or set(settings) - set(_MATRIX_KEYS):
        raise InputError(
            f"`window_matrix` is a file, or a mapping with {', '.join(_MATRIX_KEYS)} of which "
            f"the first is required; but it has {', '.join(map(str, settings))}."
        )
    for name in ("file", "wide_angle"):
        if is_array(settings.get(name)):
            settings[name] = as_file(settings[name], what="`window_matrix`", is_matrix=True)
    return read_window_matrix(settings.pop("file"), **settings)
