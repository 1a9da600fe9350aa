"""A sample's window, made consistent with the estimator that measured the data."""

import logging

from covdisc_like.covariance.diagnostics import one_shape
from covdisc_like.errors import InputError
from covdisc_like.inference.options import Options
from covdisc_like.io.formats.field_window import is_field_window, read_field_window
from covdisc_like.io.paths import resolve_paths
from covdisc_like.io.stored.window import read_window
from covdisc_like.sample.measurement import Measurement
from covdisc_like.window.field import FieldWindow, approximate_window
from covdisc_like.window.window import Window

log = logging.getLogger(__name__)

# Estimates of W0 for one survey differ by up to this factor. More means other units of weight.
_SAME_CONVENTION = 1.3
_NORMALISATION_NOTICE = 0.02
_SHOT_NOISE_NOTICE = 0.25


class Survey:
    """`window` is a full window, a published field window, or None for window-free data."""

    def __init__(self, options: Options, measurement: Measurement) -> None:
        self._options = options
        # A file that states zero says that its shot noise is subtracted, not that there is none.
        given = options.shot_noise
        self._shot_noise = (measurement.shot_noise or None) if given is None else given
        self.window: Window | FieldWindow | None = None
        if options.window is None:
            if options.normalisation is not None:
                raise InputError("`normalisation` rescales a window, but `window` is null.")
            return
        paths = resolve_paths(options.window, what="`window`")
        if len(paths) == 1 and is_field_window(paths[0]):
            normalisation = options.normalisation or measurement.normalisation
            self.window = read_field_window(paths[0], normalisation=normalisation)
            return
        window = read_window(paths)
        if options.volume is not None or options.approximate_window:
            raise InputError(
                "`volume` and `approximate_window` are for data without a full window, but "
                f"{paths[0]} is one. Remove them."
            )
        if self._shot_noise and abs(window.shot_noise / self._shot_noise - 1) > _SHOT_NOISE_NOTICE:
            log.warning(
                f"The data's shot noise, {self._shot_noise:g}, is far from the window's, "
                f"{window.shot_noise:g}. Using the data's. Is the window that of this sample?"
            )
        w0 = self._normalisation(window.w0, measurement.normalisation)
        self.window = window.for_estimator(normalisation=w0, shot_noise=self._shot_noise)

    def covariance_window(self) -> Window | None:
        window, options = self.window, self._options
        if isinstance(window, FieldWindow):
            if not options.approximate_window or self._shot_noise is None:
                raise InputError(
                    f"{options.window} holds only the field window, which serves the convolution "
                    "but not the covariance. Measure a full one with `covdisc window`, or set "
                    "`covariance` to a file, or accept a rough covariance with "
                    "`approximate_window: true` and `shot_noise`."
                )
            return approximate_window(window, shot_noise=self._shot_noise, volume=options.volume)
        return one_shape(window) if window and options.covariance == "one-shape" else window

    def box(self) -> tuple[float, float]:
        """The volume and the shot noise of data without a window."""
        if self._options.volume is None or self._shot_noise is None:
            raise InputError(
                "An analytic covariance needs a `window`. For a periodic box, give `volume` and "
                "`shot_noise` instead. Or set `covariance` to a file."
            )
        return self._options.volume, self._shot_noise

    def _normalisation(self, own: float, in_file: float | None) -> float:
        given = self._options.normalisation
        chosen = given or in_file or own
        finding = f"The data's normalisation, {chosen:g}, is {chosen / own:.3g} times the window's"
        if given is None and not 1 / _SAME_CONVENTION < chosen / own < _SAME_CONVENTION:
            log.warning(
                f"{finding}. Keeping the window's, as if their weights had other units. Check "
                "that it is the window of this sample; to impose a value, set `normalisation`."
            )
            return own
        if abs(chosen / own - 1) > _NORMALISATION_NOTICE:
            log.warning(f"{finding}. Using the data's, which rescales the model by the inverse.")
        return chosen
