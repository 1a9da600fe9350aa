"""The field window alone, as surveys publish it, and a rough covariance window made from it."""

import logging
from dataclasses import dataclass

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array, frozen_array, frozen_grid
from covdisc_like.numerics.legendre import even_ells
from covdisc_like.window.window import Window

log = logging.getLogger(__name__)

# A monopole below this share of its peak has vanished.
VANISHED = 1e-3


@dataclass(frozen=True, eq=False)
class FieldWindow:
    """Q_W for ℓ = 0, 2, ..., with shape (ell, s): enough to convolve, but not for a covariance.

    The convolution divides it by `w0`, which is 1 for a table that is already normalised.
    """

    s: Array
    field: Array
    w0: float = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "s", frozen_grid(self.s, "The window's s"))
        shape = (len(self.field), self.s.size)
        object.__setattr__(self, "field", frozen_array(self.field, "The window", shape=shape))
        if not 0 < self.w0 < np.inf:
            raise InputError(f"A window needs W0 > 0, but has {self.w0}.")
        if not (len(self.field) and self.field[0].max() > 0):
            raise InputError("The window's monopole must be positive at small s.")

    @property
    def ells(self) -> tuple[int, ...]:
        return even_ells(2 * len(self.field) - 2)

    @property
    def remainder(self) -> float:
        """The monopole in the last row, as a share of its peak."""
        return float(abs(self.field[0, -1]) / self.field[0].max())


def approximate_window(
    field: FieldWindow, *, shot_noise: float, volume: float | None = None
) -> Window:
    """A full window in which all three covariance windows take the field window's shape q(s):

        Q_𝒲 = W0² q / V,   Q_× = P_shot Q_𝒲,   Q_𝒮 = P_shot² Q_𝒲,   with q = Q_W / max Q_W.

    This is exact only for a uniform density and weight.

    Parameters
    ----------
    field : FieldWindow
        A published field window, from `read_field_window`.
    shot_noise : float
        P_shot, in (Mpc/h)³.
    volume : float, optional
        The effective volume V, in (Mpc/h)³. By default it is ∫q d³s, which a table that stops
        before the window vanishes cannot give.

    Returns
    -------
    Window
        A window of version 1, whose covariance follows the paper's equations.
    """
    if not 0 <= shot_noise < np.inf:
        raise InputError(f"The shot noise must be zero or positive, but is {shot_noise}.")
    shape = field.field / field.field[0].max()
    if volume is None:
        if field.remainder > VANISHED:
            raise InputError(
                f"The window stops at s = {field.s[-1]:g} Mpc/h, before it has vanished, so it "
                "does not give the survey's volume. Give the effective volume in (Mpc/h)^3."
            )
        s = np.union1d(field.s, np.linspace(0, field.s[-1], 4000))
        volume = float(np.trapezoid(4 * np.pi * s**2 * np.interp(s, field.s, shape[0]), s))
    if not 0 < volume < np.inf:
        raise InputError(f"The effective volume must be positive, but is {volume:g}.")
    log.warning(
        "The covariance is only approximate: all its windows take the field window's shape. For a "
        "BOSS-like survey that puts variances off by up to 10%, or 40% if the table is cut short, "
        "and in bins of 0.005 h/Mpc some directions by a factor of 1.6, or 8 if it is cut short. "
        "For results to publish, measure the window from randoms with `covdisc window`."
    )
    signal = field.w0**2 / volume * shape
    return Window(
        s=field.s,
        field=field.field,
        signal=signal,
        cross=shot_noise * signal,
        noise=shot_noise**2 * signal,
        w0=field.w0,
        s0=shot_noise * field.w0,
    )
