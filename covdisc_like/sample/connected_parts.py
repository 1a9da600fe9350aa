"""The two kinds of connected part, as they apply to the points of a power spectrum."""

from typing import Any

import numpy as np

from covdisc_like.connected.analytic import AnalyticConnected
from covdisc_like.connected.survey_sums import PeriodicBox
from covdisc_like.covariance.low_rank import ConnectedCovariance
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array
from covdisc_like.sample.sample import Sample


def connected_factors(sample: Sample, part: ConnectedCovariance) -> tuple[Array, Array]:
    """A stored part's factors (rank, point), and its own P_0 in the bin of each point."""
    grid = sample.layout.power_grid()
    part = part.restricted(grid.bins, grid.components if grid.has_multipoles else part.ells)
    factors = grid.from_multipoles(np.moveaxis(part.factors, 0, -1), part.ells)
    return factors.T.copy(), np.broadcast_to(part.monopole, grid.used.shape)[grid.used]


def analytic_connected(sample: Sample, linear: LinearPower, **options: Any) -> AnalyticConnected:
    """The analytic part for the grid `layout.trimmed()`, which is yet to be cut to the points."""
    grid = sample.layout.power_grid()
    survey = sample.survey.for_kernel() or PeriodicBox(*sample.survey.box())
    if grid.has_multipoles:
        options |= {"ells": grid.components}
    else:
        options |= {"mu_edges": grid.mu_edges, "ell_max": grid.ell_max}
    return AnalyticConnected(survey, grid.bins, linear, cache=sample.cache, **options)
