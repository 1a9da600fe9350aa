"""A measured spectrum with its errors."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from covdisc_like.estimator.results import TRACERS, MeasuredSurvey
from covdisc_like.plots.fit import plot_fit
from covdisc_like.window.convolution import convolve
from covdisc_like.window.tracers import TracerWindows


def plot_measured(result: MeasuredSurvey) -> Figure:
    """The multipoles, beside the smooth power at which their covariance was computed."""
    assert result.power is not None and result.covariance is not None
    spectrum, matrix = result.spectrum, result.window_matrix
    if matrix is not None:
        smooth = np.tensordot(matrix.matrix, result.power(matrix.k, matrix.theory_ells))
    else:
        window: Any = result.window
        window = window.window(*TRACERS) if isinstance(window, TracerWindows) else window
        smooth = convolve(window, result.power, spectrum.bins, ells=spectrum.ells)
    k, labels = [spectrum.k_eff] * len(smooth), [f"P{ell}" for ell in spectrum.ells]
    return plot_fit(k, spectrum.values, result.covariance, smooth, labels=labels)
