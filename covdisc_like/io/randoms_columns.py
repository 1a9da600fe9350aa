"""Which columns of a random catalogue play which role, in each survey's convention."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.io.contents.catalogue import Rows, find_column
from covdisc_like.io.randoms_weights import (
    TOTALS,
    Product,
    completeness,
    is_constant,
    is_fkp_weight,
)
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.distances import HUBBLE_DISTANCE

# For each role, the names that are recognised, in order of preference.
ROLES = {
    "ra": ("RA", "RA_DEG", "RAJ2000", "TARGET_RA"),
    "dec": ("DEC", "DEC_DEG", "DECJ2000", "DEJ2000", "TARGET_DEC"),
    "redshift": ("Z", "REDSHIFT", "CZ"),
    "cz": (),  # the redshift in km/s
    "x": ("X", "POSITION_X", "POS_X"),
    "y": ("Y", "POSITION_Y", "POS_Y"),
    "z": ("Z", "POSITION_Z", "POS_Z"),
    "nbar": ("NX", "NZ", "NBAR"),
    "weight": ("WEIGHT_FKP", "W_FKP", "FKP", "FKP_WEIGHT"),
    "completeness": TOTALS,
}
MAX_REDSHIFT = 30.0
_PATCHY = ("RA", "DEC", "Z", "NZ", "BIAS", "VETO_FLAG", "FIBER_COLLISION")
_PATCHY_GALAXIES = (*_PATCHY[:3], "LOG_MSTAR", *_PATCHY[3:])
_PATCHY_P0 = 1e4
_LIGHT_SPEED = 100 * HUBBLE_DISTANCE  # km/s
# No galaxy is this many Mpc/h away, so a larger third coordinate is cz.
_HORIZON = 1e4
# No galaxy sample is this dense, in (h/Mpc)³; nearly every weight is larger.
_DENSEST = 0.1


@dataclass(frozen=True)
class Columns:
    """For each role, the columns that give it. A role that is absent has none.

    `doubts` are warnings about what was guessed.
    """

    names: tuple[str, ...]
    roles: dict[str, Product]
    is_cz: bool = False
    fkp_p0: float | None = None
    doubts: tuple[str, ...] = ()

    def read(self, rows: Rows, role: str) -> Array:
        values = self.roles[role].read(rows)
        return values / _LIGHT_SPEED if role == "redshift" and self.is_cz else values

    def label(self, role: str) -> str:
        unit = " / c" if role == "redshift" and self.is_cz else ""
        return self.roles[role].label(self.names) + unit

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
    roles: dict[str, Product] = {}
    for role, usual in ROLES.items():
        # A 3D catalogue's density and FKP weight mean nothing on the sky.
        unused = role == "completeness" or (angular and role in ("nbar", "weight"))
        if role in chosen:
            roles["redshift" if role == "cz" else role] = _chosen(rows, held, role, chosen[role])
        elif not unused and (index := find_column(held, *usual)) is not None:
            roles[role] = Product((index,))
    roles = {role: product for role, product in roles.items() if product.columns}

    needed: tuple[str, ...]
    if cartesian or "x" in chosen or ("ra" not in roles and "x" in roles):
        needed, unwanted = ("x", "y", "z"), ("ra", "dec", "redshift")
    else:
        needed, unwanted = ("ra", "dec", "redshift")[: 2 if angular else 3], ("x", "y", "z")
    for role in needed:
        if role not in roles:
            raise InputError(
                f"{rows.path} has no column {ROLES[role][0]}; it has {', '.join(held)}. "
                f"Rename the right one, or give `covdisc window` --column {role}=NAME."
            )
    roles = {role: product for role, product in roles.items() if role not in unwanted}

    is_cz, doubts = "cz" in chosen, []
    if "x" in roles and held != rows.names and names is None:
        doubts = _check_cartesian(rows, *(roles[axis].read(rows) for axis in "xyz"))
    elif "redshift" in needed and not is_cz:
        is_cz, doubts = _is_cz(rows, held, roles)
    doubts += _add_weights(rows, held, roles, chosen, angular)
    fkp_p0 = _PATCHY_P0 if held in (_PATCHY, _PATCHY_GALAXIES) else None
    return Columns(held, roles, is_cz, fkp_p0, tuple(doubts))


def _are_angles(ra: Array, dec: Array) -> bool:
    return not ((ra < -180) | (ra > 360) | (abs(dec) > 90)).any()


def _is_cz(rows: Rows, held: Sequence[str], roles: Mapping[str, Product]) -> tuple[bool, list[str]]:
    """Whether the column of redshifts is in km/s, as Corrfunc takes it."""
    ra, dec, z = (roles[role].read(rows) for role in ("ra", "dec", "redshift"))
    # Failed redshifts may be flagged by a large number, but not nearly all of them.
    if np.mean(z > MAX_REDSHIFT) < 0.9 or not _are_angles(ra, dec):
        return False, []
    name, highest = roles["redshift"].label(held), np.nanmax(z)
    if name.lower().startswith("cz"):
        return True, []
    finding = f"{rows.path}: the column {name} reaches {highest:g}, so it is not a redshift"
    if highest > _HORIZON:
        return True, [f"{finding}, and is taken as cz in km/s. --column cz={name} confirms that."]
    raise InputError(
        f"{finding}. If it is cz in km/s, pass --column cz={name}. For x, y, z in Mpc/h, pass "
        "--cartesian."
    )


def _check_cartesian(rows: Rows, x: Array, y: Array, z: Array) -> list[str]:
    """Bare columns that were called x, y and z must not be sky coordinates."""
    if not _are_angles(x, y) or np.mean(z > 0) < 0.9 or np.allclose(x**2 + y**2 + z**2, 1, 1e-3):
        return []
    depth = np.nanpercentile(z, 90)
    is_cz = depth > _HORIZON / 5
    if not (is_cz or depth < MAX_REDSHIFT / 5):
        return []
    finding = (
        f"{rows.path} looks like RA, DEC and {'cz in km/s' if is_cz else 'redshift'}, not like x, "
        "y, z in Mpc/h. Leave out --cartesian; or, if it is right, name the columns with --names."
    )
    if depth > _HORIZON:
        raise InputError(finding)
    return [finding]


def _add_weights(
    rows: Rows,
    held: Sequence[str],
    roles: dict[str, Product],
    chosen: Mapping[str, str | None],
    angular: bool,
) -> list[str]:
    """Complete the roles of the two weights, and return any warnings."""
    if "completeness" in chosen:
        both = [set(roles.get(role, Product()).columns) for role in ("weight", "completeness")]
        return [
            f"{rows.path}: {held[index]} is in both the weight and the completeness, so it counts "
            "twice. Take it out of one, with --column."
            for index in both[0] & both[1]
        ]
    fkp, total = find_column(held, *ROLES["weight"]), find_column(held, *TOTALS)
    if fkp is None and total is not None and "nbar" in roles and "weight" not in chosen:
        # A file without FKP weights may call them WEIGHT.
        nbar, weight = roles["nbar"].read(rows), rows.column(total)
        if not (angular or is_constant(weight)) and is_fkp_weight(nbar, weight):
            roles["weight"] = Product((total,))
    taken = [index for product in roles.values() for index in product.columns]
    product, doubts = completeness(rows, held, fkp=fkp, taken=taken)
    if product.columns:
        roles["completeness"] = product
    cure = "Choose its columns with --column completeness=A*B, or none."
    return [f"{rows.path}: {doubt}. {cure}" for doubt in doubts]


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
    for layout in (_PATCHY, _PATCHY_GALAXIES):
        if rows.width == len(layout) and not cartesian and _is_patchy(columns):
            return layout
    coordinates = ("X", "Y", "Z") if cartesian else ("RA", "DEC", "Z")
    further = _density_and_weight(columns[3:])
    if further is None or rows.width < 2:
        raise InputError(
            f"{rows.path} has {rows.width} columns without names that are known, and their values "
            "do not show which is which. Name them in order, as in --names RA DEC Z NZ WEIGHT_FKP."
        )
    return coordinates[: rows.width] + further


def _is_patchy(columns: list[Array]) -> bool:
    return _is_density(columns[-4]) and bool(np.isin(columns[-2], (0, 1)).mean() > 0.5)


def _is_density(column: Array) -> bool:
    return bool(np.mean((column > 0) & (column < _DENSEST)) > 0.5)


def _density_and_weight(columns: list[Array]) -> tuple[str, ...] | None:
    """Names for the bare columns after the coordinates, where their values leave no doubt."""
    if len(columns) < 2:
        return ("NZ",) * len(columns) if all(map(_is_density, columns)) else None
    for order in (1, -1) if len(columns) == 2 else ():
        nbar, weight = columns[::order]
        if _is_density(nbar) and is_fkp_weight(nbar, weight):
            return ("NZ", "WEIGHT_FKP")[::order]
    return ("NZ", "WEIGHT_FKP") if len(columns) == 2 and _unweighted(*columns) else None


def _unweighted(nbar: Array, weight: Array) -> bool:
    return _is_density(nbar) and bool((weight == 1).all())


def _chosen(rows: Rows, held: Sequence[str], role: str, product: str | None) -> Product:
    if product is None or product.lower() == "none":
        return Product()
    indices = []
    for name in product.split("*"):
        index = find_column(held, name)
        if index is None:
            raise InputError(
                f"{rows.path} has no column {name.strip()} for {role}; it has {', '.join(held)}."
            )
        indices.append(index)
    return Product(tuple(indices))
