"""Random catalogues, read in chunks and turned into what a window measurement needs."""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.contents.catalogue import Rows, read_catalogue
from covdisc_like.io.paths import PathLike, resolve_paths
from covdisc_like.io.randoms_columns import MAX_REDSHIFT, ROLES, Columns, assign_columns
from covdisc_like.io.randoms_header import (
    DEFAULT_OMEGA_M,
    Header,
    chosen_omega_m,
    read_randoms_header,
    warn_of_contradiction,
)
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.distances import comoving_distance, expansion_rate

log = logging.getLogger(__name__)

_STERADIAN = (180 / np.pi) ** 2  # in square degrees
_FARTHEST = 1e5  # Mpc/h
_RADIAL_STEP = 0.1  # Mpc/h
# A number that is further than this from a header's contradicts it.
_AGREEMENT = 0.01
# For each role: its lowest and highest value, and what a value beyond them suggests.
_SKY_HINT = " For x, y, z in Mpc/h, pass --cartesian."
_BOUNDS = {
    "ra": (-360.0, 720.0, _SKY_HINT),
    "dec": (-90.0, 90.0, _SKY_HINT),
    "redshift": (0.0, MAX_REDSHIFT, " Cut such rows with --z-range." + _SKY_HINT),
    **dict.fromkeys("xyz", (-_FARTHEST, _FARTHEST, " Positions must be in Mpc/h.")),
    **dict.fromkeys(("nbar", "weight", "completeness"), (0.0, 1e30, "")),
}


@dataclass(frozen=True, eq=False)
class RandomsChunk:
    """Some of a catalogue's randoms, such that ∫ n̄ f d³x ≈ α_r Σ multiplicity · f.

    α_r is the number of weighted galaxies over the catalogue's Σ multiplicity.

    Parameters
    ----------
    positions : array of shape (random, 3)
        In Mpc/h from the observer, or unit vectors in an angular catalogue.
    nbar : array of shape (random,)
        The local mean density of weighted galaxies, in (h/Mpc)³, or per steradian in an angular
        catalogue.
    weight : array of shape (random,)
        The estimator's w, such as the FKP weight.
    multiplicity : array of shape (random,)
        How much each random counts, such as its completeness weight.
    """

    positions: Array
    nbar: Array
    weight: Array
    multiplicity: Array

    def __len__(self) -> int:
        return len(self.positions)


class Randoms(Iterator[RandomsChunk]):
    """A catalogue's chunks, which each loop reads from its files again.

    `next` steps through one reading, and the loop that follows takes the rest of that one.
    `omega_m` is that of the positions. `estimator_alpha` is the header's, and `n_galaxies(given)`
    returns the number that is given, or else the header's for the randoms that pass the cuts.
    """

    def __init__(
        self,
        read: Callable[[bool], Iterator[RandomsChunk]],
        omega_m: float,
        estimator_alpha: float | None,
        n_galaxies: Callable[[float | None], float | None],
    ) -> None:
        self._read, self.omega_m = read, omega_m
        self.estimator_alpha, self.n_galaxies = estimator_alpha, n_galaxies
        self._is_unread = True
        self._begun: Iterator[RandomsChunk] | None = None

    def from_start(self) -> Iterator[RandomsChunk]:
        """All the chunks, whatever has been read before. Only the first reading is logged."""
        report, self._is_unread = self._is_unread, False
        return self._read(report)

    def __iter__(self) -> Iterator[RandomsChunk]:
        begun, self._begun = self._begun, None
        return begun or self.from_start()

    def __next__(self) -> RandomsChunk:
        self._begun = self._begun or self.from_start()
        return next(self._begun)

    def close(self) -> None:
        """Give up the reading that `next` began, and with it the open file."""
        self._begun = None


class _Points(NamedTuple):
    """Randoms that passed the cuts, with None for the columns that their file lacks."""

    path: Path
    positions: Array
    multiplicity: Array
    nbar: Array | None
    weight: Array | None
    fkp_p0: float | None


