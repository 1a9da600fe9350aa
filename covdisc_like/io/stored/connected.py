"""Connected parts, as a table: ell, k_min, k_max, the monopole, then a column a factor."""

from typing import cast

import numpy as np

from covdisc_like.covariance.low_rank import ConnectedCovariance
from covdisc_like.errors import InputError
from covdisc_like.io.files import naming
from covdisc_like.io.paths import PathLike, resolve_path
from covdisc_like.io.text.table import read_table, write_table
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.points import Points

# A part fitted beyond the analytic one is a format of its own, with the same columns. So a reader
# that knows nothing of the difference refuses it, and does not take it for a whole part.
_WHOLE, _REMAINDER = "connected", "connected remainder"
_LAYOUT = ("ell", "k_min", "k_max", "monopole")


def write_connected(
    path: PathLike, connected: ConnectedCovariance, *, overwrite: bool = False
) -> None:
    """Write a connected part with its bins and multipoles, and whether it is a whole one.

    Parameters
    ----------
    path : str or Path
        The file to write.
    connected : ConnectedCovariance
        The part to store.
    overwrite : bool
        Whether to replace a file that exists.
    """
    points = Points.grid(connected.ells, connected.bins)
    size = points.component.size
    columns = [*points, np.resize(connected.monopole, size), *connected.factors.reshape(-1, size)]
    names = [*_LAYOUT, *(f"factor{index + 1}" for index in range(connected.rank))]
    content = _REMAINDER if connected.beyond_analytic else _WHOLE
    header = {"content": content, "rank": connected.rank, "points": size}
    # Version 1 has no signs, so its readers would add the negative factors.
    version = 2 if connected.negative else 1
    header |= {"negative": connected.negative or None, "uncertainty": connected.uncertainty}
    rows = np.transpose(columns)
    write_table(path, rows, names=names, header=header, version=version, overwrite=overwrite)


def read_connected(path: PathLike) -> ConnectedCovariance:
    """Read what `write_connected`, `covdisc measure` or `covdisc connected` wrote.

    Parameters
    ----------
    path : str or Path
        The file to read.

    Returns
    -------
    ConnectedCovariance
        The stored part, with its bins and multipoles.
    """
    table = read_table(resolve_path(path, what="The connected part"))
    rank, size = table.number("rank"), table.number("points")
    content = (table.text("content") or "").lower()
    if content not in (_WHOLE, _REMAINDER) or rank is None or size is None:
        raise InputError(
            f"{table.path} is not a connected part. `covdisc measure` and `covdisc connected` "
            "make one."
        )
    table.check_finite()
    negative, uncertainty = table.number("negative"), table.number("uncertainty")
    with naming(table.path):
        if table.values.shape != (size, len(_LAYOUT) + rank):
            raise InputError(
                f"The header promises {size:g} rows of {len(_LAYOUT) + rank:g} numbers, but the "
                f"table has shape {table.values.shape}. Was it cut short?"
            )
        if (table.number("covdisc_format") == 2) != (negative is not None):
            raise InputError(
                "The header must have both `covdisc_format = 2` and the number of `negative` "
                "factors, or neither. Was it edited?"
            )
        if table.names and tuple(name.lower() for name in table.names[:4]) != _LAYOUT:
            raise InputError(f"The first columns must be {', '.join(_LAYOUT)}.")
        ell, lower, upper, monopole, *factors = table.values.T
        ells = tuple(int(value) for value in np.unique(ell))
        n_bins = len(ell) // len(ells)
        bins = Bins(lower[:n_bins], upper[:n_bins])
        if not np.array_equal(Points.grid(ells, bins), [ell, lower, upper]):
            raise InputError("The rows must give the same bins for one multipole after another.")
        by_bin = np.reshape(factors, (len(factors), len(ells), n_bins))
        return ConnectedCovariance(
            bins,
            ells,
            by_bin,
            monopole[:n_bins],
            beyond_analytic=content == _REMAINDER,
            negative=cast(int, negative or 0),  # which the class checks
            uncertainty=uncertainty,
        )
