"""A spectrum as its file holds it, before its bins are settled."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

import numpy as np

from covdisc_like.data.layout import POWER, SYMBOLS, variable_of
from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array


@dataclass(frozen=True, eq=False)
class SpectrumOptions:
    """What the user says of a spectrum's columns: these options of `read_measurement`.

    `is_part` marks one of several files, each of which is expected to hold one multipole or wedge.
    """

    ells: Sequence[int] | None = None
    mu_edges: Array | None = None
    names: Sequence[str] | None = None
    quantity: str = POWER
    is_part: bool = False


@dataclass(frozen=True, eq=False)
class RawSpectrum:
    """`values`, `modes` and `line_numbers` have shape (component, row); empty rows may hold NaN.

    `edges` has shape (row, 2). Odd multipoles, and wedges of negative μ, are still present.
    Values that hold their shot noise hold `noise_in_values`, of the same shape, if the file lists
    it; or else `shot_noise` in P0 and in each wedge. `remarks` are the lines of the header, by
    number, but for those that the format itself accounts for. For a correlation function,
    `k` holds the separations.
    """

    path: Path
    format: str
    k: Array
    values: Array
    ells: tuple[int, ...] = ()
    mu_edges: Array | None = None
    edges: Array | None = None
    centres: Array | None = None
    modes: Array | None = None
    shot_noise: float | None = None
    normalisation: float | None = None
    holds_shot_noise: bool = False
    line_numbers: np.ndarray | None = None
    rescaled: bool = False
    noise_in_values: Array | None = None
    remarks: Mapping[int, str] = field(default_factory=dict)
    quantity: str = POWER
    shot_noise_from: str | float | None = None
    normalisation_from: str | float | None = None

    @property
    def variable(self) -> str:
        return variable_of(self.quantity)

    def implying(self, shot_noise_from: str | None, normalisation_from: str | float | None) -> Self:
        """With the conventions of the code that wrote the file, unless the file states others."""
        implied = {"shot_noise_from": shot_noise_from, "normalisation_from": normalisation_from}
        unstated: dict[str, Any] = {
            name: source for name, source in implied.items() if getattr(self, name) is None
        }
        return replace(self, **unstated)

    def error(self, row: int, cause: str, *, component: int = 0) -> InputError:
        if self.line_numbers is None:
            return InputError(f"{self.path}, bin {row + 1}: {cause}")
        return InputError(f"{self.path}, line {self.line_numbers[component, row]}: {cause}")

    def label(self, component: int) -> str:
        if not self.ells:
            return f"wedge {component + 1}"
        return f"{SYMBOLS[self.quantity]}{self.ells[component]}"

    def check_rows(self, filled: np.ndarray) -> None:
        """Refuse, among the `filled` rows, values that are not finite and k that do not rise."""
        for component, row in np.argwhere(~np.isfinite(self.values) & filled)[:1]:
            cause = f"{self.label(component)} is {self.values[component, row]}."
            raise self.error(row, cause, component=component)
        for row in np.flatnonzero(filled & ~((self.k >= 0) & np.isfinite(self.k)))[:1]:
            raise self.error(row, f"{self.variable} is {self.k[row]:g}.")
        rows = np.flatnonzero(filled)
        if not rows.size:
            raise InputError(f"{self.path}: all its bins are empty.")
        for row in rows[1:][np.diff(self.k[rows]) <= 0][:1]:
            raise self.error(row, f"{self.variable} must increase, but falls to {self.k[row]:g}.")
