"""The multipoles of a survey's windows."""

import numpy as np
from matplotlib.figure import Figure

from covdisc_like.numerics.arrays import Array
from covdisc_like.plots.style import S_LABEL, colour, guide, new_figure
from covdisc_like.window.field import FieldWindow
from covdisc_like.window.window import Window


def plot_window(window: Window | FieldWindow) -> Figure:
    """Each window's multipoles against separation, scaled to be near 1 at s = 0.

    The field window is divided by W0, so that veto masks show as a monopole below 1. The others
    are divided by the peak of their own monopole.

    Parameters
    ----------
    window : Window or FieldWindow
        A measured window, which gets four panels, or a published field window, which gets one.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which its `savefig` method writes to a file.
    """
    panels = [
        ("Field window, for the convolution", r"$Q_{W,\ell}\,/\,W_0$", window.field / window.w0)
    ]
    if isinstance(window, Window):
        panels += [
            (f"Covariance window of the {term} term", _scaled_label(symbol), _scaled(table))
            for term, symbol, table in (
                ("$P^2$", r"\mathcal{W}", window.signal),
                (r"$P\,P_\mathrm{shot}$", r"\times", window.cross),
                (r"$P_\mathrm{shot}^2$", r"\mathcal{S}", window.noise),
            )
        ]
    side = 1 if len(panels) == 1 else 2
    figure = new_figure(2 + 4 * side, 1 + 3 * side)
    grid = figure.subplots(side, side, sharex=True, sharey=True, squeeze=False)
    for axes, (title, label, table) in zip(grid.flat, panels, strict=True):
        for index, (ell, row) in enumerate(zip(window.ells, table, strict=True)):
            axes.plot(window.s, row, color=colour(index), linewidth=1.3, label=rf"$\ell={ell}$")
        guide(axes, 0)
        axes.set_title(title, fontsize="medium")
        axes.set(xscale="log", ylabel=label)
    first = window.s[window.s > 0][0]
    grid[0, 0].set_xlim(max(first, window.s[-1] / 2000), window.s[-1])
    grid[0, 0].legend(frameon=False, ncols=2, loc="center left", bbox_to_anchor=(0, 0.58))
    for axes in grid[-1]:
        axes.set_xlabel(S_LABEL)
    return figure


def _scaled(table: Array) -> Array:
    return table / (np.abs(table[0]).max() or 1)


def _scaled_label(symbol: str) -> str:
    return rf"$Q_{{{symbol},\ell}}\,/\,Q_{{{symbol},0}}(0)$"