def read_randoms(
    paths: PathLike | Iterable[PathLike],
    *,
    z_range: Sequence[float] | None = None,
    omega_m: float = DEFAULT_OMEGA_M,
    cartesian: bool = False,
    angular: bool = False,
    names: Sequence[str] | None = None,
    columns: Mapping[str, str | None] | None = None,
    nbar: float | None = None,
    area: float | None = None,
    n_galaxies: float | None = None,
    fkp_p0: float | None = None,
    chunk_size: int = 200_000,
) -> Randoms:
    """Read one catalogue, held in one file or several, as FITS or text.

    The columns of BOSS, eBOSS, DESI and Patchy are recognised.

    Parameters
    ----------
    paths : str, Path or a list of them
        The files.
    z_range : (min, max), optional
        Keep the randoms with min <= z < max.
    omega_m : float
        Ωm of the flat fiducial cosmology, which turns redshifts into distances. By default it is
        that of the catalogue's header, or else 0.31. A value that contradicts the header draws a
        warning.
    cartesian : bool
        Says that columns without names are x, y and z, in Mpc/h.
    angular : bool
        Keep only the directions.
    names : sequence of str, optional
        A name for every column, in order.
    columns : dict, optional
        Maps a role (ra, dec, redshift, cz, x, y, z, nbar, weight, completeness) to a column, to a
        product such as "A*B", or to None for no column.
    nbar : float, optional
        One density for all the randoms, in (h/Mpc)³, or per steradian if `angular`. By default it
        is the file's column, or else it is estimated from the radial distribution.
    area, n_galaxies : float, optional
        For that estimate: the footprint in square degrees, and the weighted number of galaxies.
        The header of `make_randoms` gives both.
    fkp_p0 : float, optional
        Makes the weight 1 / (1 + n̄ `fkp_p0`), with `fkp_p0` in (Mpc/h)³. By default the weight is
        the file's column. If there is none, a warning says what was taken.
    chunk_size : int
        The most rows that are read at a time.

    Returns
    -------
    iterator of RandomsChunk
        The files are read as it is consumed, and again each time that it is used.
    """
    files = resolve_paths(paths, what="The randoms")
    chosen = {role.lower(): name for role, name in (columns or {}).items()}
    _check_options(chosen, z_range, nbar=nbar, area=area, n_galaxies=n_galaxies, fkp_p0=fkp_p0)
    if chunk_size < 1:
        raise InputError(f"chunk_size must be at least 1, but is {chunk_size}.")
    expansion_rate(0.0, omega_m)  # refuses a bad value before any file is read
    assign = partial(
        assign_columns, names=names, chosen=chosen, cartesian=cartesian, angular=angular
    )
    headers = [read_randoms_header(path) for path in files]
    # On the sky, distances play no part.
    omega_m = chosen_omega_m([] if angular and z_range is None else headers, omega_m)
    # Several files may be parts of a survey or draws of the whole, so their numbers do not add.
    header = headers[0] if len(files) == 1 else Header(files[0])
    if area and header.area and abs(area / header.area - 1) > _AGREEMENT:
        warn_of_contradiction(header.path, "area", header.area, area)

    def points(*, report: bool, z_range: Sequence[float] | None = z_range) -> Iterator[_Points]:
        for path in files:
            layout, total, kept = None, 0, 0
            for rows in read_catalogue(path, chunk_size=chunk_size):
                if layout is None:
                    layout = assign(rows)
                    for doubt in layout.doubts if report else ():
                        log.warning(doubt)
                part = _select(rows, layout, z_range, omega_m, angular)
                total, kept = total + len(rows.positions), kept + len(part.positions)
                if len(part.positions):
                    yield part
            if not kept:
                cut = f" with {z_range[0]:g} <= z < {z_range[1]:g}" if z_range is not None else ""
                raise InputError(f"{path} has no randoms of non-zero weight{cut}.")
            if report:
                log.info(f"{path}: kept {kept} of {total} rows; {layout}.")

    @cache
    def galaxies(given: float | None) -> float | None:
        stated, noise = header.n_galaxies, 0.0
        if stated and z_range is not None:
            kept, total = (
                sum(part.multiplicity.sum() for part in points(report=False, z_range=cut))
                for cut in (z_range, None)
            )
            stated, noise = stated * float(kept / total), np.sqrt(1 / kept - 1 / total)
        if stated and given is None:
            log.info(f"From the header of {header.path}: --n-galaxies {stated:.0f}.")
        elif stated and given and abs(given / stated - 1) > _AGREEMENT + 4 * noise:
            warn_of_contradiction(header.path, "n_galaxies", stated, given)
        return stated if given is None else given

    estimate = None

    def chunks(report: bool) -> Iterator[RandomsChunk]:
        nonlocal estimate
        warned = not report
        for part in points(report=report):
            density = part.nbar if nbar is None else np.full(len(part.positions), float(nbar))
            if density is None:
                if estimate is None:
                    amounts = area or header.area, n_galaxies or galaxies(None)
                    estimate = _estimate(part.path, points(report=False), *amounts, angular)
                density = estimate(part.positions)
            weight = part.weight if fkp_p0 is None else None
            p0 = part.fkp_p0 if fkp_p0 is None and not angular else fkp_p0
            if weight is None:
                weight = 1 / (1 + density * (p0 or 0.0))
                if fkp_p0 is None and not angular and not warned:
                    rule = f"1 / (1 + {p0:g} n)" if p0 else "1"
                    log.warning(
                        f"{part.path} has no FKP weights, so w = {rule}. If the estimator used "
                        "others, pass --fkp-p0."
                    )
                    warned = True
            yield RandomsChunk(part.positions, density, weight, part.multiplicity)

    return Randoms(chunks, omega_m, header.estimator_alpha, galaxies)


