"""Which multipoles a table's values are, where their names do not say; and when not to assume."""

import logging
import re
from collections.abc import Sequence

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.contents.columns import HOW_TO_NAME
from covdisc_like.io.contents.phrases import MULTIPOLE_WORDS
from covdisc_like.io.text.heading import header_entries, simplified
from covdisc_like.io.text.layout import header_ells
from covdisc_like.io.text.table import Table
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.legendre import even_ells

log = logging.getLogger(__name__)

# P2 or ell = 2, but neither the FKP weights' P0 = 10000 nor a box's l = 2 Gpc/h.
_SYMBOL = re.compile(
    r"(?<![\w/.-])(?:(?:pk?|xi)_?(\d)(?![\w./-]|\s*[=:])"
    r"|(?:l|ell|ℓ) ?= ?(\d(?:[ ,]+\d)*)(?!\w|\.\d|\W*(?:h\b|[gm]pc)))"
)
_NEGATION = re.compile(r"\b(?:no|not|without)\b", re.I)
_MODEL_NAME = re.compile(r"theo|model|fit|pred|th$", re.I)


def titled_ells(table: Table, blocks: np.ndarray) -> tuple[int, ...] | None:
    """The multipole of each block of rows, if the text above each speaks of exactly one.

    For a single block whose text speaks of none, the file's name may.
    """
    ends = [0, *table.line_numbers[blocks[:-1, -1]]]
    found = []
    for after, before in zip(ends, table.line_numbers[blocks[:, 0]], strict=True):
        found.append(_spoken_of([text for n, text in table.comments.items() if after < n < before]))
    if found == [set()]:
        found = [_spoken_of([table.path.name], symbols=False)]
    return tuple(map(min, found)) if all(len(ells) == 1 for ells in found) else None


def _spoken_of(lines: Sequence[str], *, symbols: bool = True) -> set[int]:
    text = "\n".join(line for line in lines if not _NEGATION.search(line)).lower()
    ells = {ell for start, ell in MULTIPOLE_WORDS.items() if re.search(f"{start}pole", text)}
    ells |= {0} if "mono" in text else set()  # as in 'mono- and quadrupole'
    numbers = "".join(map("".join, _SYMBOL.findall(text))) if symbols else ""
    return ells | set(map(int, filter(str.isdecimal, numbers)))


def stated_ells(table: Table, count: int) -> tuple[int, ...] | None:
    """The multipoles of `count` columns or blocks, if the header lists them all."""
    entries = header_entries(table.comments.values())
    titles = [value for name, value in entries if simplified(name) in ("l", "ell")]
    if len(titles) == count and all(title.isdecimal() for title in titles):
        return tuple(map(int, titles))
    listed = header_ells(table)
    if listed is not None and len(listed) != count:
        raise InputError(f"Its header lists {len(listed)} multipoles, but it has {count}.")
    return listed


def check_not_errors(table: Table, k: Array, values: Array, ells: Sequence[int], x: str) -> None:
    """Refuse bare columns that were said to be these multipoles, but that behave as error bars."""
    for index, ell in list(enumerate(ells))[1:]:
        column = values[index]
        if x == "k":
            suspect = looks_like_errors(k, column, values[index - 1], values[0])
        else:
            # Infall makes ξ_2 negative. After reconstruction it is small, and changes sign.
            suspect = ell == 2 and len(k) >= 6 and is_positive(column) and _is_smooth(column)
        if suspect:
            finding = (
                f"column that would be {'P' if x == 'k' else 'xi'}{ell} looks like error bars. "
                "Name the columns, in a line above them or with `data_columns` (--names)."
            )
            if x == "s" or _is_much_smoother(column, values[index - 1]):
                raise InputError(f"The {finding}")
            log.warning(f"{table.path}: the {finding}")


def is_positive(column: Array) -> bool:
    """Whether it is so in every row but those of empty bins."""
    return bool((column > 0).any() and not (column < 0).any())


def _is_much_smoother(column: Array, previous: Array) -> bool:
    """Errors are. A higher multipole that passed for them by chance is the noisier of the two."""
    own, other = (np.nanmedian(np.abs(np.diff(a, 4))) for a in (column, previous))
    return bool(len(column) >= 12 and own < 0.25 * other)


def _is_smooth(column: Array) -> bool:
    return bool(np.nanmedian(np.abs(np.diff(column, 2)) / column[1:-1]) < 0.15)


