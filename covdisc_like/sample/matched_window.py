"""A survey's window, made consistent with the estimator that measured the data."""

import logging
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from covdisc_like.covariance.diagnostics import one_shape
from covdisc_like.data.measurement import Measurement
from covdisc_like.errors import InputError
from covdisc_like.io.values import any_window
from covdisc_like.window.field import FieldWindow, approximate_window
from covdisc_like.window.tracers import TracerWindows, as_tracer_windows
from covdisc_like.window.window import Window

log = logging.getLogger(__name__)

# Holes and a mesh can make one survey's W0 this many times another estimate of it.
_PLAUSIBLE_RATIO = (0.25, 2.0)
_NORMALISATION_NOTICE = 0.02
# A W0 that is off by this factor, with a shot noise that agrees this well, has other units.
_OTHER_UNITS, _SAME_SHOT_NOISE = 1.3, 0.1
_SHOT_NOISE_NOTICE = 0.25
# A window whose monopole peaks this near to W0 has been scaled to start at 1.
_SCALED_TO_ONE = 5e-3
# The covariance holds fourth powers of the estimator's scales, which must not overflow.
_LARGEST_SCALE = 1e50


@dataclass(frozen=True, eq=False)
class MatchedWindow:
    """The `window` of a file, with the estimator's own W0 and shot noise; None for no window.

    `shot_noise` and `volume` describe a periodic box, or complete a published field window if
    `approximate` allows that. `one_shape` gives the three covariance windows a common shape.
    `window_matrix` takes the window's place in the convolution. The data cover `area_factor` times
    the window's area, which divides every analytic covariance.
    """

    window: Any = None
    source: str = ""
    shot_noise: float | None = None
    volume: float | None = None
    approximate: bool = False
    one_shape: bool = False
    window_matrix: Any = None
    area_factor: float = 1.0

    def __post_init__(self) -> None:
        if not 0 < self.area_factor < np.inf:
            raise InputError(f"`area_factor` must be positive, but is {self.area_factor}.")
        if self.area_factor != 1 and self.window is None:
            raise InputError("`area_factor` enlarges a window, but there is no `window`.")

    def for_convolution(self) -> Window | FieldWindow | None:
        if isinstance(self.window, FieldWindow | None):
            return self.window
        return self._of_one_tracer(self.window)

    @cached_property
    def for_covariance(self) -> Any:
        """A window of any geometry that holds Q_𝒲, Q_× and Q_𝒮; None for a periodic box."""
        window = self.window
        if isinstance(window, FieldWindow):
            if self.approximate and self.shot_noise is None:
                raise InputError("`approximate_window` needs `shot_noise`.")
            if not self.approximate or self.shot_noise is None:
                raise InputError(
                    f"{self.source} holds only the field window, which serves the convolution "
                    "but not the covariance. Measure a full one with `covdisc window`, or accept "
                    "a rough covariance with `approximate_window: true` and `shot_noise`."
                )
            return approximate_window(window, shot_noise=self.shot_noise, volume=self.volume)
        if window is not None and self.one_shape:
            return one_shape(self._of_one_tracer(window))
        return window

    def for_kernel(self) -> Window | None:
        """The same, which must be of one tracer in three dimensions."""
        return self.for_covariance and self._of_one_tracer(self.for_covariance)

    def box(self) -> tuple[float, float]:
        """The volume and the shot noise of data without a window."""
        if self.volume is None or self.shot_noise is None:
            raise InputError(
                "An analytic covariance needs a `window`. For a periodic box, give `volume` and "
                "`shot_noise` instead."
            )
        return self.volume, self.shot_noise

    def _of_one_tracer(self, window: Any) -> Window:
        if not isinstance(window, Window):
            as_tracer_windows(window, "3d")
            raise InputError(
                f"This needs the window of one tracer, but {self.source} holds several. For their "
                "power spectrum multipoles, use `covdisc covariance --statistic cross-power`."
            )
        return window


