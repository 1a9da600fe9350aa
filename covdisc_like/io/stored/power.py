"""Tables of unconvolved P_ℓ(k)."""

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.files import naming
from covdisc_like.io.measurements import read_raw_spectrum
from covdisc_like.io.paths import PathLike, resolve_path
from covdisc_like.io.text.table import write_table
from covdisc_like.numerics.power import Power


def read_power(path: PathLike) -> Power:
    """Read k, P0, P2, ... without shot noise, in any layout that a measurement may have.

    Parameters
    ----------
    path : str or Path
        The file to read, with k in h/Mpc and the multipoles in (Mpc/h)³.

    Returns
    -------
    Power
        The table, less any empty bins.
    """
    source = resolve_path(path, what="The power spectrum")
    with naming(source), np.errstate(all="ignore"):
        raw = read_raw_spectrum(source)
        if raw.ells[:1] != (0,):
            raise InputError("A power spectrum needs multipoles, starting with P0.")
        filled = np.full(len(raw.k), True) if raw.modes is None else raw.modes[0] != 0
        raw.check_rows(filled)
        return Power(raw.k[filled], raw.values[:, filled], raw.ells)


def write_power(path: PathLike, power: Power, *, overwrite: bool = False) -> None:
    """Write a table that `read_power` reads back exactly.

    Parameters
    ----------
    path : str or Path
        The file to write.
    power : Power
        The unconvolved multipoles without shot noise, in (Mpc/h)³.
    overwrite : bool
        Whether to replace a file that exists.
    """
    write_table(
        path,
        np.vstack([power.k, power.values]).T,
        names=["k", *(f"P{ell}" for ell in power.ells)],
        header={"content": "power"},
        overwrite=overwrite,
    )
