"""What version 2 adds to the window table: two lines of sight, the counts, and a record."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.files import naming
from covdisc_like.io.text.heading import simplified
from covdisc_like.io.text.table import Table
from covdisc_like.numerics.arrays import Array
from covdisc_like.window.counts import COUNT_ELLS, SUMS, CountWindows
from covdisc_like.window.sights import SightWindows
from covdisc_like.window.window import Window

# The header lines that say how a window was made. They are kept, but change no number.
RECORD = (
    "omega_m",
    "z_range",
    "fkp_p0",
    "n_randoms",
    "n_galaxies",
    "n_galaxies_unweighted",
    "line_of_sight",
    "pairs",
    "seed",
)
_COUNT_PREFIXES = {"count": "QN", "count_signal": "QNW", "count_noise": "QNS"}
_SIGHT_LETTERS = {"signal": "W", "cross": "X", "noise": "S"}


def extra_header(window: Window) -> dict[str, object]:
    header: dict[str, object] = {"own_W0": window.own_w0, "estimator_alpha": window.estimator_alpha}
    if window.sights is not None:
        header["sight_order"] = window.sights.order
    if window.counts is not None:
        header |= {f"I{i}{j}": value for (i, j), value in window.counts.sums.items()}
        header["self_pairs"] = window.counts.self_pairs
    record = window.record or {}
    return header | {name: record.get(name) for name in RECORD}


def extra_columns(window: Window) -> dict[str, Array]:
    columns = {}
    if window.counts is not None:
        for name, prefix in _COUNT_PREFIXES.items():
            for ell, row in zip(COUNT_ELLS, getattr(window.counts, name), strict=True):
                columns[f"{prefix}{ell}"] = row
    if window.sights is not None:
        for column, name, place in _sight_columns(window.sights.order):
            columns[column] = getattr(window.sights, name)[place]
    return columns


def with_extras(window: Window, table: Table) -> Window:
    """The version 2 window, given the part of its table that version 1 has too."""
    own_w0, alpha = _number(table, "own_W0"), table.number("estimator_alpha")
    if not own_w0 > 0 or (alpha or 0) < 0:
        raise InputError(f"{table.path} needs own_W0 > 0 and estimator_alpha >= 0.")
    record = {name: text for name in RECORD if (text := table.text(name)) is not None}
    columns = _Columns(table)
    counts, sights = _counts(table, columns), _sights(table, columns)
    with naming(table.path):
        return replace(
            window,
            version=2,
            own_w0=own_w0,
            estimator_alpha=alpha,
            counts=counts,
            sights=sights,
            record=record or None,
        )


class _Columns:
    """Columns by name. `Table.column` searches every name, which is slow for hundreds of them."""

    def __init__(self, table: Table) -> None:
        self._path = table.path
        self._by_name = dict(zip(map(simplified, table.names), table.values.T, strict=True))
        if len(self._by_name) < len(table.names):
            raise InputError(f"{table.path} has two columns of one name.")

    def __contains__(self, name: str) -> bool:
        return simplified(name) in self._by_name

    def __getitem__(self, name: str) -> Array:
        if name not in self:
            raise InputError(f"{self._path} has no column {name}, which its header calls for.")
        return self._by_name[simplified(name)]


def _counts(table: Table, columns: _Columns) -> CountWindows | None:
    if table.text("self_pairs") is None and "QN0" not in columns:
        return None
    sums = {(i, j): _number(table, f"I{i}{j}") for i, j in SUMS}
    tables = {
        name: np.array([columns[f"{prefix}{ell}"] for ell in COUNT_ELLS])
        for name, prefix in _COUNT_PREFIXES.items()
    }
    self_pairs = _number(table, "self_pairs")
    with naming(table.path):
        return CountWindows(sums, self_pairs, **tables)


def _sights(table: Table, columns: _Columns) -> SightWindows | None:
    if table.text("sight_order") is None and "TW0x0" not in columns:
        return None
    order = _number(table, "sight_order")
    if (
        order not in range(0, 2 * int(np.sqrt(len(table.names))), 2)
        or f"TW0x{order + 2:g}" in columns
    ):
        raise InputError(f"{table.path}: sight_order = {order:g} does not fit its columns.")
    n_orders = int(order) // 2 + 1
    tables = {name: np.zeros((2, n_orders, n_orders, len(table.values))) for name in _SIGHT_LETTERS}
    for column, name, (m, first, second) in _sight_columns(int(order)):
        tables[name][m, first, second] = columns[column]
        if name != "cross":
            tables[name][m, second, first] = columns[column]
    return SightWindows(**tables)


def _sight_columns(order: int) -> Iterator[tuple[str, str, tuple[int, int, int]]]:
    """Each column's name, such as TX2x4, its table, and its place (m, L, L') in that table."""
    for (m, kind), (name, letter) in product(enumerate("TU"), _SIGHT_LETTERS.items()):
        for first, second in product(range(m, order // 2 + 1), repeat=2):
            if first <= second or name == "cross":
                yield f"{kind}{letter}{2 * first}x{2 * second}", name, (m, first, second)


def _number(table: Table, name: str) -> float:
    value = table.number(name)
    if value is None:
        raise InputError(f"{table.path} needs the header line '# {name} = ...'.")
    return value
