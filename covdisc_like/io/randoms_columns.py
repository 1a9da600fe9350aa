"""Which columns of a random catalogue play which role, in each survey's convention."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.contents.catalogue import Rows, find_column
from covdisc_like.numerics.arrays import Array

# For each role, the names that are recognised, in order of preference.
ROLES = {
    "ra": ("RA", "RA_DEG", "RAJ2000", "TARGET_RA"),
    "dec": ("DEC", "DEC_DEG", "DECJ2000", "DEJ2000", "TARGET_DEC"),
    "redshift": ("Z", "REDSHIFT"),
    "x": ("X", "POSITION_X", "POS_X"),
    "y": ("Y", "POSITION_Y", "POS_Y"),
    "z": ("Z", "POSITION_Z", "POS_Z"),
    "nbar": ("NX", "NZ", "NBAR"),
    "weight": ("WEIGHT_FKP", "W_FKP", "FKP", "FKP_WEIGHT"),
    "completeness": ("WEIGHT", "WEIGHTS", "W", "WEIGHT_COMP"),
}
_PATCHY = ("RA", "DEC", "Z", "NZ", "BIAS", "VETO_FLAG", "FIBER_COLLISION")
_PATCHY_P0 = 1e4
_SDSS_WEIGHTS = ("WEIGHT_SYSTOT", "WEIGHT_CP", "WEIGHT_NOZ")
_VETOES = ("VETO_FLAG", "VETO")
# No galaxy sample is this dense, in (h/Mpc)³; nearly every weight is larger.
_DENSEST = 0.1


@dataclass(frozen=True)
class Columns:
    """For each role, the columns whose product gives it. A role that is absent has none."""

    names: tuple[str, ...]
    roles: dict[str, tuple[int, ...]]
    boss_weights: bool = False
    fkp_p0: float | None = None

    def read(self, rows: Rows, role: str) -> Array | None:
        factors = [rows.column(index) for index in self.roles.get(role, ())]
        if role == "completeness" and self.boss_weights:
            systematic, close_pair, failure = factors
            return systematic * (close_pair + failure - 1)
        return np.prod(factors, axis=0) if factors else None

    def label(self, role: str) -> str:
        names = [self.names[index] for index in self.roles[role]]
        if role == "completeness" and self.boss_weights:
            return "{} * ({} + {} - 1)".format(*names)
        return " * ".join(names)

    def __str__(self) -> str:
        return ", ".join(f"{role} = {self.label(role)}" for role in self.roles)


def assign_columns(
    rows: Rows,
    *,
    names: Sequence[str] | None,
    chosen: Mapping[str, str | None],
    cartesian: bool,
    angular: bool,
) -> Columns:
    """Give each role its columns: those `chosen` by the user, or else the conventional ones."""
    held = _names(rows, names, chosen, cartesian)
    roles: dict[str, tuple[int, ...]] = {}
    for role, usual in ROLES.items():
        # A 3D catalogue's density and FKP weight mean nothing on the sky.
        unused = angular and role in ("nbar", "weight")
        if role in chosen:
            roles[role] = _chosen(rows, held, role, chosen[role])
        elif not unused and (index := find_column(held, *usual)) is not None:
            roles[role] = (index,)

    boss_weights = False
    if "completeness" not in chosen:
        # A column that the user gave another role must not count twice.
        if roles.get("completeness", (-1,))[0] in roles.get("weight", ()):
            del roles["completeness"]
        if "completeness" not in roles:
            roles["completeness"], boss_weights = _survey_weights(rows, held)

    needed: tuple[str, ...]
    if cartesian or "x" in chosen or ("ra" not in roles and "x" in roles):
        needed, unwanted = ("x", "y", "z"), ("ra", "dec", "redshift")
    else:
        needed, unwanted = ("ra", "dec", "redshift")[: 2 if angular else 3], ("x", "y", "z")
    for role in needed:
        if not roles.get(role):
            raise InputError(
                f"{rows.path} has no column {ROLES[role][0]}; it has {', '.join(held)}. "
                f"Rename the right one, or give `covdisc window` --column {role}=NAME."
            )
    roles = {role: indices for role, indices in roles.items() if indices and role not in unwanted}
    return Columns(held, roles, boss_weights, _PATCHY_P0 if held == _PATCHY else None)


def _names(
    rows: Rows, names: Sequence[str] | None, chosen: Mapping[str, str | None], cartesian: bool
) -> tuple[str, ...]:
    if names is not None:
        if len(names) != rows.width:
            raise InputError(
                f"{rows.path} has {rows.width} columns, but {len(names)} names were given."
            )
        return tuple(names)
    # A title can have as many words as there are columns.
    known = [*(name for usual in ROLES.values() for name in usual), *filter(None, chosen.values())]
    if not rows.is_text or find_column(rows.names, *known) is not None:
        return rows.names
    columns = [rows.column(index) for index in range(rows.width)]
    if rows.width == len(_PATCHY) and not cartesian and _is_patchy(columns):
        return _PATCHY
    coordinates = ("X", "Y", "Z") if cartesian else ("RA", "DEC", "Z")
    further = _density_and_weight(columns[3:])
    if further is None or rows.width < 2:
        raise InputError(
            f"{rows.path} has {rows.width} columns without names that are known, and their values "
            "do not show which is which. Name them in order, as in --names RA DEC Z NZ WEIGHT_FKP."
        )
    return coordinates[: rows.width] + further


def _is_patchy(columns: list[Array]) -> bool:
    return _is_density(columns[3]) and bool(np.isin(columns[5], (0, 1)).mean() > 0.5)


def _is_density(column: Array) -> bool:
    return bool(np.mean((column > 0) & (column < _DENSEST)) > 0.5)


def _density_and_weight(columns: list[Array]) -> tuple[str, ...] | None:
    """Names for the bare columns after the coordinates, where their values leave no doubt."""
    if len(columns) < 2:
        return ("NZ",) * len(columns) if all(map(_is_density, columns)) else None
    for order in (1, -1) if len(columns) == 2 else ():
        nbar, weight = columns[::order]
        with np.errstate(all="ignore"):
            p0 = (1 / weight - 1) / nbar
            p0 = p0[np.isfinite(p0)]
            if _is_density(nbar) and p0.size and np.median(abs(p0 / np.median(p0) - 1)) < 0.01:
                return ("NZ", "WEIGHT_FKP")[::order]
    return ("NZ", "WEIGHT_FKP") if len(columns) == 2 and _unweighted(*columns) else None


def _unweighted(nbar: Array, weight: Array) -> bool:
    return _is_density(nbar) and bool((weight == 1).all())


def _chosen(rows: Rows, held: Sequence[str], role: str, product: str | None) -> tuple[int, ...]:
    if product is None or product.lower() == "none":
        return ()
    indices = []
    for name in product.split("*"):
        index = find_column(held, name)
        if index is None:
            raise InputError(
                f"{rows.path} has no column {name.strip()} for {role}; it has {', '.join(held)}."
            )
        indices.append(index)
    return tuple(indices)


def _survey_weights(rows: Rows, held: Sequence[str]) -> tuple[tuple[int, ...], bool]:
    """The completeness columns of SDSS or Patchy, and whether they combine as in BOSS."""
    groups = [*((name,) for name in _SDSS_WEIGHTS), _VETOES, ("FIBER_COLLISION",)]
    found = [find_column(held, *names) for names in groups]
    present = tuple(index for index in found if index is not None)
    if None in found[:3] or len(present) > 3:
        return present, False
    # BOSS counts a galaxy's lost neighbours in whole numbers, which add. eBOSS multiplies.
    failures = rows.column(present[2])
    return present, bool((failures == np.round(failures)).all())