def _check_options(
    chosen: Mapping[str, str | None], z_range: Sequence[float] | None, **amounts: float | None
) -> None:
    for role in chosen.keys() - ROLES.keys():
        raise InputError(f"'{role}' is not a column's role. The roles are {', '.join(ROLES)}.")
    if {"redshift", "cz"} <= chosen.keys():
        raise InputError("Give a column for redshift or one for cz, but not both.")
    if z_range is not None and not (len(z_range) == 2 and 0 <= z_range[0] < z_range[1]):
        raise InputError(f"The redshift range needs 0 <= MIN < MAX, but is {list(z_range)}.")
    for name, value in amounts.items():
        if value is not None and not (0 < value < np.inf or (name == "fkp_p0" and value == 0)):
            raise InputError(f"{name} must be positive, but is {value}.")
    if (amounts["area"] or 0) > 1.001 * 4 * np.pi * _STERADIAN:
        raise InputError(f"An area of {amounts['area']:g} square degrees is more than the sky's.")


def _select(
    rows: Rows, layout: Columns, z_range: Sequence[float] | None, omega_m: float, angular: bool
) -> _Points:
    with np.errstate(all="ignore"):  # whatever is not finite is reported below, with its row
        values = {role: layout.read(rows, role) for role in layout.roles}
        keep = values.get("completeness", np.ones(len(rows.positions))) != 0
        if z_range is not None:
            keep &= ~_outside(rows, values, z_range, omega_m)
    for role, column in values.items():
        low, high, hint = _BOUNDS[role]
        if role == "nbar" and not angular:
            high, hint = 100.0, " The density must be in (h/Mpc)^3."
        for row in np.flatnonzero(keep & ~((column >= low) & (column <= high)))[:1]:
            limits = f", outside {low:g} to {high:g}.{hint}" if np.isfinite(column[row]) else "."
            raise rows.error(row, f"{layout.label(role)} is {column[row]:g}{limits}")
    values = {role: column[keep] for role, column in values.items()}
    return _Points(
        rows.path,
        _positions(rows, values, omega_m, angular),
        values.get("completeness", np.ones(keep.sum())),
        values.get("nbar"),
        values.get("weight"),
        layout.fkp_p0,
    )


