"""Which of a catalogue's weights make its completeness, so that each counts once."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.contents.catalogue import Rows, find_column
from covdisc_like.io.text.heading import simplified
from covdisc_like.numerics.arrays import Array

# Columns that hold all the factors below, in order of preference.
TOTALS = ("WEIGHT_ALL_NOFKP", "WEIGHT", "WEIGHTS", "W", "WEIGHT_TOT", "WEIGHT_TOTAL", "W_TOT")
# The factors, each with its spellings.
_IMAGING = ("WEIGHT_SYSTOT", "W_SYSTOT", "WEIGHT_SYS", "W_SYS")
_CLOSE_PAIRS = ("WEIGHT_CP", "W_CP", "WEIGHT_FC", "W_FC", "FIBER_COLLISION", "FIBRE_COLLISION")
_FAILURES = ("WEIGHT_NOZ", "W_NOZ")
_DESI_FACTORS = (("WEIGHT_COMP", "W_COMP"), ("WEIGHT_ZFAIL", "W_ZFAIL"))
_BOSS_IMAGING = (("WEIGHT_STAR", "W_STAR"), ("WEIGHT_SEEING", "W_SEEING"))
_VETOES = ("VETO_FLAG", "VETO", "WEIGHT_VETO")
# DESI's WEIGHT is not the plain product of its factors, and it comes with others to choose from.
_BESIDE_DESI_TOTAL = re.compile(r"weight(comp|zfail|sys|sn|rf|imlin\w*|ntile|blind)|fractlobstiles")
_WEIGHT_NAME = re.compile(r"(?!bit).*weight.*|w_.*|frac_tlobs_tiles", re.I)
# A total that follows the FKP weight to this power, within this margin, probably holds it.
_FKP_POWER, _MARGIN = 1.0, 0.1


@dataclass(frozen=True)
class Product:
    """The product of the columns `factors`, and of a + b - 1 for the two that are `added`.

    The column `divisor` is a factor that one of them holds, and that is counted elsewhere.
    """

    factors: tuple[int, ...] = ()
    added: tuple[int, ...] = ()
    divisor: int | None = None

    @property
    def columns(self) -> tuple[int, ...]:
        return self.factors + self.added

    def read(self, rows: Rows) -> Array:
        values = np.ones(len(rows.positions))
        for index in self.factors:
            values = values * rows.column(index)
        if self.added:
            values = values * (sum(map(rows.column, self.added)) - 1)
        if self.divisor is not None:
            divisor = rows.column(self.divisor)
            values = np.divide(values, divisor, out=np.zeros_like(values), where=divisor != 0)
        return values

    def label(self, names: Sequence[str]) -> str:
        words = [names[index] for index in self.factors]
        if self.added:
            words.append("({} + {} - 1)".format(*(names[index] for index in self.added)))
        return " * ".join(words) + ("" if self.divisor is None else f" / {names[self.divisor]}")


def completeness(
    rows: Rows, names: Sequence[str], *, fkp: int | None, taken: Collection[int]
) -> tuple[Product, list[str]]:
    """The conventional completeness, and the doubts about it that the user should hear.

    `fkp` is the file's column of FKP weights. The columns `taken` have other roles.
    """
    free = ["" if index in taken else name for index, name in enumerate(names)]
    vetoes, parts = _found(free, _VETOES), _from_parts(rows, free)
    total = find_column(names, *TOTALS)
    if total is not None and total in taken and fkp not in (None, total):
        # The user made the total a part of w, and all its factors with it.
        return Product(vetoes), []
    doubts: list[str] = []
    if total is None or total in taken:
        product = Product(parts.factors + vetoes, parts.added)
        accounted = {*product.columns}
    else:
        product, doubts = _from_total(rows, names, total, parts, fkp)
        accounted = {total, *_inside(rows, names, product, parts)}
        doubts += [
            f"{names[index]} is in the weight, and {names[total]} may hold it a second time"
            for index in _from_parts(rows, names).columns
            if index in taken
        ]
        product = Product((total, *vetoes), divisor=product.divisor)
    if accounted.intersection(_found(names, _IMAGING)):
        accounted.update(_found(names, *_BOSS_IMAGING))

    unused = [
        name
        for index, name in enumerate(free)
        if index not in {*accounted, *vetoes} and _is_weight(rows, index, name)
    ]
    if unused:
        doubts.append(
            f"the completeness is taken as {product.label(names) or 1}, which leaves out "
            f"{', '.join(unused)}"
        )
    return product, doubts


def is_fkp_weight(nbar: Array, weight: Array) -> bool:
    """Whether most of the weights are 1 / (1 + n̄ P0), for some P0."""
    with np.errstate(all="ignore"):
        p0 = (1 / weight - 1) / nbar
        p0 = p0[np.isfinite(p0)]
        return bool(p0.size and np.median(abs(p0 / np.median(p0) - 1)) < 0.01)


def is_constant(values: Array, tolerance: float = 1e-3) -> bool:
    """Whether the finite values are all the same, but for the rounding of a text file."""
    values = values[np.isfinite(values)]
    return not values.size or bool(np.ptp(values) <= tolerance * abs(values).max())


def _found(names: Sequence[str], *groups: Sequence[str]) -> tuple[int, ...]:
    """The column of each group of spellings that has one."""
    indices = (find_column(names, *spellings) for spellings in groups)
    return tuple(index for index in indices if index is not None)


def _from_parts(rows: Rows, names: Sequence[str]) -> Product:
    imaging = _found(names, _IMAGING) or _found(names, *_BOSS_IMAGING)
    factors, lost = imaging + _found(names, *_DESI_FACTORS), _found(names, _CLOSE_PAIRS, _FAILURES)
    # BOSS counts a galaxy's lost neighbours in whole numbers, which add. eBOSS multiplies.
    if len(lost) == 2 and (rows.column(lost[1]) == np.round(rows.column(lost[1]))).all():
        return Product(factors, lost)
    return Product(factors + lost)


def _from_total(
    rows: Rows, names: Sequence[str], total: int, parts: Product, fkp: int | None
) -> tuple[Product, list[str]]:
    """The total, less the FKP weight if it holds that too."""
    plain = Product((total,))
    if fkp is None:
        return plain, []
    weight, divided = rows.column(fkp), Product((total,), divisor=fkp)
    with np.errstate(all="ignore"):
        rest = divided.read(rows) / parts.read(rows)
        if is_constant(weight):
            return (divided if np.allclose(rest, 1, atol=1e-3) and weight[0] != 1 else plain), []
        if not is_constant(rest * weight) and is_constant(rest[weight > 0], 1e-2):
            return divided, []
    if _follows(plain.read(rows), weight):
        return plain, [f"{names[total]} follows {names[fkp]}, and may hold it a second time"]
    return plain, []


def _follows(total: Array, weight: Array) -> bool:
    usable = (total > 0) & (weight > 0) & np.isfinite(total) & np.isfinite(weight)
    if usable.sum() < 10 or is_constant(weight[usable]):
        return False
    (power, _), errors = np.polyfit(np.log(weight[usable]), np.log(total[usable]), 1, cov=True)
    error = np.sqrt(errors[0, 0])
    return bool(abs(power - _FKP_POWER) < _MARGIN + 2 * error and error < 2 * _MARGIN)


def _inside(rows: Rows, names: Sequence[str], total: Product, parts: Product) -> tuple[int, ...]:
    """The columns that the total stands for."""
    values = total.read(rows)
    if is_constant(values):
        return ()
    desi = [i for i, name in enumerate(names) if _BESIDE_DESI_TOTAL.fullmatch(simplified(name))]
    with np.errstate(all="ignore"):
        is_product = is_constant(values / parts.read(rows), 1e-2)
    # The combined eBOSS and CMASS sample has another rule for each of the two.
    is_combined = total.factors == _found(names, TOTALS[:1])
    return (*desi, *(parts.columns if is_product or is_combined else ()))


def _is_weight(rows: Rows, index: int, name: str) -> bool:
    """Whether a column is a weight that makes a difference, and not an FKP weight."""
    is_factor = bool(_found([name], _CLOSE_PAIRS))
    if not (is_factor or _WEIGHT_NAME.fullmatch(name)) or "fkp" in name.lower().replace(
        "nofkp", ""
    ):
        return False
    try:
        return not is_constant(rows.column(index))
    except InputError:  # it does not hold one number in each row
        return False
