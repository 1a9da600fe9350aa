"""From a catalogue of galaxies to its multipoles, and to the statistics of its local power."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from covdisc_like.connected.bands import BandStatistics
from covdisc_like.estimator.catalogue import Catalogue
from covdisc_like.estimator.field import Field, Survey
from covdisc_like.estimator.local_power import LocalPower
from covdisc_like.estimator.spectrum import Shells
from covdisc_like.io.cache import Arrays
from covdisc_like.numerics.arrays import Array

_BANDS = "bands_"
_SUMS = ("normalisation", "shot_noise", "alpha", "count")


@dataclass(frozen=True, eq=False)
class Estimate:
    """The multipoles, with shape (ell, bin) and without shot noise, and the sums of their `Field`.

    `count` is the weighted number of galaxies.
    """

    values: Array
    normalisation: float
    shot_noise: float
    alpha: float
    count: float
    bands: BandStatistics | None = None

    def arrays(self) -> Arrays:
        own = {name: np.asarray(value) for name, value in vars(self).items() if name != "bands"}
        bands = {} if self.bands is None else self.bands.arrays()
        return own | {_BANDS + name: value for name, value in bands.items()}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> Self:
        bands = {n.removeprefix(_BANDS): a for n, a in arrays.items() if n.startswith(_BANDS)}
        sums = {name: float(arrays[name]) for name in _SUMS}
        statistics = BandStatistics.from_arrays(bands) if bands else None
        return cls(arrays["values"], bands=statistics, **sums)

    @classmethod
    def mean(cls, estimates: Sequence[Self]) -> Self:
        values = np.mean([estimate.values for estimate in estimates], axis=0)
        sums = {name: float(np.mean([getattr(own, name) for own in estimates])) for name in _SUMS}
        bands = [estimate.bands for estimate in estimates if estimate.bands is not None]
        return cls(values, bands=BandStatistics.combined(bands) if bands else None, **sums)


class Estimator:
    """Does the randoms' share of the work once. Call it with any catalogue of galaxies."""

    def __init__(self, survey: Survey, shells: Shells, *, connected: bool) -> None:
        self.survey, self.shells = survey, shells
        self._randoms_pairs = shells.own_pairs(survey.subtracted)
        self._local = LocalPower(survey, shells.bins, shells.ells) if connected else None
        if survey.subtracted is not None:
            _ = survey.painted

    def __call__(self, galaxies: Catalogue) -> Estimate:
        field = self.survey.field(galaxies)
        return self.of_field(field, self.shells.transforms(field))

    def of_field(self, field: Field, transforms: dict[int, np.ndarray]) -> Estimate:
        shells, galaxies = self.shells, field.galaxies
        self_pairs = shells.own_pairs(galaxies) + field.alpha**2 * self._randoms_pairs
        values = shells.multipoles(transforms, transforms[0], self_pairs, field.total**2)
        bands = None if self._local is None else self._local(field, shells.modes, transforms)
        sums = field.normalisation, field.shot_noise, field.alpha, galaxies.count
        return Estimate(values / field.normalisation, *sums, bands)
