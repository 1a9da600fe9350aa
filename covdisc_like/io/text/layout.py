"""The header entries that state a table's bins and multipoles."""

from covdisc_like.errors import InputError
from covdisc_like.io.text.table import Table
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins


def bins_header(bins: Bins | None) -> dict[str, Array]:
    """The header entries that `header_bins` reads."""
    return {} if bins is None else {"bin_lower": bins.lower, "bin_upper": bins.upper}


def header_bins(table: Table) -> Bins | None:
    """The bins of the entries bin_lower and bin_upper, or else of k_edges or s_edges."""
    lower, upper = table.numbers("bin_lower"), table.numbers("bin_upper")
    if lower is None and upper is None:
        edges = table.numbers("k_edges", "s_edges")
        return None if edges is None else Bins.parse(edges)
    if lower is None or upper is None:
        raise InputError(f"{table.path}: the header needs both bin_lower and bin_upper.")
    return Bins(lower, upper)


def header_ells(table: Table, name: str = "ells") -> tuple[int, ...] | None:
    ells = table.numbers(name)
    if ells is None:
        return None
    if not all(ell.is_integer() and ell >= 0 for ell in ells):
        raise InputError(f"{table.path}: the header's {name} must be whole numbers, such as 0 2 4.")
    return tuple(map(int, ells))
