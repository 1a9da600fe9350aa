"""A sample's covariance and its mocks', on the points that both have."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from covdisc_like.covariance.comparison import CovarianceComparison, compare_covariances
from covdisc_like.data.layout import POWER
from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.power import Power
from covdisc_like.sample.matching import match_rows
from covdisc_like.sample.matrix_file import MatrixFile
from covdisc_like.sample.sample import Sample

log = logging.getLogger(__name__)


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
        sample, matrices = _on_shared_points(sample, files)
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
        isotropic = layout.from_multipoles(np.ones((1, len(layout.bins))), (0,))
        if layout.quantity != POWER or not isotropic.any():
            return None
        modes = points.upper**3 - points.lower**3
        return np.sqrt(self.covariance.diagonal() * modes) * isotropic


def _on_shared_points(sample: Sample, files: Sequence[MatrixFile]) -> tuple[Sample, list[Array]]:
    """The sample cut to the points that all the files cover, and each one's covariance there."""
    layout = sample.layout
    # Labelled matrices go first, because a bare one may have been cut to the same points.
    ordered = sorted(files, key=lambda file: file.points is None)
    cut: list[Array] = []
    for file in ordered:
        match = match_rows(file, layout, sample.measurement)
        covered = match.covers(layout)
        if not covered.any():
            raise InputError(f"No bin that is asked for is in {file.source} and all the rest.")
        cut = [*(matrix[np.ix_(covered, covered)] for matrix in cut), match.apply(file.matrix)]
        layout = layout.select(covered)
    if len(layout) < len(sample):
        log.info(f"Using the {len(layout)} of {len(sample)} points that every file has.")
    return replace(sample, layout=layout), [cut[ordered.index(file)] for file in files]