def match_window(
    given: Any,
    measurement: Measurement | None = None,
    volume: float | None = None,
    approximate_window: bool = False,
    one_shape: bool = False,
    *,
    normalisation: float | None = None,
    shot_noise: float | None = None,
    rescaled: bool | float | None = None,
) -> MatchedWindow:
    """Read a window, and give it the W0 and the shot noise of the options, or else of the data.

    The estimator is P̂ = |δ_W|² / W0 − S0 / W0 (section 2.1), so the data, their model and their
    covariance must share W0. `read_sample` describes the options.
    """
    for name, value in (("normalisation", normalisation), ("rescaled", rescaled)):
        if not (value is None or value is False or 1 / _LARGEST_SCALE <= value <= _LARGEST_SCALE):
            raise InputError(f"`{name}` is {value:g}, which is out of range: it must be positive.")
    if (shot_noise or 0) > _LARGEST_SCALE:
        raise InputError(f"`shot_noise` is {shot_noise:g}, which is out of range. Check its units.")
    # A file that states zero says that its shot noise is subtracted, not that there is none.
    if shot_noise is None and measurement is not None:
        shot_noise = measurement.shot_noise or None
    if given is None:
        if normalisation is not None:
            raise InputError("`normalisation` rescales a window, but there is no `window`.")
        if shot_noise is not None and rescaled:
            shot_noise *= rescaled
        return MatchedWindow(shot_noise=shot_noise, volume=volume)

    in_header = None if measurement is None else measurement.normalisation
    window, source, states_w0 = any_window(given, normalisation or in_header)
    if isinstance(window, FieldWindow):
        if states_w0:
            window = replace(window, w0=_chosen_normalisation(window.w0, normalisation, in_header))
    elif volume is not None and not approximate_window:
        raise InputError(
            f"`volume` is for data without a full window, but {source} is one. Remove it."
        )
    elif isinstance(window, TracerWindows):
        if normalisation is not None or shot_noise is not None or rescaled:
            raise InputError(
                "`normalisation`, `shot_noise` and `rescaled` are for the window of one tracer."
            )
        return MatchedWindow(window, source, one_shape=one_shape)
    else:
        noise_ratio = window.shot_noise / shot_noise if shot_noise else None
        w0 = _chosen_normalisation(window.w0, normalisation, in_header, noise_ratio)
        window = window.for_estimator(normalisation=w0, shot_noise=shot_noise)

    if rescaled:
        window, shot_noise = _after_rescaling(window, shot_noise, rescaled)
    elif rescaled is None and normalisation is None and measurement and measurement.rescaled:
        _require_scaled_to_one(window, source)
    if approximate_window and isinstance(window, Window):
        window = FieldWindow(window.s, window.field, window.w0)
    return MatchedWindow(window, source, shot_noise, volume, approximate_window, one_shape)


def _chosen_normalisation(
    own: float, given: float | None, in_header: float | None, noise_ratio: float | None = None
) -> float:
    """`noise_ratio` is the window's shot noise over the data's, if both are known."""
    chosen = given or in_header or own
    ratio = chosen / own
    finding = f"The data's normalisation, {chosen:g}, is {ratio:.3g} times the window's"
    # The shot noise is S0 / W0. Another W0 leaves S0 as it is, and other units of weight do not.
    same_s0 = noise_ratio is not None and abs(noise_ratio / ratio - 1) < _SHOT_NOISE_NOTICE
    if noise_ratio and not same_s0 and abs(noise_ratio - 1) > _SHOT_NOISE_NOTICE:
        log.warning(
            f"The data's shot noise is {1 / noise_ratio:.3g} times the window's. Using the data's. "
            "Is the window that of this sample?"
        )
    if given is None and not same_s0 and not 1 / _OTHER_UNITS < ratio < _OTHER_UNITS:
        if noise_ratio and abs(noise_ratio - 1) < _SAME_SHOT_NOISE:
            log.warning(
                f"{finding}, yet their shot noises agree. So their weights have other units, and "
                "the window's is kept. To impose a value, set `normalisation`."
            )
            return own
        if not _PLAUSIBLE_RATIO[0] < ratio < _PLAUSIBLE_RATIO[1]:
            raise InputError(
                f"{finding}. Check that it is the window of this sample. If their weights have "
                f"other units, set `normalisation: {own:.8g}`, which is the window's."
            )
    if abs(ratio - 1) > _NORMALISATION_NOTICE:
        log.warning(f"{finding}. Using the data's, which rescales the model by the inverse.")
    return chosen


def _start(window: Any) -> float:
    """Q_W / W0 at the smallest separations, which veto holes put below 1."""
    monopole = window.field[0] if window.field.ndim == 2 else window.field
    return float(monopole.max() / window.w0)


def _after_rescaling(
    window: Any, shot_noise: float | None, rescaled: bool | float
) -> tuple[Any, float | None]:
    """Data that were multiplied by a factor are those of an estimator with W0 / factor."""
    factor = 1 / _start(window) if rescaled is True else rescaled
    log.info(f"The data are taken as multiplied by {factor:.4f}, for a window that starts at 1.")
    if not isinstance(window, FieldWindow):
        window = window.for_estimator(normalisation=window.w0 / factor)
    elif abs(_start(window) - 1) > _SCALED_TO_ONE:  # else the table was rescaled with the data
        window = FieldWindow(window.s, window.field, window.w0 / factor)
    return window, None if shot_noise is None else shot_noise * factor


def _require_scaled_to_one(window: Any, source: str) -> None:
    start = _start(window)
    if abs(start - 1) > _SCALED_TO_ONE:
        raise InputError(
            f"The data were rescaled to suit a window that starts at 1, and their header does not "
            f"say by how much; but {source} starts at {start:.3f}. Set `rescaled` to the factor, "
            "which is their ratio to the plain file (for Beutler's NGC, 1.1072 in z1 and 1.0985 in "
            "z3). Or set `rescaled: true`, which takes it from this window, and is right if that "
            "was measured from the same randoms as the data."
        )
