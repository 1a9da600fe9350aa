"""A guess at what kind of file a user has."""

import re
from pathlib import Path

import numpy as np

from covdisc_like.io.contents.catalogue import find_column
from covdisc_like.io.contents.columns import role_of
from covdisc_like.io.contents.input_file import InputFile
from covdisc_like.io.contents.xi_columns import xi_names
from covdisc_like.io.formats import identify, xi_table
from covdisc_like.io.formats.published_window import holds_window
from covdisc_like.io.redshift_table import holds_redshifts
from covdisc_like.io.stored.window import has_covariance_windows
from covdisc_like.io.text.table import Table
from covdisc_like.limits import MAX_BINS, MAX_DATA_POINTS
from covdisc_like.numerics.arrays import Array

_CONTENTS = ("window", "power", "covariance", "connected", "mocks", "template")
_SUFFIXES = {
    ".covmat": "covariance",
    **dict.fromkeys((".yaml", ".yml"), "cobaya"),
    **dict.fromkeys((".png", ".pdf", ".svg"), "figure"),
}
_MOST_COLUMNS = 24  # of a table with a row for each k, or for each object


def guess_kinds(path: Path) -> tuple[str, ...]:
    """Those of `describe.KINDS` that a file holds, the main one first.

    An outside format knows its own files. Others are judged by header, column names and shape.
    """
    if (suffix := path.suffix.lower()) in _SUFFIXES:
        return (_SUFFIXES[suffix],)
    file = InputFile(path, real_part=True, max_rows=2 * MAX_DATA_POINTS)
    if file.container == "json" and '"n_data"' in file.text:
        return ("fit",)
    _, kinds = identify(file)
    if file.container == "fits":
        return kinds or ("randoms",)
    return kinds or (
        _array_kind(file.array) if file.container == "npy" else _table_kind(file.table),
    )


def _array_kind(array: Array) -> str:
    if array.ndim != 2 or not array.size:
        return "window-matrix" if array.ndim == 4 else "mocks"
    return _matrix_kind(array) or "measurement"


def _table_kind(table: Table) -> str:
    content = (table.text("content") or "").lower()
    names, first = table.names, table.values[:, 0]
    if table.text("geometry", "tracers") is not None and content != "covariance":
        return "window"
    if content in _CONTENTS:
        return content
    if content == "connected remainder":
        return "connected"
    if content == "signal-to-noise":
        return "table"
    if has_covariance_windows(table) or table.text("S0") is not None:
        return "window"
    if table.text("theory_k") is not None:
        return "window-matrix"
    if find_column(names, "RA", "DEC") is not None or find_column(names, "X") is not None:
        return "randoms"
    if holds_window(table):
        return "field-window"
    if holds_redshifts(table):
        return "nz"
    if xi_names(table):
        return "correlation-function"
    if {"lower", "centre"} & set(map(role_of, names)) or "k" in map(role_of, names[1:]):
        return "measurement"
    if kind := _matrix_kind(table.values):
        return kind
    if len(first) > 20 and np.mean(first[1:] < first[:-1]) > 0.25 and len(set(first)) > 17:
        return "randoms"
    if (first[1:] > first[:-1]).all() and first[-1] > 300 and len(first) > 20:
        return "field-window"
    if xi_table.holds_xi(table):
        return "correlation-function"
    if table.values.shape[1] == 2 and (table.text("Omega_m") is not None or _says_linear(table)):
        return "template"
    return "power" if _is_theory_grid(first) else "measurement"


def _says_linear(table: Table) -> bool:
    text = " ".join([table.path.name, *table.comments.values()])
    is_named = re.search(r"(?<!non)(?<!non.)linear.power|\bP_?(?:L|lin)\b", text) is not None
    return is_named and _is_theory_grid(table.values[:, 0])


def _is_theory_grid(k: Array) -> bool:
    """Theory reaches far lower, and samples far more finely, than any survey measures."""
    if not (k[1:] > k[:-1]).all():
        return False
    return bool(0 < k[0] < 2e-4 or len(k) > MAX_BINS or np.count_nonzero(k < 5e-3) > 10)


def _matrix_kind(values: Array) -> str | None:
    rows, columns = values.shape
    with np.errstate(all="ignore"):
        if columns <= _MOST_COLUMNS:
            is_symmetric = rows == columns and np.allclose(values, values.T, rtol=0.1, atol=0)
            return "covariance" if is_symmetric else None
        # Mocks hold powers of thousands; a window matrix holds weights below 1.
        largest = np.abs(values).max()
        if rows == columns and not (
            largest < 10 and np.abs(values - values.T).max() > largest / 50
        ):
            return "covariance"
        return "window-matrix" if largest < 10 else "mocks"
