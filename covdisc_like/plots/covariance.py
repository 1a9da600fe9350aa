"""Views of a covariance: its correlations, slices through it, and its signal-to-noise.

In each function `k` holds an array for each multipole or wedge, in the order of the covariance.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator
from numpy.typing import ArrayLike

from covdisc_like.covariance.diagnostics import cumulative_signal_to_noise
from covdisc_like.data.layout import POWER, XI
from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array
from covdisc_like.plots import style


def plot_correlation(
    covariance: ArrayLike,
    k: Sequence[ArrayLike] | Array,
    *,
    labels: Sequence[str],
    mocks: ArrayLike | None = None,
    x_label: str = style.K_LABEL,
) -> Figure:
    """Draw the correlation matrix. With the mocks' covariance, draw theirs and the difference too.

    Parameters
    ----------
    covariance : array of shape (point, point)
        Ordered by multipole or wedge, then by bin.
    k : an array for each multipole or wedge
        Where its points lie, in the units of `x_label`.
    labels : sequence of str
        The name of each multipole or wedge, such as "P0".
    mocks : array of shape (point, point), optional
        The mocks' covariance of the same points.
    x_label : str
        The label of the axis along which the bins lie.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which its `savefig` method writes to a file.
    """
    grids = style.components(k, "k")
    spans = style.spans(grids, labels)
    analytic = _correlation(style.square(covariance, grids, "The covariance"))
    if mocks is None:
        panels = [("Correlation matrix", analytic, 1.0)]
    else:
        sampled = _correlation(style.square(mocks, grids, "The mocks' covariance"))
        difference = sampled - analytic
        panels = [
            (
                "Analytic above the diagonal, mocks below",
                np.triu(analytic).T + np.triu(sampled, 1),
                1.0,
            ),
            ("Mocks minus analytic", difference, max(np.abs(difference).max(), 1e-3)),
        ]
    figure = style.new_figure(6.2 * len(panels), 5.4)
    row = figure.subplots(1, len(panels), squeeze=False)[0]
    for axes, (title, matrix, reach) in zip(row, panels, strict=True):
        image = axes.imshow(
            matrix, origin="lower", cmap="RdBu_r", vmin=-reach, vmax=reach, interpolation="none"
        )
        figure.colorbar(image, ax=axes, shrink=0.8)
        _mark_blocks(axes, grids, spans, labels)
        axes.set_title(title, fontsize="medium")
        axes.set(xlabel=x_label, ylabel=x_label)
    return figure


def plot_slices(
    covariance: ArrayLike,
    k: Sequence[ArrayLike] | Array,
    *,
    labels: Sequence[str],
    mocks: ArrayLike | None = None,
    n_mocks: int | None = None,
    x_label: str = style.K_LABEL,
) -> Figure:
    """A column for each component: its errors, then three rows of its correlations.

    The rows are shown within the component, and across to the next one. With the mocks'
    covariance the top shows the ratio of the variances, and `n_mocks` adds the sampling noise.

    Parameters
    ----------
    covariance : array of shape (point, point)
        Ordered by multipole or wedge, then by bin.
    k : an array for each multipole or wedge
        Where its points lie, in the units of `x_label`.
    labels : sequence of str
        The name of each multipole or wedge, such as "P0".
    mocks : array of shape (point, point), optional
        The mocks' covariance of the same points.
    n_mocks : int, optional
        The number of mocks behind it.
    x_label : str
        The label of the axis along which the bins lie.

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which its `savefig` method writes to a file.
    """
    grids = style.components(k, "k")
    spans = style.spans(grids, labels)
    analytic = style.square(covariance, grids, "The covariance")
    sampled = None if mocks is None else style.square(mocks, grids, "The mocks' covariance")
    if n_mocks is not None and n_mocks < 2:
        raise InputError(f"The number of mocks must be at least 2, but is {n_mocks}.")
    noise = 0.0 if n_mocks is None else 1 / np.sqrt(n_mocks - 1)
    lines, points = _correlation(analytic), None if sampled is None else _correlation(sampled)
    names = [style.typeset(label) for label in labels]

    n_rows = 2 if len(grids) == 1 else 3
    figure = style.new_figure(max(4.2 * len(grids), 6.5), 0.6 + 2.4 * n_rows)
    grid = figure.subplots(n_rows, len(grids), sharex="col", sharey="row", squeeze=False)
    for index, (x, span, column) in enumerate(zip(grids, spans, grid.T, strict=True)):
        if sampled is None:
            column[0].semilogy(x, np.sqrt(analytic.diagonal()[span]), color="black")
        else:
            column[0].axhspan(1 - noise * 2**0.5, 1 + noise * 2**0.5, color="0.9", zorder=-1)
            style.guide(column[0], 1)
            column[0].plot(x, (sampled.diagonal() / analytic.diagonal())[span], "ko", markersize=3)
        column[0].set_title(names[index], fontsize="medium")
        column[-1].set_xlabel(x_label)
        for other, axes in zip((index, (index + 1) % len(grids)), column[1:], strict=False):
            style.guide(axes, 0)
            axes.set_title(f"{names[index]} with a bin of {names[other]}", fontsize="medium")
            chosen = np.unique((len(grids[other]) * np.array([0.15, 0.5, 0.85])).astype(int))
            for order, position in enumerate(chosen):
                row, colour = spans[other].start + position, style.colour(order)
                axes.axvline(grids[other][position], color=colour, linewidth=0.6, linestyle=":")
                axes.plot(x, lines[row, span], color=colour, linewidth=1.2)
                if points is not None:
                    errors = noise * np.abs(1 - points[row, span] ** 2)
                    axes.errorbar(x, points[row, span], errors, fmt="o", ms=2, lw=0.5, color=colour)

    grid[0, 0].set_ylabel(r"$\sigma$" if sampled is None else "Variance, mocks / analytic")
    for axes in grid[1:, 0]:
        axes.set_ylabel("Correlation")
    if sampled is not None:
        handles = [
            Line2D([], [], color="0.3", label="analytic"),
            Line2D([], [], color="0.3", marker="o", markersize=3, linestyle="", label="mocks"),
        ]
        figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False)
    return figure


def plot_signal_to_noise(
    signal: Sequence[ArrayLike] | Array,
    covariances: Mapping[str, ArrayLike],
    k: Sequence[ArrayLike] | Array,
    *,
    quantity: str = POWER,
) -> Figure:
    """The S/N of all components up to each k, under each named covariance, and their ratios.

    With `quantity="xi"`, `k` holds separations, and the S/N is of all those from each s on.

    Parameters
    ----------
    signal : an array for each multipole or wedge
        The mean of the data at `k`: in (Mpc/h)³, or without unit for ξ.
    covariances : dict of arrays of shape (point, point)
        Each covariance under its name for the legend. The ratios are to the first.
    k : an array for each multipole or wedge
        Where its points lie: wavenumbers in h/Mpc, or separations in Mpc/h for ξ.
    quantity : str
        "power" or "xi".

    Returns
    -------
    matplotlib.figure.Figure
        The figure, which its `savefig` method writes to a file.
    """
    grids = style.components(k, "k")
    values, x = style.vector(signal, grids, "The signal"), np.concatenate(grids)
    if not covariances:
        raise InputError("The signal-to-noise needs at least one covariance.")
    order = np.argsort(-x if quantity == XI else x, kind="stable")
    last_at_k = np.append(np.diff(x[order]) != 0, True)
    curves = {}
    for name, covariance in covariances.items():
        matrix = style.square(covariance, grids, f"The covariance '{name}'")[np.ix_(order, order)]
        curves[name] = cumulative_signal_to_noise(values[order], matrix)[last_at_k]
    x = x[order][last_at_k]

    compare = len(curves) > 1
    figure = style.new_figure(6.5, 5.5 if compare else 4.2)
    ratios = [2.5, 1][: 1 + compare]
    column = figure.subplots(len(ratios), sharex=True, squeeze=False, height_ratios=ratios)[:, 0]
    first_name, first = next(iter(curves.items()))
    for index, (name, curve) in enumerate(curves.items()):
        column[0].plot(x, curve, color=style.colour(index), label=name)
        if compare:
            column[1].plot(x, curve / np.where(first > 0, first, np.nan), color=style.colour(index))
            column[1].set_ylabel(f"Ratio to {first_name}")
    column[0].set(ylabel="Cumulative S/N", ylim=(0, None))
    column[0].legend(frameon=False)
    is_xi = quantity == XI
    column[-1].set_xlabel(r"$s_\mathrm{min}$ [Mpc/$h$]" if is_xi else r"$k_\mathrm{max}$ [$h$/Mpc]")
    figure.align_ylabels()
    return figure


def _correlation(covariance: Array) -> Array:
    sigma = np.sqrt(covariance.diagonal())
    return covariance / sigma / sigma[:, None]


def _mark_blocks(
    axes: Axes, grids: Sequence[Array], spans: Sequence[slice], labels: Sequence[str]
) -> None:
    """Lines between the components, their names, and round values of k along each."""
    positions, texts = [], []
    locator = MaxNLocator(max(2, 12 // len(grids)), steps=[1, 2, 5, 10])
    for x, span in zip(grids, spans, strict=True):
        rounded = np.asarray(locator.tick_values(x[0], x[-1]))
        index = np.interp(rounded, x, np.arange(len(x)))
        # A value at either end would collide with the next block's.
        clear = (index > 0.08 * len(x)) & (index < 0.92 * (len(x) - 1))
        positions += list(span.start + index[clear])
        texts += [f"{value:g}" for value in rounded[clear]]
        if span.start:
            axes.axhline(span.start - 0.5, color="0.2", linewidth=0.6)
            axes.axvline(span.start - 0.5, color="0.2", linewidth=0.6)
    axes.set_xticks(positions, texts, fontsize="small")
    axes.set_yticks(positions, texts, fontsize="small")
    middles = [(span.start + span.stop - 1) / 2 for span in spans]
    names = [style.typeset(label) for label in labels]
    top, right = axes.secondary_xaxis("top"), axes.secondary_yaxis("right")
    top.set_ticks(middles, names)
    right.set_ticks(middles, names, rotation=270, va="center")
    for side in (top, right):
        side.tick_params(length=0)
