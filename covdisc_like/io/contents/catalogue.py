"""The columns of a catalogue, in chunks, from FITS or text."""

import logging
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from covdisc_like.errors import InputError, import_extra
from covdisc_like.io.files import container, open_binary
from covdisc_like.io.text.heading import simplified
from covdisc_like.io.text.table import Table, read_table_chunks
from covdisc_like.numerics.arrays import Array

log = logging.getLogger(__name__)


@dataclass(frozen=True, eq=False)
class Rows:
    """Consecutive rows of a catalogue. `names` is empty for bare columns.

    `column(i)` converts one column, so a wide file costs no more than the columns in use.
    `positions` are the rows' line numbers in text, and their row numbers in FITS.
    """

    path: Path
    names: tuple[str, ...]
    width: int
    column: Callable[[int], Array]
    positions: np.ndarray
    is_text: bool

    def error(self, row: int, cause: str) -> InputError:
        unit = "line" if self.is_text else "row"
        return InputError(f"{self.path}, {unit} {self.positions[row]}: {cause}")


def find_column(names: Sequence[str], *wanted: str) -> int | None:
    """The index of the first wanted name that is present, whatever its case."""
    held = [simplified(name) for name in names]
    return next((held.index(name) for name in map(simplified, wanted) if name in held), None)


def read_catalogue(path: Path, *, chunk_size: int) -> Iterator[Rows]:
    if container(path) == "fits":
        yield from _fits_chunks(path, chunk_size)
        return
    for table in read_table_chunks(path, rows=chunk_size):
        columns = table.values.T
        yield Rows(path, table.names, len(columns), columns.__getitem__, table.line_numbers, True)


def read_header(path: Path) -> Table:
    """A table that has the catalogue's header, and at most its first rows."""
    if container(path) != "fits":
        return next(read_table_chunks(path, rows=1000))
    return Table(path, np.empty((0, 0)), (), _fits_layout(path).header, np.empty(0), {})


def _fits_chunks(path: Path, chunk_size: int) -> Iterator[Rows]:
    # Astropy reads the header. Its own access to rows would hold the whole table in memory.
    record, scales, offset, count, _ = _fits_layout(path)
    with open_binary(path) as file:
        file.seek(offset)
        for start in range(0, count, chunk_size):
            size = min(chunk_size, count - start)
            raw = file.read(size * record.itemsize)
            if len(raw) < size * record.itemsize:
                held = start + len(raw) // record.itemsize
                raise InputError(f"{path} is cut short: it holds {held} of its {count} rows.")
            yield _fits_rows(path, np.frombuffer(raw, record), scales, start)


class _FitsLayout(NamedTuple):
    """The first binary table's row type, column scalings, offset in the file and row count."""

    record: np.dtype
    scales: dict[str, tuple[float, float]]
    offset: int
    n_rows: int
    header: dict[str, str]


def _fits_layout(path: Path) -> _FitsLayout:
    fits = import_extra("astropy.io.fits", extra="fits", purpose=f"Reading {path}")
    with open_binary(path) as file, warnings.catch_warnings(action="ignore"):
        try:
            with fits.open(file, memmap=False) as units:
                table: Any = next((u for u in units if isinstance(u, fits.BinTableHDU)), None)
                if table is not None:
                    record = table.columns.dtype.newbyteorder(">")
                    scales = {c.name: _scaling(c) for c in table.columns}
                    width, count = int(table.header["NAXIS1"]), int(table.header["NAXIS2"])
                    offset = table.fileinfo()["datLoc"]
                    cards = [*units[0].header.cards, *table.header.cards]
                    header = {card.keyword: _card_value(card) for card in cards}
        except Exception as error:  # a damaged header raises errors of many kinds
            raise InputError(f"{path} is not a readable FITS file: {error}") from None
    if table is None:
        raise InputError(f"{path} has no binary table. Is it an image, or cut short?")
    if record.itemsize != width or width == 0:
        raise InputError(f"{path}: the FITS header's columns do not add up to its row width.")
    if count <= 0:
        raise InputError(f"{path} has no rows.")
    return _FitsLayout(record, scales, offset, count, header)


def _card_value(card: Any) -> str:
    try:
        return str(card.value)
    except Exception:  # a card that breaks the standard need not cost the catalogue
        return ""


def _scaling(column: Any) -> tuple[float, float]:
    if column.format == "L":  # stored as the letters F and T
        scale = 1 / (ord("T") - ord("F"))
        return scale, -ord("F") * scale
    return float(column.bscale or 1), float(column.bzero or 0)


def _fits_rows(
    path: Path, records: np.ndarray, scales: dict[str, tuple[float, float]], start: int
) -> Rows:
    names, sources = [], []
    for field in scales:
        data = records[field]
        if data.shape[1:] == (3,) and simplified(field) in ("position", "pos"):
            names += [f"{field}_{axis}" for axis in "XYZ"]
            sources += [(field, axis) for axis in data.T]
        else:
            names.append(field)
            sources.append((field, data))

    def column(index: int) -> Array:
        field, data = sources[index]
        if data.dtype.kind not in "fiu" or data.size != len(data):
            raise InputError(f"{path}: the column {field} must hold one number in each row.")
        scale, zero = scales[field]
        with np.errstate(invalid="ignore", over="ignore"):
            return data.ravel().astype(float) * scale + zero

    numbers = np.arange(len(records)) + start + 1
    return Rows(path, tuple(names), len(names), column, numbers, False)