def assumed_ells(
    table: Table, k: Array, values: Array, *, stacked: bool, unknown_names: Sequence[str]
) -> tuple[int, ...]:
    """0, 2, ... for `values` of shape (component, row), unless anything speaks against that.

    `unknown_names` are the names of these columns, if they have names that were not understood.
    """
    parts = "blocks" if stacked else "columns of values"
    way_out = "State them in the header, as in '# ells = 0 2 4'." if stacked else HOW_TO_NAME
    ells = even_ells(2 * len(values) - 2)
    if len(values) > 4:
        raise InputError(
            f"It does not say which multipoles its {len(values)} {parts} are. {way_out}"
        )
    if not stacked:
        if not _names_allow(unknown_names, ells):
            raise InputError(
                f"The columns {', '.join(unknown_names)} are not understood, and do not seem to be "
                f"P0, P2, ... in turn. {way_out}"
            )
        for index in range(1, len(values)):
            if suspicion := _suspicion(k, values, index):
                raise InputError(f"The column that would be P{2 * index} {suspicion}. {way_out}")
    taken = ", ".join(f"P{ell}" for ell in ells)
    if unknown_names:
        log.warning(
            f"{table.path}: the names {', '.join(unknown_names)} are not understood. Its {parts} "
            f"are taken for {taken}, without shot noise. {way_out}"
        )
    else:
        log.info(f"{table.path}: took its {parts} for {taken}.")
    return ells


def _names_allow(names: Sequence[str], ells: tuple[int, ...]) -> bool:
    """False if the names mix data with a model, or hold numbers other than these multipoles."""
    if len({_MODEL_NAME.search(name) is None for name in names}) > 1:
        return False
    for name, ell in zip(names, ells, strict=False):
        numbers = [int(digits) for digits in re.findall(r"\d+", name)]
        if numbers and ell not in numbers and not name.lower().startswith("col"):
            return False
    return True


def _suspicion(k: Array, values: Array, index: int) -> str | None:
    """Why a column is not the multipole that its place suggests."""
    column = values[index]
    if len(column) > 2 and column[0] > 0 and (column == column[0]).all():
        return "is constant, as a shot noise would be"
    if looks_like_errors(k, column, values[index - 1], values[0]):
        return "looks like error bars"
    if looks_like_a_model(column, values[0], may_be_quadrupole=index == 1):
        return "follows the first, as a model of it would"
    return None


def looks_like_a_model(column: Array, data: Array, *, may_be_quadrupole: bool) -> bool:
    """Whether a bare column behaves as a fit to `data` does, and no higher multipole does."""
    usable = np.isfinite(column + data) & (data != 0)
    column, data = column[usable], data[usable]
    # P2 comes close to P0 where f/b is near 1, but P4 never does.
    if not may_be_quadrupole and len(data) > 2 and np.median(np.abs(column / data - 1)) < 0.15:
        return True
    # Data cross their model again and again, and are rougher. A higher multipole is the noisier.
    crossings = np.count_nonzero(np.diff(data > column))
    if len(data) < 6 or crossings < max(3, len(data) / 5):
        return False
    return bool(np.median(np.abs(np.diff(column, 4))) < 0.7 * np.median(np.abs(np.diff(data, 4))))


def looks_like_errors(k: Array, column: Array, previous: Array, monopole: Array) -> bool:
    """Whether a bare column behaves as error bars do, and no multipole does."""
    usable = (k > 0) & np.isfinite(k + column + previous + monopole)
    k, column, previous, monopole = (a[usable] for a in (k, column, previous, monopole))
    if len(k) < 6 or column.min() <= 0:
        return False
    # Errors fall against P0 as 1/k or faster on large scales, where P2/P0 and P4/P0 are flat.
    low = np.flatnonzero((k <= max(0.1, k[3])) & (monopole > 0))[: max(len(k) // 2, 4)]
    if len(low) >= 4 and np.ptp(k[low]) > 0:
        x, y = np.log(k[low]), np.log(column[low]) - np.log(monopole[low])
        x, y = x - x.mean(), y - y.mean()
        if x @ y < -0.5 * (x @ x) and x @ y < -0.93 * np.sqrt((x @ x) * (y @ y)):
            return True
    # Errors are smooth, and as large as the scatter of the column that they belong to.
    scatter, own_scatter = (
        np.median(abs(np.diff(a, 4)) / column[2:-2]) for a in (previous, column)
    )
    in_sigmas = scatter / (0.6745 * np.sqrt(70))  # the median fourth difference of unit noise
    return bool(len(k) >= 12 and 0.3 < in_sigmas < 3 and own_scatter < 0.25 * scatter)
