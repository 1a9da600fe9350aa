"""A covariance beside that of mocks, in one figure."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from covdisc_like.covariance.comparison import CovarianceComparison
from covdisc_like.numerics.arrays import Array
from covdisc_like.plots import style


def plot_comparison(
    comparison: CovarianceComparison,
    k: Sequence[ArrayLike] | Array,
    *,
    labels: Sequence[str] | None = None,
    x_label: str = style.K_LABEL,
) -> Figure:
    """Draw the ratios of the variances and the generalised eigenvalues, each beside its noise.

    Parameters
    ----------
    comparison : CovarianceComparison
        From `compare_covariances`.
    k : an array for each multipole or wedge
        Where its points lie, in the units of `x_label`.
    labels : sequence of str, optional
        Their names, if not those in `comparison`.
    x_label : str
        The label of the axis along which the bins lie.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which its `savefig` method writes to a file.
    """
    grids = style.components(k, "k")
    labels = list(comparison.variance_ratios) if labels is None else labels
    ratios = style.vector(list(comparison.variance_ratios.values()), grids, "The comparison")
    figure = style.new_figure(10, 4.2)
    variances, eigenvalues = figure.subplots(1, 2)

    noise = np.sqrt(2 / (comparison.n_mocks - 1))
    variances.axhspan(1 - noise, 1 + noise, color="0.9", zorder=-1, label=r"noise, 1$\sigma$")
    for index, (x, span) in enumerate(zip(grids, style.spans(grids, labels), strict=True)):
        name = style.typeset(labels[index])
        variances.plot(x, ratios[span], "o-", ms=3, lw=0.6, color=style.colour(index), label=name)
    variances.set(xlabel=x_label, ylabel="Variance, mocks / covariance")
    _draw_eigenvalues(eigenvalues, comparison)
    for axes in (variances, eigenvalues):
        style.guide(axes, 1)
        axes.legend(frameon=False)
    summary = f"KL = {comparison.kl:.2f}, where noise alone gives {comparison.kl_floor:.2f}."
    figure.suptitle(f"{summary}\n{comparison.verdict}", fontsize="medium")
    return figure


def _draw_eigenvalues(axes: Axes, comparison: CovarianceComparison) -> None:
    values = comparison.eigenvalues
    ranks = np.arange(1, values.size + 1)
    axes.axhspan(*comparison.eigenvalue_range, color="0.9", zorder=-1, label="noise, 95% range")
    axes.plot(ranks, values, "ko", ms=3, label="found")
    expected = _noise_spectrum(values.size, comparison.n_mocks)
    axes.plot(ranks, expected, color=style.colour(1), lw=1.2, label="expected from noise")
    axes.set(xlabel="Direction, in rising order", ylabel="Generalised eigenvalue")


def _noise_spectrum(size: int, n_mocks: int) -> Array:
    """The quantiles of the Marchenko-Pastur law, which the eigenvalues of noise follow."""
    ratio = size / (n_mocks - 1)
    low, high = (1 - np.sqrt(ratio)) ** 2, (1 + np.sqrt(ratio)) ** 2
    values = np.linspace(low, high, 2000)
    cumulative = np.cumsum(np.sqrt(np.abs((high - values) * (values - low))) / values)
    return np.interp((np.arange(size) + 0.5) / size, cumulative / cumulative[-1], values)
