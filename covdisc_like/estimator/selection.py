"""One tracer's randoms, read once, against which any catalogue of its galaxies is checked."""

import logging
from collections.abc import Sequence

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.estimator.catalogue import Catalogue
from covdisc_like.estimator.density import RadialDensity
from covdisc_like.estimator.field import Survey
from covdisc_like.estimator.footprint import Footprint, check_fills_box, check_roles, solid_angle
from covdisc_like.estimator.mesh import Mesh
from covdisc_like.estimator.sources import Source
from covdisc_like.numerics.arrays import Array

log = logging.getLogger(__name__)

_SQUARE_DEGREE = np.radians(1) ** 2


class Selection:
    """The `randoms` and the `shifted` randoms of a survey, or the sides of a periodic `box`.

    Where the randoms have no n̄, it is estimated from their distances and their area, for as many
    galaxies as the first of the `galaxies` holds. That number is then the `density_count`.
    That catalogue is read and checked at once, and is kept as `first`.
    """

    def __init__(
        self,
        galaxies: Sequence[Source],
        randoms: Source | None,
        shifted: Source | None,
        *,
        box: Array | None,
        axis: int | None,
        progress: bool,
    ) -> None:
        self.box, self.axis = box, axis
        self.randoms = self.shifted = self._footprint = None
        self._density: RadialDensity | None = None
        self.density_count: float | None = None
        self.area: float | None = None
        if randoms is not None:
            self.randoms = randoms.read(progress=progress)
            if not randoms.has_density:
                self._density = self._estimated_density(self.randoms, randoms, galaxies[0])
                self.randoms = randoms.with_density(self.randoms, self._density)
            elif not all(source.has_density for source in (*galaxies, shifted or randoms)):
                self._density = RadialDensity.of_column(self.randoms)
            if not self.randoms.density_weight:
                raise InputError(f"The mean density of {randoms.name} is zero everywhere.")
        if shifted is not None:
            self.shifted = shifted.read(self._density, progress)
            if box is not None:
                check_fills_box(self.shifted, box)
        if self.randoms is not None:
            self._footprint = Footprint(self.shifted or self.randoms)
            if self.shifted is not None:
                self._footprint.check_overlap(self.randoms, shifted=True)
        self.first = self.galaxies(galaxies[0])

    def _estimated_density(
        self, randoms: Catalogue, source: Source, galaxies: Source
    ) -> RadialDensity:
        if self.axis is not None:
            raise InputError(
                f"There is no column of the mean density in {source.name}, and a fixed line of "
                "sight has no n(z) from which to estimate it. Give `nbar`, or name its column."
            )
        area = source.options.get("area") or solid_angle(randoms) / _SQUARE_DEGREE
        count = galaxies.read().count
        density = RadialDensity.counted(randoms, area * _SQUARE_DEGREE, count)
        log.info(
            f"There is no n(z) in {source.name}. From their distances and an area of {area:.0f} "
            f"square degrees, it peaks at {density.nbar.max():.3g} (h/Mpc)^3."
        )
        self.area, self.density_count = area, count
        return density

    @property
    def normalisation_from(self) -> str | float:
        """As in `EstimatorConventions`. An estimated n̄ grows with the galaxies, as α does."""
        if self.box is not None:
            return "product"
        return "randoms" if self.density_count is None else 2.0

    def survey(self, mesh: Mesh) -> Survey:
        return Survey(mesh, self.randoms, self.shifted, self.axis, self.density_count)

    def galaxies(self, source: Source) -> Catalogue:
        """Read a catalogue of galaxies, which must match the randoms or fill the box."""
        galaxies = source.read(self._density)
        if self.box is not None:
            check_fills_box(galaxies, self.box)
        if (subtracted := self.shifted or self.randoms) is not None:
            check_roles(galaxies, subtracted)
        if self._footprint is not None:
            self._footprint.check_overlap(galaxies, shifted=self.shifted is not None)
        return galaxies
