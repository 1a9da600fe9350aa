"""The figures of one sample at its best fit."""

from matplotlib.figure import Figure

from covdisc_like.data.layout import POWER
from covdisc_like.inference.likelihood import Evaluation, SampleLikelihood
from covdisc_like.plots import style
from covdisc_like.plots.covariance import plot_correlation, plot_signal_to_noise, plot_slices
from covdisc_like.plots.fit import plot_fit
from covdisc_like.plots.window import plot_window


def best_fit_figures(likelihood: SampleLikelihood, evaluation: Evaluation) -> dict[str, Figure]:
    sample, response, options = likelihood.sample, likelihood.response, likelihood.options
    k, labels = sample.split(sample.k), style.component_labels(sample.layout)
    covariance, model = evaluation.gaussian.matrix, sample.split(evaluation.model)
    quantity, x_label = sample.layout.quantity, style.axis_label(sample.layout)
    unconvolved = None
    if quantity == POWER and (sample.window or sample.survey.window_matrix):
        power = response.as_power(evaluation.power)
        unconvolved = sample.split(sample.convolve(power, windowed=False))
    name = options.covariance if options.is_analytic else "from the file"
    covariances = {name: covariance}
    if name == "analytic" and sample.window:
        diagonal = likelihood.covariance.diagonal_limit()
        covariances["diagonal limit"] = diagonal.guarded(evaluation.power, evaluation.theory)
    figures = {
        "fit": plot_fit(
            k,
            sample.split(sample.data),
            covariance,
            model,
            labels=labels,
            unconvolved=unconvolved,
            quantity=quantity,
        ),
        "correlation": plot_correlation(covariance, k, labels=labels, x_label=x_label),
        "slices": plot_slices(covariance, k, labels=labels, x_label=x_label),
        "signal_to_noise": plot_signal_to_noise(model, covariances, k, quantity=quantity),
    }
    if sample.window:
        figures["window"] = plot_window(sample.window)
    return figures
