"""Synthetic random catalogues, for a survey of which only a footprint and n(z) are known."""

import logging
import os
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.errors import InputError
from covdisc_like.forecasts.footprint import SQUARE_DEGREE, draw_sky_positions
from covdisc_like.forecasts.redshift_density import RedshiftDensity, read_redshift_density
from covdisc_like.io.paths import PathLike
from covdisc_like.io.randoms import RandomsChunk
from covdisc_like.io.randoms_header import SYNTHETIC
from covdisc_like.io.text.table import write_table
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.distances import comoving_distance, expansion_rate
from covdisc_like.typed import is_number, is_pair
from covdisc_like.window.counting.catalogue import HELD_RANDOMS, MIN_RANDOMS

log = logging.getLogger(__name__)

# Galaxies per random in the estimator that a survey without data is taken to use.
USUAL_ALPHA = 0.02
_SHELLS = 2000
# With fewer, the noise of the window shows in the covariance.
_ENOUGH_RANDOMS = 50_000


@dataclass(frozen=True, eq=False)
class SyntheticRandoms:
    """A random catalogue from `make_randoms`.

    Attributes
    ----------
    ra, dec, z, nbar, weight : array of shape (random,)
        Positions in degrees, redshifts, n̄ in (h/Mpc)³ and FKP weights.
    n_galaxies : float
        The number of galaxies that they stand for.
    area, omega_m : float
        The footprint's square degrees, and the flat fiducial Ωm.
    """

    ra: Array
    dec: Array
    z: Array
    nbar: Array
    weight: Array
    n_galaxies: float
    area: float
    omega_m: float

    @property
    def effective_redshift(self) -> float:
        """∫ n̄² w² z / ∫ n̄² w², the redshift at which the power is measured."""
        return float(np.average(self.z, weights=self.nbar * self.weight**2))

    @property
    def chunk(self) -> RandomsChunk:
        """The catalogue as `measure_window` takes it."""
        ra, dec = np.radians(self.ra), np.radians(self.dec)
        directions = np.array([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
        positions = (directions * comoving_distance(self.z, self.omega_m)).T.copy()
        return RandomsChunk(positions, self.nbar, self.weight, np.ones(len(positions)))

    def write(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write a text catalogue, whose header has the numbers that `covdisc window` needs.

        Parameters
        ----------
        path : str or Path
            The file to write.
        overwrite : bool
            Whether to replace a file that exists.
        """
        if str(path).lower().removesuffix(".gz").endswith((".fits", ".fit")):
            raise InputError(f"The catalogue is written as text, so {path} should end in .txt.")
        write_table(
            path,
            np.transpose([self.ra, self.dec, self.z, self.nbar, self.weight]),
            names=["RA", "DEC", "Z", "NZ", "WEIGHT_FKP"],
            header={
                "content": SYNTHETIC,
                "n_galaxies": self.n_galaxies,
                "estimator_alpha": USUAL_ALPHA,
                "omega_m": self.omega_m,
                "area": self.area,
                "z_eff": self.effective_redshift,
            },
            overwrite=overwrite,
        )


def make_randoms(
    nz: PathLike | ArrayLike,
    *,
    area: float | None = None,
    ra: Sequence[float] | None = None,
    dec: Sequence[float] | None = None,
    footprint: PathLike | None = None,
    z_range: Sequence[float] | None = None,
    omega_m: float = 0.31,
    fkp_p0: float = 1e4,
    count: int = 400_000,
    seed: int = 0,
) -> SyntheticRandoms:
    """Draw randoms that fill a footprint evenly and follow n(z).

    Parameters
    ----------
    nz : file, or array of shape (row, 2) or (row, 3)
        Rows of z and n̄, between which n̄ is linear; or of z_min, z_max and n̄, for shells. n̄ is
        in (h/Mpc)³. A file may hold a column dNdz instead, per square degree.
    area : float, optional
        In square degrees. Alone, it makes the footprint a round cap.
    ra, dec : (min, max), optional
        In degrees, in place of `area`. A range of `ra` that falls runs through zero.
    footprint : file, optional
        A catalogue of random RA and DEC that fill `area`. Each is used at most once.
    z_range : (min, max), optional
        The part of n(z) to keep.
    omega_m : float
        Of the flat fiducial cosmology.
    fkp_p0 : float
        The weights are 1 / (1 + n̄ `fkp_p0`), with `fkp_p0` in (Mpc/h)³.
    count, seed : int
        The number of randoms, and the seed of their draw.

    Returns
    -------
    SyntheticRandoms
        The catalogue, with the number of galaxies that it stands for.
    """
    _check_numbers(omega_m, fkp_p0, count, seed)
    if isinstance(nz, str | os.PathLike):
        density = read_redshift_density(nz)
    else:
        density = RedshiftDensity.from_rows(nz)
    edges = _shell_edges(density, z_range)
    nbar = density.nbar((edges[1:] + edges[:-1]) / 2, omega_m)
    cubes = comoving_distance(edges, omega_m) ** 3
    per_steradian = nbar * np.diff(cubes) / 3
    if not per_steradian.any():
        raise InputError(f"n(z) is zero from z = {edges[0]:g} to {edges[-1]:g}.")

    random = np.random.default_rng(seed)
    sky = draw_sky_positions(int(count), random, area=area, ra=ra, dec=dec, footprint=footprint)
    size = sky.ra.size
    if size < min(count, _ENOUGH_RANDOMS):
        log.warning(
            f"{footprint} has only {size} positions, and each makes one random. The window will be "
            f"noisy with fewer than {_ENOUGH_RANDOMS}."
        )
    shell = random.choice(nbar.size, size, p=per_steradian / per_steradian.sum())
    z = np.interp(random.uniform(cubes[shell], cubes[shell + 1]), cubes, edges)
    return SyntheticRandoms(
        ra=sky.ra,
        dec=sky.dec,
        z=z,
        nbar=nbar[shell],
        weight=1 / (1 + nbar[shell] * fkp_p0),
        n_galaxies=float(per_steradian.sum() * sky.area * SQUARE_DEGREE),
        area=sky.area,
        omega_m=omega_m,
    )


def _check_numbers(omega_m: float, fkp_p0: float, count: int, seed: int) -> None:
    if not is_number(omega_m):
        raise InputError(f"`omega_m` must be a number, but is {omega_m!r}.")
    expansion_rate(0.0, omega_m)  # refuses a value out of range
    if not (is_number(fkp_p0) and fkp_p0 >= 0):
        raise InputError(f"`fkp_p0` must be a number, 0 or more, but is {fkp_p0!r}.")
    if not (is_number(count) and MIN_RANDOMS <= count <= HELD_RANDOMS):
        raise InputError(f"`count` must be from {MIN_RANDOMS} to {HELD_RANDOMS}, but is {count!r}.")
    check_seed(seed)


def check_seed(seed: int) -> None:
    if not isinstance(seed, Integral) or seed < 0:
        raise InputError(f"`seed` must be a whole number, 0 or more, but is {seed!r}.")


def _shell_edges(density: RedshiftDensity, z_range: Sequence[float] | None) -> Array:
    """The redshifts of shells so thin that n̄ is constant in each. Its steps are among them."""
    low, high = density.z[[0, -1]]
    if z_range is not None:
        if not (is_pair(z_range) and low - 1e-6 <= z_range[0] < z_range[1] <= high + 1e-6):
            raise InputError(
                f"`z_range` needs MIN < MAX within the table of n(z), which runs from {low:g} to "
                f"{high:g}; but is {z_range!r}."
            )
        low, high = z_range
    return np.union1d(np.linspace(low, high, _SHELLS + 1), density.z.clip(low, high))
