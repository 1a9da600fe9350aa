"""The grid on which a model is evaluated for ξ, and the transform to a sample's points."""

import logging
from dataclasses import dataclass
from typing import Self

from covdisc_like.errors import InputError
from covdisc_like.inference.options import Options
from covdisc_like.inference.response import Response, power_ells
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.power import Power
from covdisc_like.sample.sample import Sample
from covdisc_like.sample.xi_sample import XiSample
from covdisc_like.sample.xi_transform import continuation, xi_grid

log = logging.getLogger(__name__)

# The least k at which a model may end, in h/Mpc.
_LEAST_K_LIMIT = 0.5
# The least s, times the k at which the model ends.
_LEAST_PHASE = 10.0
# The greatest s, in Mpc/h, at which the grid has been checked.
_GREATEST_S = 300.0


@dataclass(frozen=True, eq=False)
class XiResponse(Response):
    """ξ draws on all k, so the matrix `to_longer_k` first continues a model to `longer_k`."""

    sample: XiSample
    longer_k: Array
    to_longer_k: Array

    @classmethod
    def of(cls, sample: Sample, options: Options, k_limit: float) -> Self:
        assert isinstance(sample, XiSample)
        bins, ells = sample.layout.checked_grid().bins, power_ells(sample, options)
        _check_separations(bins, options.model, k_limit)
        k = xi_grid(k_limit)
        longer, to_longer = continuation(k)
        rows = (sample.transform(longer, ells) @ to_longer).reshape(len(sample), -1)
        return cls(sample, sample.data, k, ells, rows.T.copy(), longer, to_longer)

    def as_power(self, values: Array) -> Power:
        """A model's values as a table that goes on to high k."""
        return Power(self.longer_k, values @ self.to_longer_k.T, self.ells)


def _check_separations(bins: Bins, model: str, k_limit: float) -> None:
    """A model that ends at `k_limit` says nothing of the smallest separations."""
    if k_limit < _LEAST_K_LIMIT:
        raise InputError(
            f"The model {model} ends at k = {k_limit:g}, but a correlation function needs it to "
            f"{_LEAST_K_LIMIT:g} or more."
        )
    least = _LEAST_PHASE / k_limit
    if bins.lower[0] < least * (1 - 1e-6):
        raise InputError(
            f"The fitted bins start at s = {bins.lower[0]:g}, but the model {model} ends at "
            f"k = {k_limit:g}, and so holds only from s = {least:.3g} on. Raise the lower end of "
            "`s_range`."
        )
    if bins.upper[-1] > _GREATEST_S:
        log.warning(
            f"The fitted bins reach s = {bins.upper[-1]:g}. Past {_GREATEST_S:g} the transform "
            "is untested, and wide angles and the integral constraint, which the model leaves out, "
            "matter. Lower `s_range`."
        )
