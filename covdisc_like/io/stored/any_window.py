"""The one reader of window tables, and the tables of angular, projected and multi-tracer ones."""

import operator
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import reduce
from itertools import combinations_with_replacement, product

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.files import naming
from covdisc_like.io.formats.published_window import published_window
from covdisc_like.io.paths import PathLike, resolve_paths
from covdisc_like.io.stored.window_3d import (
    PREFIXES,
    has_covariance_windows,
    window_from_table,
    write_3d_window,
)
from covdisc_like.io.text.table import Table, read_table, write_table
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.legendre import even_ells
from covdisc_like.window.field import FieldWindow
from covdisc_like.window.tracers import (
    GEOMETRIES,
    PLANE_WINDOWS,
    AnyWindow,
    TracerWindows,
    checked_names,
)
from covdisc_like.window.window import TABLES, EffectiveVolumes, Window

_SEPARATIONS = {"3d": "s", "angular": "theta", "projected": "s_perp"}
_LETTERS = "abcdefghijklmnopqrstuvwxyz"


def read_any_window(
    paths: PathLike | Iterable[PathLike], *, normalisation: float | None = None
) -> AnyWindow | FieldWindow:
    """Read a window of any kind.

    Parameters
    ----------
    paths : str, Path or a list of them
        One table, or several measured ones of one kind, which add up.
    normalisation : float, optional
        The estimator's own W0, in (h/Mpc)³, in place of the header's. A published table without a
        W0 must already be near 1 at small s, or else near this.

    Returns
    -------
    Window, AngularWindow, ProjectedWindow, TracerWindows or FieldWindow
        What the file holds. A published table gives a `FieldWindow`, as from `read_field_window`.
    """
    return window_from_tables(read_window_tables(paths), normalisation)


def read_window_tables(paths: PathLike | Iterable[PathLike]) -> list[Table]:
    return [read_table(path) for path in resolve_paths(paths, what="The window")]


def held_kind(table: Table) -> str:
    """Whether a table is a "published" or a "multi-tracer" window, or else its geometry."""
    if table.text("tracers") is not None:
        return "multi-tracer"
    if has_covariance_windows(table) or table.text("S0", "geometry") is not None:
        return table.text("geometry") or "3d"
    return "published"


def window_from_tables(
    tables: Sequence[Table], normalisation: float | None = None
) -> AnyWindow | FieldWindow:
    for table in tables:
        if held_kind(table) == "published":
            if len(tables) > 1:
                raise InputError(
                    f"{table.path} holds only a field window, so it cannot be added to another. "
                    "Measure each region with `covdisc window`."
                )
            return published_window(table, normalisation)
    windows = [_measured_window(table) for table in tables]
    for table, window in zip(tables, windows, strict=True):
        if describe(window) != describe(windows[0]):
            raise InputError(
                f"{tables[0].path} holds {describe(windows[0])} and {table.path} holds "
                f"{describe(window)}, so they cannot be added."
            )
    total: AnyWindow = reduce(operator.add, windows)
    if normalisation is None:
        return total
    if isinstance(total, TracerWindows):
        raise InputError(f"{tables[0].path} holds several tracers, so it has no one normalisation.")
    return total.for_estimator(normalisation=normalisation)


def describe(window: AnyWindow) -> str:
    """Such as 'the angular windows of lrg, kappa'."""
    if isinstance(window, TracerWindows):
        return f"the {window.geometry} windows of {', '.join(window.names)}"
    return f"the {'3d' if isinstance(window, Window) else window.geometry} window of one tracer"


def write_any_window(
    path: PathLike,
    window: AnyWindow,
    *,
    record: Mapping[str, str] | None = None,
    overwrite: bool = False,
) -> None:
    """Write a text table that `read_any_window` reads back exactly.

    Parameters
    ----------
    path : str or Path
        The file to write.
    window : Window, AngularWindow, ProjectedWindow or TracerWindows
        A measured window of any geometry, for one tracer or several.
    record : dict of str, optional
        Header lines that say how the randoms were read, such as `omega_m` and `z_range`.
    overwrite : bool
        Whether to replace a file that exists.
    """
    if isinstance(window, FieldWindow):
        raise InputError("A published field window has no stored format. Keep its own table.")
    record = dict(record or {})
    if isinstance(window, Window):
        window = replace(window, record={**(window.record or {}), **record})
        write_3d_window(path, window, overwrite=overwrite)
        return
    header: dict[str, object] = {"content": "window", "geometry": window.geometry}
    header |= {"W0": window.w0, "S0": window.s0, **record}
    columns = {_SEPARATIONS[window.geometry]: window.s}
    if isinstance(window, TracerWindows):
        header |= {"tracers": " ".join(window.names), "ell_max": window.ells[-1]}
        for column, name, places in _tracer_columns(len(window.names), window.ells):
            columns[column] = getattr(window, name)[places[0]]
    else:
        header["areas"] = window.measured_areas
        columns |= {prefix: getattr(window, name) for name, prefix in PREFIXES.items()}
    values = np.column_stack(list(columns.values()))
    write_table(path, values, names=list(columns), header=header, overwrite=overwrite)


