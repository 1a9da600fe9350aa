"""Linear spectra from files, and the growth of flat ΛCDM that carries them between redshifts."""

import logging
from pathlib import Path

import numpy as np
from scipy.special import hyp2f1

from covdisc_like.errors import InputError
from covdisc_like.io.cache import CacheFolder
from covdisc_like.io.text.table import read_table
from covdisc_like.models.linear import HORIZON_K, LinearPower, without_horizon_scales

BOSS_TEMPLATE = Path(__file__).with_name("boss_template.txt")

log = logging.getLogger(__name__)


def growth_factor(z: float, omega_m: float) -> float:
    """The linear growth D(z) of flat ΛCDM, scaled to 1 / (1 + z) at early times."""
    if not (0 <= z < np.inf and 0 < omega_m <= 1):
        raise InputError(
            f"Growth needs z >= 0 and 0 < Omega_m <= 1, but z = {z:g} and Omega_m = {omega_m:g}."
        )
    a = 1 / (1 + z)
    return float(a * hyp2f1(1 / 3, 1, 11 / 6, a**3 * (1 - 1 / omega_m)))


def growth_rate(z: float, omega_m: float) -> float:
    """f = d ln D / d ln a in flat ΛCDM."""
    suppression = growth_factor(z, omega_m) * (1 + z)
    matter_fraction = omega_m / (omega_m + (1 - omega_m) / (1 + z) ** 3)
    return matter_fraction * (2.5 / suppression - 1.5)


def read_template(
    path: str | Path | None = None, *, z: float, cache: CacheFolder = True
) -> LinearPower:
    """The linear spectrum at redshift `z` from a table of k and P, in h units.

    The table is taken to be at `z`, unless its header gives `z` and `Omega_m`; then it is scaled
    by the growth of flat ΛCDM. With no path, it is that of the BOSS DR12 fiducial cosmology.
    """
    table = read_table(BOSS_TEMPLATE if path is None else path)
    if table.values.shape[1] != 2:
        raise InputError(
            f"{table.path} has {table.values.shape[1]} columns, but a template has two: "
            "k and the linear matter power."
        )
    k, power = table.values.T
    unusable = ~((table.values > 0) & np.isfinite(table.values)).all(axis=1)
    if unusable.any():
        raise table.error(int(unusable.argmax()), "a template's k and P must be positive numbers.")

    table_z, omega_m = table.number("z"), table.number("Omega_m")
    try:
        if table_z is not None and omega_m is not None:
            power = power * (growth_factor(z, omega_m) / growth_factor(table_z, omega_m)) ** 2
        as_given = LinearPower(k, power, cache=cache)
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from error

    linear = without_horizon_scales(as_given)
    if linear is not as_given:
        log.warning(
            "%s is far from k^n_s below k = %g h/Mpc, as curvature or a gauge can make it. There "
            "it is replaced by that power law.",
            *(table.path, HORIZON_K),
        )
    if table_z is not None and omega_m is None and abs(table_z - z) > 0.01:
        log.warning(
            "%s says z = %g but is taken to be at z = %g. Add '# Omega_m = ...' to have it scaled.",
            *(table.path, table_z, z),
        )
    if not 0.1 < linear.sigma8 < 1.3:
        log.warning(
            "%s has sigma8 = %.3g at z = %g. Is it in h/Mpc and (Mpc/h)³?",
            *(table.path, linear.sigma8, z),
        )
    return linear
