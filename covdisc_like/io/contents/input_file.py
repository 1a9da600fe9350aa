"""A user's file, which is parsed once however many formats look at it."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.files import container, open_text, read_npy
from covdisc_like.io.text.table import Table, read_table_chunks
from covdisc_like.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class InputFile:
    """`real_part` accepts complex cells. `max_rows` reads only the start of a long table."""

    path: Path
    real_part: bool = False
    max_rows: int | None = None

    @cached_property
    def container(self) -> str:
        """Such as "text", "npy", "json" or "hdf5"."""
        return container(self.path)

    @cached_property
    def text(self) -> str:
        with open_text(self.path) as file:
            return file.read()

    @cached_property
    def array(self) -> Array:
        """The numbers of a .npy file in their own shape, or else those of the table."""
        return read_npy(self.path) if self.container == "npy" else self.table.values

    @property
    def is_table(self) -> bool:
        if self.container == "npy":
            return self.array.ndim in (2, 4) and self.array.size > 0
        return self.container == "text"

    @property
    def table(self) -> Table:
        """A text table, or a .npy array as one. Four axes are taken two by two."""
        if isinstance(self._table_or_fault, InputError):
            raise self._table_or_fault
        return self._table_or_fault

    @cached_property
    def _table_or_fault(self) -> Table | InputError:
        try:
            return self._parse()
        except InputError as fault:
            return fault

    def _parse(self) -> Table:
        if self.container != "npy":
            return next(read_table_chunks(self.path, rows=self.max_rows, real_part=self.real_part))
        shape = self.array.shape
        if not self.is_table:
            raise InputError(f"{self.path} must have rows and columns, but has shape {shape}.")
        values = self.array.reshape(np.prod(shape[: len(shape) // 2]), -1)
        return Table(self.path, values, (), {}, np.arange(len(values)) + 1, {})

    def header_matches(self, pattern: str) -> list[re.Match[str]]:
        """Where a pattern is found in the lines of a text table that are not rows, in order."""
        lines = self.table.comments.values() if self.container == "text" else ()
        return [match for line in lines if (match := re.search(pattern, line, re.I))]
