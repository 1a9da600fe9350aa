"""A guess at what kind of file a user has."""

import re
from pathlib import Path

import numpy as np

from covdisc_like.io.catalogue import find_column
from covdisc_like.io.files import container, open_text, read_npy
from covdisc_like.io.lsstypes import open_tree, tree_kind
from covdisc_like.io.measurements.columns import role_of
from covdisc_like.io.stored.window import has_covariance_windows
from covdisc_like.io.text.heading import simplified
from covdisc_like.io.text.table import Table, read_table_chunks
from covdisc_like.io.window_matrix import BEUTLER_M, BEUTLER_W
from covdisc_like.limits import MAX_BINS, MAX_DATA_POINTS
from covdisc_like.numerics.arrays import Array

_CONTENTS = ("window", "power", "covariance", "connected", "mocks", "template")
_SUFFIXES = {
    ".covmat": "covariance",
    **dict.fromkeys((".yaml", ".yml"), "cobaya"),
    **dict.fromkeys((".png", ".pdf", ".svg"), "figure"),
}
_MOST_COLUMNS = 24  # of a table with a row for each k, or for each object


def guess_kind(path: Path) -> str:
    """One of `describe.KINDS`, from the file's container, header, column names and shape."""
    if (suffix := path.suffix.lower()) in _SUFFIXES:
        return _SUFFIXES[suffix]
    kind = container(path)
    if kind == "fits":
        return "randoms"
    if kind == "json":
        with open_text(path) as file:
            return "fit" if '"n_data"' in file.read() else "measurement"
    if kind == "hdf5":
        with open_tree(path) as root:
            return tree_kind(root).replace("spectrum", "measurement").replace(" ", "-")
    if kind == "npy":
        array = read_npy(path)
        if array.ndim != 2 or not array.size:
            return "window-matrix" if array.ndim == 4 else "mocks"
        return _matrix_kind(array) or "measurement"
    return _table_kind(next(read_table_chunks(path, rows=2 * MAX_DATA_POINTS, real_part=True)))


def _table_kind(table: Table) -> str:
    content = (table.text("content") or "").lower()
    names, first = table.names, table.values[:, 0]
    if table.text("geometry", "tracers") is not None and content != "covariance":
        return "window"
    if content in _CONTENTS:
        return content
    if content == "signal-to-noise":
        return "table"
    if has_covariance_windows(table) or table.text("S0") is not None:
        return "window"
    if table.text("theory_k") is not None:
        return "window-matrix"
    if find_column(names, "RA", "DEC") is not None or find_column(names, "X") is not None:
        return "randoms"
    if any(re.fullmatch(r"q(field)?0", simplified(name)) for name in names):
        return "field-window"
    if {"lower", "centre"} & set(map(role_of, names)) or "k" in map(role_of, names[1:]):
        return "measurement"
    if kind := _matrix_kind(table.values):
        return kind
    if len(first) > 20 and np.mean(first[1:] < first[:-1]) > 0.25 and len(set(first)) > 17:
        return "randoms"
    if (first[1:] > first[:-1]).all() and first[-1] > 300 and len(first) > 20:
        return "field-window"
    if table.text("Omega_m") is not None and table.values.shape[1] == 2:
        return "template"
    # Theory reaches far lower, and samples far more finely, than any survey measures.
    theory = (first[1:] > first[:-1]).all() and (0 < first[0] < 2e-4 or len(first) > MAX_BINS)
    return "power" if theory else "measurement"


def _matrix_kind(values: Array) -> str | None:
    rows, columns = values.shape
    if values.shape in (BEUTLER_W, BEUTLER_M):
        return "window-matrix"
    with np.errstate(all="ignore"):
        if rows == columns and (rows > _MOST_COLUMNS or np.allclose(values, values.T, 0.1, 0)):
            return "covariance"
        if columns <= _MOST_COLUMNS:
            return None
        # Mocks hold powers of thousands; a window matrix holds weights below 1.
        return "window-matrix" if np.abs(values).max() < 10 else "mocks"
