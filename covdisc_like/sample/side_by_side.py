"""A sample's covariance and its mocks', on the points that both have."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from covdisc_like.covariance.comparison import CovarianceComparison, compare_covariances
from covdisc_like.data.layout import POWER
from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.power import Power
from covdisc_like.sample.covariance_files import on_shared_points
from covdisc_like.sample.matrix_file import MatrixFile
from covdisc_like.sample.sample import Sample


@dataclass(frozen=True, eq=False)
class SideBySide:
    """What `covdisc compare` judges and `covdisc plot` draws."""

    sample: Sample
    covariance: Array
    power: Power | None
    mocks: Array | None
    n_mocks: int | None

    @classmethod
    def of(
        cls,
        sample: Sample,
        stored: MatrixFile | None,
        mocks: MatrixFile | None,
        *,
        power: Power | None = None,
        connected: Mapping[str, Any],
    ) -> Self:
        """The covariance is the `stored` one, or else the analytic one of `power`.

        `connected` holds the keyword arguments of `Sample.with_connected`.
        """
        files = [file for file in (stored, mocks) if file is not None]
        sample, matrices = on_shared_points(sample, files)
        if stored is not None:
            covariance = matrices[0]
        elif power is not None:
            covariance = sample.covariance(power)
        else:
            raise InputError("This needs `covariance`, or `window` and `power`.")
        covariance = sample.with_connected(covariance, power=power, **connected)
        if mocks is None:
            return cls(sample, covariance, power, None, None)
        return cls(sample, covariance, power, matrices[-1], mocks.n_mocks)

    def signal(self) -> Array | None:
        """The convolved power, or else the data."""
        if self.power is not None:
            return self.sample.convolve(self.power)
        return None if self.sample.measurement is None else self.sample.data

    def compare(self) -> CovarianceComparison:
        if self.mocks is None or self.n_mocks is None:
            raise InputError("Give `n_mocks`, the number of mocks behind `mock_covariance`.")
        signal = self.signal()
        return compare_covariances(
            self.covariance,
            self.mocks,
            n_mocks=self.n_mocks,
            labels=[self.sample.layout.label(each) for each in self.sample.points.component],
            signal=self._implied_signal() if signal is None else signal,
        )

    def _implied_signal(self) -> Array | None:
        """The shape of the power plus shot noise, from its errors: σ ∝ P / √(modes)."""
        layout, points = self.sample.layout, self.sample.points
        isotropic = (
            np.full(len(layout), True) if layout.mu_edges is not None else points.component == 0
        )
        if layout.quantity != POWER or not isotropic.any():
            return None
        modes = points.upper**3 - points.lower**3
        return np.sqrt(self.covariance.diagonal() * modes) * isotropic
