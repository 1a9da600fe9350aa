"""Data beside a model."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from numpy.typing import ArrayLike

from covdisc_like.data.layout import POWER, XI
from covdisc_like.numerics.arrays import Array
from covdisc_like.plots import style

_LONGEST_STRIP_NAME = 8


def plot_fit(
    k: Sequence[ArrayLike] | Array,
    data: Sequence[ArrayLike] | Array,
    covariance: ArrayLike,
    model: Sequence[ArrayLike] | Array,
    *,
    labels: Sequence[str],
    unconvolved: Sequence[ArrayLike] | Array | None = None,
    quantity: str = POWER,
) -> Figure:
    """Draw k P(k) of the data and the model, above the residuals in units of their errors.

    The title gives χ² under the whole covariance. For a correlation function the figure shows s²
    ξ(s).

    Parameters
    ----------
    k : an array for each multipole or wedge
        Where its points lie: wavenumbers in h/Mpc, or separations in Mpc/h for ξ.
    data, model : an array for each multipole or wedge
        The values at `k`: in (Mpc/h)³, or without unit for ξ.
    covariance : array of shape (point, point)
        Ordered by multipole or wedge, then by bin.
    labels : sequence of str
        The name of each multipole or wedge, such as "P0".
    unconvolved : an array for each multipole or wedge, optional
        The model without the window, which is drawn dashed.
    quantity : str
        "power" or "xi".

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which its `savefig` method writes to a file.
    """
    is_xi = quantity == XI
    grids = style.components(k, "k")
    spans = style.spans(grids, labels)
    measured = style.vector(data, grids, "The data")
    expected = style.vector(model, grids, "The model")
    bare = (
        None if unconvolved is None else style.vector(unconvolved, grids, "The unconvolved model")
    )
    matrix = style.square(covariance, grids, "The covariance")
    sigma = np.sqrt(matrix.diagonal())
    residuals = (measured - expected) / sigma

    figure = style.new_figure(7.5, 4.4 + 0.9 * len(grids))
    top, *strips = figure.subplots(
        1 + len(grids), sharex=True, height_ratios=[5] + [1] * len(grids)
    )
    reach = max(3.0, 1.15 * np.abs(residuals).max())
    handles: list = []
    for index, (x, span, label, strip) in enumerate(zip(grids, spans, labels, strips, strict=True)):
        colour, name = style.colour(index), style.typeset(label)
        y = x**2 if is_xi else x
        points = top.errorbar(
            x, y * measured[span], y * sigma[span], fmt="o", ms=3, lw=0.8, color=colour, label=name
        )
        handles.append(points)
        top.plot(x, y * expected[span], color=colour, linewidth=1.4)
        if bare is not None:
            top.plot(x, y * bare[span], color=colour, linewidth=1, linestyle="--")
        strip.axhspan(-1, 1, color="0.9", zorder=-1)
        style.guide(strip, 0)
        strip.plot(x, residuals[span], "o", markersize=3, color=colour)
        # A wedge's name is too long for a strip, and its colour tells which it is.
        symbol = "" if len(label) > _LONGEST_STRIP_NAME else name
        strip.set(ylim=(-reach, reach), ylabel=rf"$\Delta${symbol}$/\sigma$".replace("$$", " "))

    handles.append(Line2D([], [], color="0.3", label="model"))
    if bare is not None:
        handles.append(Line2D([], [], color="0.3", linestyle="--", label="without the window"))
    figure.legend(handles=handles, loc="outside lower center", ncols=5, frameon=False)
    style.guide(top, 0)
    top.set_ylabel((r"$s^2\,\xi(s)$" if is_xi else r"$k\,P(k)$") + r" [(Mpc/$h$)$^2$]")
    top.set_title(_verdict(residuals, matrix / sigma / sigma[:, None]), fontsize="medium")
    strips[-1].set_xlabel(style.S_LABEL if is_xi else style.K_LABEL)
    figure.align_ylabels()
    return figure


def _verdict(residuals: Array, correlation: Array) -> str:
    try:
        whitened = np.linalg.solve(np.linalg.cholesky(correlation), residuals)
    except np.linalg.LinAlgError:
        return "The covariance is not positive definite"
    return rf"$\chi^2$ = {whitened @ whitened:.1f} for {len(residuals)} points"
