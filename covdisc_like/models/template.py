"""Linear spectra from files and from CAMB, and the growth of flat ΛCDM between redshifts."""

import logging
import re
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy.special import hyp2f1

from covdisc_like.errors import InputError, import_extra
from covdisc_like.io.atomic import check_writable
from covdisc_like.io.cache import CacheFolder
from covdisc_like.io.paths import PathLike
from covdisc_like.io.text.table import Table, read_table, write_table
from covdisc_like.models.linear import HORIZON_K, LinearPower, without_horizon_scales

BOSS_TEMPLATE = Path(__file__).with_name("boss_template.txt")
# For a cosmology that nothing else describes.
USUAL_OMEGA_M = 0.31
# A redshift in a title, as in CLASS's "... at redshift z=0" or "P(k), z_eff = 0.61".
_REDSHIFT_IN_PROSE = re.compile(
    r"(?:(?<![\w/])z(?:_?(?:eff|pk))?\s*[=:]|\bredshift(?:\s+of)?\s*[=:]?)\s*"
    r"(\d+(?:\.\d*)?(?:e[-+]?\d+)?)(?![\d,]*\d)",
    re.I,
)
_OMEGA_M_NAMES = ("Omega_m", "Omega0_m", "Om0")
# Wide enough for any fiducial cosmology, and narrow enough to catch H0 given for h.
_COSMOLOGY_RANGES = {
    "z": (0.0, 100.0),
    "Omega_m": (0.01, 1.0),
    "h": (0.1, 2.0),
    "ombh2": (0.001, 0.1),
    "sigma8": (0.01, 5.0),
    "ns": (0.0, 2.0),
    "mnu": (0.0, 10.0),
}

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
    """f = d ln D / d ln a in flat ΛCDM.

    Parameters
    ----------
    z : float
        The redshift.
    omega_m : float
        Ωm today.

    Returns
    -------
    float
        The growth rate f at that redshift.
    """
    suppression = growth_factor(z, omega_m) * (1 + z)
    matter_fraction = omega_m / (omega_m + (1 - omega_m) / (1 + z) ** 3)
    return matter_fraction * (2.5 / suppression - 1.5)


@dataclass(frozen=True, eq=False)
class Template(LinearPower):
    """A linear spectrum that knows its redshift, and the Ωm with which it grows."""

    z: float
    omega_m: float

    def at(self, z: float) -> "Template":
        if z == self.z:
            return self
        growth = growth_factor(z, self.omega_m) / growth_factor(self.z, self.omega_m)
        return replace(self, power=self.power * growth**2, z=z)


def read_template(
    path: str | Path | None = None, *, z: float, cache: CacheFolder = True
) -> LinearPower:
    """Read a linear spectrum, and scale it to a redshift.

    The table is taken to be at `z`, unless its header states a redshift. Then it is scaled by the
    growth of flat ΛCDM, with the header's `Omega_m` or else with 0.31.

    Parameters
    ----------
    path : str or Path, optional
        A table of k in h/Mpc and P in (Mpc/h)³. By default it is that of the BOSS DR12 fiducial
        cosmology.
    z : float
        The sample's redshift.
    cache : bool, str or Path
        Where models may store slow tables of it, as in `LinearPower`.

    Returns
    -------
    LinearPower
        The spectrum at `z`.
    """
    return template_from_table(boss_table() if path is None else read_table(path), z, cache=cache)


def template_from_table(
    table: Table, z: float, *, omega_m: float | None = None, cache: CacheFolder = True
) -> Template:
    """`omega_m` serves if the header has none."""
    if table.values.shape[1] != 2:
        raise InputError(
            f"{table.path} has {table.values.shape[1]} columns, but a template has two: "
            "k and the linear matter power."
        )
    k, power = table.values.T
    unusable = ~((table.values > 0) & np.isfinite(table.values)).all(axis=1)
    if unusable.any():
        raise table.error(int(unusable.argmax()), "a template's k and P must be positive numbers.")

    table_z, omega_m = stated_redshift(table), table.number(*_OMEGA_M_NAMES) or omega_m
    if table_z is not None and omega_m is None and abs(table_z - z) > 0.01:
        log.warning(
            "%s is at z = %g, and is scaled to z = %g with Omega_m = %g. If its cosmology has "
            "another, add the line '# Omega_m = ...'.",
            *(table.path, table_z, z, USUAL_OMEGA_M),
        )
    elif omega_m is None:
        table_z = None  # it is at the sample's redshift, give or take a rounding
    try:
        own_z = z if table_z is None else table_z
        as_given = Template(k, power, own_z, omega_m or USUAL_OMEGA_M, cache=cache).at(z)
    except InputError as error:
        raise InputError(f"{table.path}: {error}") from error

    linear = without_horizon_scales(as_given)
    if linear is not as_given:
        log.warning(
            "%s is far from k^n_s below k = %g h/Mpc, as curvature or a gauge can make it. There "
            "it is replaced by that power law.",
            *(table.path, HORIZON_K),
        )
    if not 0.1 < linear.sigma8 < 1.3:
        log.warning(
            "%s has sigma8 = %.3g at z = %g. Is it in h/Mpc and (Mpc/h)³?",
            *(table.path, linear.sigma8, z),
        )
    return linear


