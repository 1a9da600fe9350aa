"""The contours of a Gaussian posterior, for every pair of its parameters."""

from collections.abc import Mapping
from itertools import combinations_with_replacement

import numpy as np
from matplotlib.figure import Figure
from matplotlib.mathtext import MathTextParser
from matplotlib.ticker import MaxNLocator

from covdisc_like.numerics.arrays import Array
from covdisc_like.plots.style import colour, new_figure

# The probability inside each contour, and the opacity of its fill.
_CONTOURS = ((0.954, 0.3), (0.683, 0.7))
_REACH = 3.2  # of the axes, in standard deviations


def plot_contours(centre: Array, covariance: Array, labels: Mapping[str, str]) -> Figure:
    """A triangle of 68% and 95% contours. `labels` maps each parameter's name to its LaTeX."""
    size, errors = len(centre), np.sqrt(covariance.diagonal())
    titles = [_typeset(name, latex) for name, latex in labels.items()]
    side = min(1.0 + 1.4 * size, 24.0)
    figure = new_figure(side, side)
    cells = figure.add_gridspec(size, size)
    angle, offsets = np.linspace(0, 2 * np.pi, 200), np.linspace(-_REACH, _REACH, 200)
    for column, row in combinations_with_replacement(range(size), 2):
        axes = figure.add_subplot(cells[row, column])
        if row == column:
            height = np.exp(-(offsets**2) / 2)
            axes.plot(centre[row] + errors[row] * offsets, height, color=colour(0))
            axes.set(ylim=(0, 1.1), yticks=[])
            axes.set_title(f"{centre[row]:.4g} ± {errors[row]:.2g}", fontsize="small")
        else:
            pair = [column, row]
            root = np.linalg.cholesky(covariance[np.ix_(pair, pair)])
            ellipse = root @ np.array([np.cos(angle), np.sin(angle)])
            for probability, opacity in _CONTOURS:
                radius = np.sqrt(-2 * np.log(1 - probability))
                x, y = centre[pair, None] + radius * ellipse
                axes.fill(x, y, color=colour(0), alpha=opacity, linewidth=0)
            axes.set_ylim(*(centre[row] + errors[row] * offsets[[0, -1]]))
            axes.yaxis.set_major_locator(MaxNLocator(3))
            axes.set_ylabel(titles[row])
        axes.set_xlim(*(centre[column] + errors[column] * offsets[[0, -1]]))
        axes.xaxis.set_major_locator(MaxNLocator(3))
        axes.set_xlabel(titles[column])
        axes.tick_params(labelsize="small")
        axes.label_outer()
    return figure


def _typeset(name: str, latex: str) -> str:
    """Matplotlib knows only a part of LaTeX."""
    try:
        MathTextParser("path").parse(f"${latex}$")
    except ValueError:
        return name
    return f"${latex}$"