def _outside(
    rows: Rows, values: dict[str, Array], z_range: Sequence[float], omega_m: float
) -> np.ndarray:
    if "x" in values:
        depth = np.sqrt(sum(values[axis] ** 2 for axis in "xyz"))
        near, far = comoving_distance(z_range, omega_m)
    elif "redshift" in values:
        depth, (near, far) = values["redshift"], z_range
    else:
        raise InputError(f"{rows.path} has no redshifts, so it cannot be cut in redshift.")
    return (depth < near) | (depth >= far)


def _positions(rows: Rows, values: dict[str, Array], omega_m: float, angular: bool) -> Array:
    if "x" in values:
        positions = np.column_stack([values[axis] for axis in "xyz"])
        if not angular:
            return positions
        distances = np.linalg.norm(positions, axis=1, keepdims=True)
        if not distances.all():
            raise InputError(f"{rows.path} has a random at the origin, which has no direction.")
        return positions / distances
    ra, dec = np.radians(values["ra"]), np.radians(values["dec"])
    directions = np.column_stack([np.cos(dec) * np.cos(ra), np.cos(dec) * np.sin(ra), np.sin(dec)])
    return directions if angular else directions * _distances(values["redshift"], omega_m)[:, None]


def _distances(z: Array, omega_m: float) -> Array:
    # χ / z is so smooth that a table gives it to a part in 10⁸, several times faster.
    grid = np.linspace(1e-9, np.log1p(MAX_REDSHIFT), 2**14)
    ratio = comoving_distance(np.expm1(grid), omega_m) / grid
    return np.log1p(z) * np.interp(np.log1p(z), grid, ratio)


def _estimate(
    path: Path,
    points: Iterator[_Points],
    area: float | None,
    n_galaxies: float | None,
    angular: bool,
) -> Callable[[Array], Array]:
    """n̄ at any positions, for a footprint that is filled evenly."""
    if area is None or n_galaxies is None:
        raise InputError(
            f"{path} has no column of the {'surface' if angular else 'mean'} density. To estimate "
            "it from the catalogue, give the footprint's --area in square degrees, with "
            "--n-galaxies. Or name its column with --column nbar=NAME, or give a constant --nbar."
        )
    per_steradian = n_galaxies / (area / _STERADIAN)
    if angular:
        return lambda positions: np.full(len(positions), per_steradian)
    edges, shares = _radial_histogram(points)
    density = per_steradian * shares / (np.diff(edges**3) / 3)
    log.info(
        f"Estimated the mean density in {len(shares)} shells from {edges[0]:.0f} to "
        f"{edges[-1]:.0f} Mpc/h; it peaks at {density.max():.3g} (h/Mpc)^3."
    )
    return lambda positions: density[
        np.searchsorted(edges[1:-1], np.linalg.norm(positions, axis=1), side="right")
    ]


def _radial_histogram(points: Iterator[_Points]) -> tuple[Array, Array]:
    """The edges of shells that span the catalogue, and each one's share of Σ multiplicity."""
    fine = np.zeros(int(2 * _FARTHEST / _RADIAL_STEP))
    count = 0
    for part in points:
        cells = (np.linalg.norm(part.positions, axis=1) / _RADIAL_STEP).astype(int)
        sums = np.bincount(cells, part.multiplicity)
        fine[: len(sums)] += sums
        count += len(cells)
    first, last = np.flatnonzero(fine)[[0, -1]]
    # Noise raises ∫n̄² by shells / count, and wide shells lower it by 1 / shells².
    shells = int(np.ceil(count ** (1 / 3)))
    bounds = np.unique(np.linspace(first, last + 1, shells + 1).round().astype(int))
    return bounds * _RADIAL_STEP, np.add.reduceat(fine, bounds[:-1]) / fine.sum()
