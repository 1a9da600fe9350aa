"""A sample from its files, or from values in memory."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from numpy.typing import ArrayLike

from covdisc_like.data.layout import POWER, XI, Layout
from covdisc_like.data.measurement import Measurement
from covdisc_like.errors import InputError
from covdisc_like.io.cache import CacheFolder
from covdisc_like.io.values import any_measurement, any_window_matrix
from covdisc_like.numerics.bins import Bins
from covdisc_like.sample.matched_window import match_window
from covdisc_like.sample.sample import Sample


def read_sample(
    data: Any = None,
    window: Any = None,
    *,
    k_range: Sequence[float | None] | Mapping[Any, Any] | None = None,
    bins: Bins | None = None,
    rebin: int = 1,
    ells: Sequence[int] | None = None,
    mu_edges: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    subtract_shot_noise: bool | None = None,
    normalisation: float | None = None,
    shot_noise: float | None = None,
    rescaled: bool | float | None = None,
    volume: float | None = None,
    approximate_window: bool = False,
    one_shape: bool = False,
    equations: str | None = None,
    cache: CacheFolder = True,
    window_matrix: Any = None,
) -> Sample:
    """Read a sample's data and window, and match the window to the data's estimator.

    Parameters
    ----------
    data : str, Path, Measurement or array, optional
        The measurement. Without one, `bins` and `ells` or `mu_edges` say what the points are.
    window : str, Path, Window or a list of them, optional
        A window table, or several that add up. None for window-free data or a periodic box.
    k_range : (min, max) or dict, optional
        Scale cuts in h/Mpc: (min, max), or a mapping from each multipole or wedge to its own. None
        leaves an end open.
    bins : Bins, optional
        The edges in h/Mpc, if the file does not determine them, or if there is no file.
    rebin : int
        Merge this many neighbouring bins.
    ells : sequence of int, optional
        The multipoles to take, or those of unlabelled columns, as in `read_measurement`.
    mu_edges : array of shape (wedge + 1,), optional
        Say that the values are wedges with these edges.
    names : sequence of str, optional
        A name for every column of the data, in order.
    subtract_shot_noise : bool, optional
        By default it is subtracted where the format or the header says that it is still in.
    normalisation, shot_noise : float, optional
        The estimator's W0, and its shot noise in (Mpc/h)³. By default they are those of the data's
        header, or else of the window.
    rescaled : bool or float, optional
        The data were afterwards multiplied by this factor, to suit a window that starts at 1. True
        takes the factor from the window.
    volume : float, optional
        Of a periodic box, or the effective volume for `approximate_window`, in (Mpc/h)³.
    approximate_window : bool
        Accept a rough covariance from a published window that holds the field window only.
    one_shape : bool
        Give the three covariance windows one shape, as `one_shape` does.
    equations : str, optional
        "paper" for the flat-sky equations, even if the window holds the curved-sky counts.
    cache : bool, str or Path
        The folder of cached kernels: True for the usual one, False for none.
    window_matrix : str, Path, WindowMatrix or dict, optional
        Your own matrix in place of the convolution, as the likelihood's option of that name.

    Returns
    -------
    Sample
        The points within the scale cuts, with their window.
    """
    columns = {"names": names, "shot_noise": shot_noise, "subtract_shot_noise": subtract_shot_noise}
    layout, measurement = _points(data, POWER, bins, rebin, ells, mu_edges, columns)
    estimator: Any = {
        "normalisation": normalisation,
        "shot_noise": shot_noise,
        "rescaled": rescaled,
    }
    survey = match_window(window, measurement, volume, approximate_window, one_shape, **estimator)
    if window_matrix is not None:
        survey = replace(survey, window_matrix=any_window_matrix(window_matrix))
    return Sample(layout, survey, measurement, equations, cache).cut(k_range)


def read_xi_sample(
    data: Any = None,
    window: Any = None,
    *,
    s_range: Sequence[float | None] | Mapping[Any, Any] | None = None,
    bins: Bins | None = None,
    rebin: int = 1,
    ells: Sequence[int] | None = None,
    mu_edges: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    shot_noise: float | None = None,
    volume: float | None = None,
    area_factor: float = 1.0,
    approximate_window: bool = False,
    one_shape: bool = False,
    equations: str | None = None,
    cache: CacheFolder = True,
) -> Sample:
    """Read a measured correlation function, and the window of its survey.

    Parameters
    ----------
    data, window, bins, rebin, ells, mu_edges, names : optional values
        As in `read_sample`, with bins in Mpc/h. Without a window, the survey is a periodic box.
    s_range : (min, max) or dict, optional
        Scale cuts in Mpc/h: (min, max), or a mapping from each multipole or wedge to its own.
    shot_noise : float, optional
        The sample's shot noise, in (Mpc/h)³. By default it is the window's.
    area_factor : float
        The area that the data cover over that of the window, at the same depth.
    volume, approximate_window, one_shape, equations, cache : optional values
        As in `read_sample`.

    Returns
    -------
    Sample
        Its `convolve` gives ξ at the points, and its `covariance` that of ξ.
    """
    layout, measurement = _points(data, XI, bins, rebin, ells, mu_edges, {"names": names})
    survey = match_window(
        window, None, volume, approximate_window, one_shape, shot_noise=shot_noise
    )
    survey = replace(survey, area_factor=area_factor)
    return Sample(layout, survey, measurement, equations, cache).cut(s_range)


def _points(
    data: Any,
    quantity: str,
    bins: Bins | None,
    rebin: int,
    ells: Sequence[int] | None,
    mu_edges: ArrayLike | None,
    columns: dict[str, Any],
) -> tuple[Layout, Measurement | None]:
    """The layout and the measurement. `columns` holds the other options of `read_measurement`."""
    measurement = None
    if data is not None:
        options = {"bins": bins, "rebin": rebin, "ells": ells, "mu_edges": mu_edges, **columns}
        measurement = any_measurement(data, quantity=quantity, **options)
        bins, ells, mu_edges = measurement.bins, measurement.ells, measurement.mu_edges
    elif bins is None:
        raise InputError("A sample needs `data`, or else its `bins`.")
    elif rebin != 1 or columns["names"] or columns.get("subtract_shot_noise") is not None:
        raise InputError("`rebin`, `names` and `subtract_shot_noise` need `data`.")
    return Layout.of(bins, ells=ells, mu_edges=mu_edges, quantity=quantity), measurement