def stated_redshift(table: Table) -> float | None:
    """That of the header's entry `z`, or else the one that its other lines mention."""
    if (entry := table.number("z", "redshift")) is not None:
        return entry
    mentioned = {
        float(z) for line in table.comments.values() for z in _REDSHIFT_IN_PROSE.findall(line)
    }
    if len(mentioned) > 1:
        log.warning(
            "%s mentions the redshifts %s, and is taken to be at the sample's. If it is not, add "
            "the line '# z = ...'.",
            *(table.path, sorted(mentioned)),
        )
    return mentioned.pop() if len(mentioned) == 1 else None


@lru_cache(maxsize=1)
def boss_table() -> Table:
    return read_table(BOSS_TEMPLATE)


def make_template(
    path: PathLike,
    *,
    omega_m: float = 0.31,
    h: float = 0.676,
    ombh2: float = 0.022,
    sigma8: float = 0.8,
    ns: float = 0.97,
    mnu: float = 0.06,
    z: float = 0.0,
    overwrite: bool = False,
) -> float:
    """Write CAMB's linear spectrum of cold matter plus baryons in flat ΛCDM, as a template.

    The defaults are the BOSS DR12 fiducial cosmology.

    Parameters
    ----------
    path : str or Path
        The table to write.
    omega_m, h, ombh2, ns, mnu : float
        Ωm with the neutrinos, H0 over 100 km/s/Mpc, Ωb h², n_s, and the neutrinos' mass in eV.
    sigma8 : float
        That of cold matter plus baryons, today.
    z : float
        The redshift of the table. `read_template` scales it to any other.
    overwrite : bool
        Whether to replace a file that exists.

    Returns
    -------
    float
        The sound horizon at the drag epoch, in Mpc/h.
    """
    cosmology = {"Omega_m": omega_m, "h": h, "ombh2": ombh2, "sigma8": sigma8, "ns": ns, "mnu": mnu}
    for name, value in {"z": z, **cosmology}.items():
        low, high = _COSMOLOGY_RANGES[name]
        if not low <= value <= high:
            raise InputError(f"{name} must be from {low:g} to {high:g}, but is {value:g}.")
    check_writable(path, overwrite=overwrite, holds="table")
    camb = import_extra("camb", extra="camb", purpose="Making a template")
    try:
        params = camb.set_params(H0=100 * h, ombh2=ombh2, omch2=0.1, mnu=mnu, ns=ns, WantCls=False)
        params.omch2 = omega_m * h**2 - ombh2 - params.omnuh2
        if params.omch2 <= 0:
            raise InputError(f"Omega_m = {omega_m:g} leaves no room for cold dark matter.")
        params.set_matter_power(sorted({z, 0.0}, reverse=True), kmax=12 * h, k_per_logint=50)
        results = camb.get_results(params)
    except camb.CAMBError as error:
        raise InputError(f"CAMB cannot compute this cosmology: {error}") from error

    cold = {"var1": "delta_nonu", "var2": "delta_nonu"}
    k, _, power = results.get_matter_power_spectrum(minkh=1e-4, maxkh=10, npoints=600, **cold)
    amplitude = (sigma8 / results.get_sigmaR(8.0, z_indices=-1, **cold)) ** 2
    sound_horizon = round(results.get_derived_params()["rdrag"] * h, 3)
    write_table(
        path,
        np.column_stack([k, amplitude * power[-1]]),
        names=("k", "P"),
        header={
            "source": f"CAMB {camb.__version__}",
            "z": z,
            **cosmology,
            "r_drag_h": sound_horizon,
        },
        overwrite=overwrite,
    )
    return sound_horizon
