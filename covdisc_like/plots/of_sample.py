"""The figures of `covdisc plot`, each from a sample and its covariances."""

from matplotlib.figure import Figure

from covdisc_like.data.layout import POWER
from covdisc_like.errors import InputError
from covdisc_like.plots import style
from covdisc_like.plots.covariance import plot_correlation, plot_signal_to_noise, plot_slices
from covdisc_like.plots.fit import plot_fit
from covdisc_like.sample.side_by_side import SideBySide
from covdisc_like.window.window import Window


def _fit(both: SideBySide) -> Figure:
    sample, power = both.sample, both.power
    assert power is not None
    unconvolved = None
    if sample.window and sample.layout.quantity == POWER:
        unconvolved = sample.split(sample.convolve(power, windowed=False))
    return plot_fit(
        sample.split(sample.k),
        sample.split(sample.data),
        both.covariance,
        sample.split(sample.convolve(power)),
        labels=style.component_labels(sample.layout),
        unconvolved=unconvolved,
        quantity=sample.layout.quantity,
    )


def _correlation(both: SideBySide) -> Figure:
    sample = both.sample
    return plot_correlation(
        both.covariance,
        sample.split(sample.points.centres),
        labels=style.component_labels(sample.layout),
        mocks=both.mocks,
        x_label=style.axis_label(sample.layout),
    )


def _slices(both: SideBySide) -> Figure:
    sample = both.sample
    return plot_slices(
        both.covariance,
        sample.split(sample.points.centres),
        labels=style.component_labels(sample.layout),
        mocks=both.mocks,
        n_mocks=both.n_mocks,
        x_label=style.axis_label(sample.layout),
    )


def _signal_to_noise(both: SideBySide) -> Figure:
    sample, signal = both.sample, both.signal()
    if signal is None:
        raise InputError("This figure needs a signal: `power` or `data`.")
    covariances = {"analytic": both.covariance}
    if isinstance(sample.window, Window) and both.power is not None:
        covariances["diagonal limit"] = sample.covariance(both.power, diagonal=True)
    if both.mocks is not None:
        covariances["mocks"] = both.mocks
    k = sample.split(sample.points.centres)
    return plot_signal_to_noise(
        sample.split(signal), covariances, k, quantity=sample.layout.quantity
    )


FIGURES = {
    "fit": _fit,
    "correlation": _correlation,
    "slices": _slices,
    "signal-to-noise": _signal_to_noise,
}