def _measured_window(table: Table) -> AnyWindow:
    geometry, tracers = table.text("geometry") or "3d", table.text("tracers")
    if geometry not in GEOMETRIES:
        raise InputError(
            f"{table.path}: the geometry '{geometry}' is none of {', '.join(GEOMETRIES)}."
        )
    if geometry == "3d" and tracers is None:
        return window_from_table(table)
    if table.number("covdisc_format") == 2:
        raise InputError(f"{table.path} has format version 2, which is for one tracer in 3D only.")
    table.check_finite()
    s = _column(table, _SEPARATIONS[geometry])
    table.check_rising(s, _SEPARATIONS[geometry])
    if geometry == "angular" and s[-1] > np.pi * (1 + 1e-6):
        raise InputError(f"{table.path}: theta must be in radians, but reaches {s[-1]:g}.")
    if tracers is not None:
        return _tracer_windows(table, s, tracers.split(), geometry)
    tables = {name: _column(table, prefix) for name, prefix in PREFIXES.items()}
    w0, s0 = (float(_header(table, name, 1)[0]) for name in ("W0", "S0"))
    areas = None
    if table.text("areas") is not None:
        areas = EffectiveVolumes(*_header(table, "areas", 3).tolist())
        if not all(area > 0 for area in areas):
            raise InputError(f"{table.path}: the header's areas must be positive.")
    with naming(table.path):
        return PLANE_WINDOWS[geometry](s=s, w0=w0, s0=s0, measured_areas=areas, **tables)


def _tracer_windows(table: Table, s: Array, tracers: list[str], geometry: str) -> TracerWindows:
    with naming(table.path):
        names = checked_names(tracers)
    ell_max = _header(table, "ell_max", 1)[0]
    count = len(names)
    if ell_max not in range(0, table.values.shape[1], 2) or count > len(_LETTERS):
        raise InputError(f"{table.path} has too few columns for its tracers and its ell_max.")
    ells = even_ells(int(ell_max))
    w0, s0 = (_header(table, name, count**2).reshape(count, count) for name in ("W0", "S0"))
    found = [
        (name, places, _column(table, column))
        for column, name, places in _tracer_columns(count, ells)
    ]
    sizes = dict.fromkeys(TABLES, count * (count + 1) // 2) | {"field": count}
    tables = {name: np.zeros((size, size, len(ells), s.size)) for name, size in sizes.items()}
    for name, places, values in found:
        for place in places:
            tables[name][place] = values
    with naming(table.path):
        return TracerWindows(names=names, s=s, w0=w0, s0=s0, geometry=geometry, **tables)


def _tracer_columns(
    count: int, ells: tuple[int, ...]
) -> Iterator[tuple[str, str, list[tuple[int, int, int]]]]:
    """Each column's name, such as QX2_aa_ab, its table, and its places in that table."""
    letters = list(_LETTERS[:count])
    pairs = [a + b for a, b in combinations_with_replacement(letters, 2)]
    for name, prefix in PREFIXES.items():
        labels = enumerate(letters if name == "field" else pairs)
        for (i, first), (j, second) in product(labels, repeat=2):
            symmetric = name != "cross"
            if i <= j or not symmetric:
                for row, ell in enumerate(ells):
                    places = [(i, j, row), (j, i, row)] if symmetric else [(i, j, row)]
                    yield f"{prefix}{ell}_{first}_{second}", name, places


def _column(table: Table, name: str) -> Array:
    column = table.column(name)
    if column is None:
        raise InputError(f"{table.path} has no column {name}.")
    return column


def _header(table: Table, name: str, count: int) -> Array:
    values = table.numbers(name)
    if values is None or values.size != count:
        raise InputError(f"{table.path} needs a header line '# {name} = ...' of {count} number(s).")
    return values
