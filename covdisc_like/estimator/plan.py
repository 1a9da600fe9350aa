"""The checked arguments of `measure`, and the estimator that they ask for."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Integral
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.errors import InputError
from covdisc_like.estimator.mesh_choice import choose_mesh, padded_box, spelled
from covdisc_like.estimator.selection import Selection
from covdisc_like.estimator.sources import Source
from covdisc_like.estimator.spectrum import Shells
from covdisc_like.io.randoms_header import (
    DEFAULT_OMEGA_M,
    is_given,
    read_randoms_header,
    stated_omega_m,
)
from covdisc_like.limits import check_matrix_size
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.typed import is_number
from covdisc_like.window.counting.catalogue import FromFiles
from covdisc_like.window.counting.pairs import FEWEST_PAIRS, MOST_PAIRS

log = logging.getLogger(__name__)

LINES_OF_SIGHT = ("endpoint", "x", "y", "z")
# The galaxies cannot differ from the randoms in the first two.
READ_OPTIONS = ("z_range", "omega_m", "cartesian", "names", "columns", "nbar", "area", "fkp_p0")
# In a box the density is the number of galaxies over the volume, and needs no FKP weight.
_IN_A_BOX = {"cartesian": True, "nbar": 1.0, "fkp_p0": 0.0}


class Tracer(NamedTuple):
    galaxies: list[Source]
    randoms: Source | None
    shifted: Source | None

    @property
    def sources(self) -> list[Source]:
        return [source for source in (*self.galaxies, self.randoms, self.shifted) if source]


@dataclass(frozen=True, eq=False)
class Plan:
    """What is to be measured, apart from the catalogues."""

    z: float
    bins: Bins
    ells: tuple[int, ...]
    box: Array | None
    line_of_sight: str
    linear: LinearPower
    has_own_linear: bool
    spectrum_only: bool
    discrete: bool
    mesh: Array | None
    mesh_side: Array | None
    pairs: float | None
    cores: int
    progress: bool
    read_options: Mapping[str, Any]
    galaxy_options: Mapping[str, Any]

    def __post_init__(self) -> None:
        if self.ells[0] != 0 or self.ells[-1] > 4:
            raise InputError(f"`ells` must be 0, with or without 2 and 4, but is {self.ells}.")
        check_matrix_size(len(self.bins), len(self.ells))
        if self.line_of_sight not in LINES_OF_SIGHT[self.box is not None :]:
            choices = ", ".join(LINES_OF_SIGHT[self.box is not None :])
            raise InputError(
                f"`line_of_sight` is {self.line_of_sight}, but must be one of {choices}."
            )
        if self.box is not None and self.mesh_side is not None:
            raise InputError("The mesh of a `box` is the box itself, so leave out `mesh_side`.")
        if self.box is not None and self.read_options.get("z_range") is not None:
            raise InputError("A `box` has no redshifts, so leave out `z_range`.")
        for options, known in (
            (self.read_options, READ_OPTIONS),
            (self.galaxy_options, READ_OPTIONS[2:]),
        ):
            for unknown in sorted(options.keys() - known):
                raise InputError(f"'{unknown}' is not among the options {', '.join(known)}.")
        if self.mesh is not None and ((self.mesh % 2 != 0) | (self.mesh < 4)).any():
            raise InputError(f"`mesh` must be even and at least 4, but is {spelled(self.mesh)}.")
        if self.pairs is not None and not FEWEST_PAIRS <= self.pairs <= MOST_PAIRS:
            raise InputError(f"`pairs` must be from {FEWEST_PAIRS:g} to {MOST_PAIRS:g}.")
        if not isinstance(self.cores, Integral) or self.cores < 1:
            raise InputError(f"`cores` must be a whole number, 1 or more, but is {self.cores}.")

    @property
    def axis(self) -> int | None:
        return None if self.line_of_sight == "endpoint" else "xyz".index(self.line_of_sight)

    @property
    def volume(self) -> float | None:
        return None if self.box is None else float(self.box.prod())

    @property
    def omega_m(self) -> float:
        return self.read_options.get("omega_m", DEFAULT_OMEGA_M)

    @property
    def counting(self) -> dict[str, Any]:
        """The options of the window's pair counts."""
        options = {"line_of_sight": self.line_of_sight, "pairs": self.pairs}
        return options | {"threads": self.cores, "progress": self.progress}

    def tracer(
        self, galaxies: Mapping[str, Any], randoms: Any, shifted: Any, prefix: str = ""
    ) -> Tracer:
        """The catalogues of one tracer, with the options that read them."""
        if (randoms is None) == (self.box is None):
            raise InputError(
                f"Give the `{prefix}randoms` of a survey, or else the side of a periodic `box`. A "
                f"reconstructed box takes its randoms as `{prefix}shifted`."
            )

        def source(points: Any, name: str, own: Mapping[str, Any]) -> Source:
            options, name = {**self.read_options, **own}, f"the {prefix.replace('_', ' ')}{name}"
            result = Source(points, name, options | ({} if self.box is None else _IN_A_BOX))
            for option in result.unused_options:
                if options.get(option) is not None:
                    raise InputError(f"`{option}` cannot be applied to {name} as they are given.")
            return result

        return Tracer(
            [
                source(own, f"galaxies of {name}" if name else "galaxies", self.galaxy_options)
                for name, own in galaxies.items()
            ],
            None if randoms is None else source(randoms, "randoms", {}),
            None if shifted is None else source(shifted, "shifted randoms", {}),
        )

    def in_one_cosmology(self, tracers: Sequence[Tracer]) -> tuple[Self, list[Tracer]]:
        """Give all the catalogues one Ωm, even if only some of them state it."""
        sources = [source for tracer in tracers for source in tracer.sources]
        read = {s.points.omega_m for s in sources if isinstance(s.points, FromFiles)}
        if is_given(self.omega_m):
            read.add(self.omega_m)
        if len(read) > 1:
            raise InputError(f"The catalogues are read with different omega_m: {sorted(read)}.")
        headers = (read_randoms_header(path) for s in sources if not s.is_bare for path in s.files)
        omega_m = {
            "omega_m": float(read.pop() if read else stated_omega_m(headers) or self.omega_m)
        }

        def changed(source: Any) -> Any:
            return source and replace(source, options={**source.options, **omega_m})

        tracers = [Tracer([*map(changed, t.galaxies)], *map(changed, t[1:])) for t in tracers]
        return replace(self, read_options={**self.read_options, **omega_m}), tracers

    def selection(self, tracer: Tracer) -> Selection:
        return Selection(*tracer, box=self.box, axis=self.axis, progress=self.progress)

    def shells(self, *selections: Selection) -> Shells:
        """The bins on a mesh that holds these surveys."""
        sides, corner = self.box, np.zeros(3)
        if sides is None:
            catalogues = [c for own in selections for c in (own.randoms, own.shifted) if c]
            sides, corner = padded_box(catalogues, self.bins, self.mesh_side)
        mesh = choose_mesh(sides, corner, self.bins.upper[-1], shape=self.mesh, threads=self.cores)
        log.info(f"The mesh has {spelled(mesh.shape)} nodes, in a box of {spelled(sides)} Mpc/h.")
        return Shells(mesh, self.bins, self.ells, self.axis, discrete=self.discrete)


def checked_redshift(z: float) -> float:
    if not is_number(z) or not 0 <= z <= 30:
        raise InputError(f"`z` must be a redshift from 0 to 30, but is {z}.")
    return float(z)


def per_axis(numbers: ArrayLike | None, name: str) -> Array | None:
    """A positive number for each axis, from one or three."""
    if numbers is None:
        return None
    listed = np.ravel(numbers).tolist()
    if len(listed) not in (1, 3) or not all(is_number(n) and 0 < n < 1e7 for n in listed):
        raise InputError(f"`{name}` must be one positive number or three, but is {numbers}.")
    return np.resize(np.array(listed, float), 3)
