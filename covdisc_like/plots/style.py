"""What the figures share: their frame, colours and labels, and the layout of a data vector."""

import re
from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike

from covdisc_like.data.layout import Layout
from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array, frozen_array

K_LABEL = r"$k$ [$h$/Mpc]"
S_LABEL = r"$s$ [Mpc/$h$]"
_AXIS_LABELS = {
    "rows": "Bin",
    "xi": S_LABEL,
    "projected-xi": S_LABEL,
    "angular-power": r"$\ell$",
    "angular-correlation": r"$\theta$ [deg]",
}
# Okabe and Ito's colours, which stay apart for colour-blind readers.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")


def colour(index: int) -> str:
    return _COLOURS[index % len(_COLOURS)]


def new_figure(width: float, height: float) -> Figure:
    return Figure(figsize=(width, height), dpi=150, layout="constrained")


def guide(axes: Axes, level: float) -> None:
    axes.axhline(level, color="0.6", linewidth=0.7, zorder=0)


def typeset(label: str) -> str:
    """P0 as P₀ and xi2 as ξ₂; any other label is left as it is."""
    match = re.fullmatch(r"(P|xi)(\d+)", label)
    if match is None:
        return label
    symbol = "P" if match[1] == "P" else r"\xi"
    return f"${symbol}_{{{match[2]}}}$"


def axis_label(layout: Layout) -> str:
    return _AXIS_LABELS.get(layout.quantity, K_LABEL)


def component_labels(layout: Layout) -> list[str]:
    """The layout's labels, with wedges named by their edges."""
    if (mu := layout.mu_edges) is None:
        return layout.labels
    return [rf"${mu[i]:.2g}<\mu<{mu[i + 1]:.2g}$" for i in layout.used_components]


def components(arrays: Sequence[ArrayLike] | Array, name: str) -> list[Array]:
    """One checked array for each multipole or wedge."""
    checked = [frozen_array(array, name) for array in arrays]
    if not checked or not all(array.size for array in checked):
        raise InputError(f"{name} needs at least one value for each multipole or wedge.")
    return checked


def spans(k: Sequence[Array], labels: Sequence[str] | None = None) -> list[slice]:
    """Where each component lies in the data vector."""
    if labels is not None and len(labels) != len(k):
        raise InputError(f"There are {len(labels)} labels for {len(k)} multipoles or wedges.")
    bounds = np.cumsum([0, *map(len, k)]).tolist()
    return [slice(start, stop) for start, stop in pairwise(bounds)]


def vector(arrays: Sequence[ArrayLike] | Array, k: Sequence[Array], name: str) -> Array:
    """Components joined into one vector, if each has a value for each of its k."""
    parts = components(arrays, name)
    if list(map(len, parts)) != list(map(len, k)):
        raise InputError(
            f"{name} has {list(map(len, parts))} values, but k has {list(map(len, k))}."
        )
    return np.concatenate(parts)


def square(matrix: ArrayLike, k: Sequence[Array], name: str) -> Array:
    """A covariance, if it has a row for each k and a positive diagonal."""
    size = sum(map(len, k))
    checked = frozen_array(matrix, name, shape=(size, size))
    if checked.diagonal().min() <= 0:
        raise InputError(f"{name} must have a positive diagonal.")
    return checked
