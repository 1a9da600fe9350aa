"""Windows of two-dimensional statistics: on the sky, and projected along the line of sight."""

from dataclasses import dataclass
from typing import Any, ClassVar, Self

import numpy as np

from covdisc_like.numerics.arrays import Array
from covdisc_like.window.window import TABLES, EffectiveVolumes, Window


@dataclass(frozen=True, eq=False)
class PlaneWindow:
    """The four pair correlations of `Window`, averaged over direction, each with shape (s,).

    Like those of `Window`, they are linear between rows, constant below the first and zero past
    the last.
    """

    geometry: ClassVar[str]

    s: Array
    field: Array
    signal: Array
    cross: Array
    noise: Array
    w0: float
    s0: float
    measured_areas: EffectiveVolumes | None = None

    def __post_init__(self) -> None:
        checked = self._as_monopoles()
        object.__setattr__(self, "s", checked.s)
        for name in TABLES:
            object.__setattr__(self, name, getattr(checked, name)[0])

    @classmethod
    def from_monopoles(cls, window: Window) -> Self:
        """Take the first row of each table of `window` as a two-dimensional correlation.

        Parameters
        ----------
        window : Window
            Its monopoles must already hold correlations in two dimensions. Nothing is projected.

        Returns
        -------
        AngularWindow or ProjectedWindow
            A window of this class.
        """
        tables = {name: getattr(window, name)[0] for name in TABLES}
        return cls(
            s=window.s, w0=window.w0, s0=window.s0, measured_areas=window.measured_volumes, **tables
        )

    def _as_monopoles(self) -> Window:
        tables: dict[str, Any] = {name: np.asarray(getattr(self, name))[None] for name in TABLES}
        return Window(
            s=self.s, w0=self.w0, s0=self.s0, measured_volumes=self.measured_areas, **tables
        )

    @property
    def shot_noise(self) -> float:
        """S0 / W0: in steradians on the sky, and in (Mpc/h)³ for a projected window."""
        return self.s0 / self.w0

    @property
    def areas(self) -> EffectiveVolumes:
        """The effective areas W0² / Q(0) and so on: measured, or else those of the first row."""
        return self._as_monopoles().volumes

    def for_estimator(
        self, *, normalisation: float | None = None, shot_noise: float | None = None
    ) -> Self:
        """The window as seen by an estimator with its own W0 and shot noise.

        Parameters
        ----------
        normalisation : float, optional
            The estimator's W0, in the unit of `w0`. By default it stays.
        shot_noise : float, optional
            The estimator's shot noise, in the unit of `shot_noise`. By default S0 stays.

        Returns
        -------
        AngularWindow or ProjectedWindow
            A new window, changed as by `Window.for_estimator`.
        """
        return self.from_monopoles(
            self._as_monopoles().for_estimator(normalisation=normalisation, shot_noise=shot_noise)
        )

    def __add__(self, other: Self) -> Self:
        """The window of two regions measured as one sample, without pairs that join them.

        Parameters
        ----------
        other : AngularWindow or ProjectedWindow
            The other region's window, of the same kind.

        Returns
        -------
        AngularWindow or ProjectedWindow
            The sum.
        """
        if type(other) is not type(self):
            return NotImplemented
        return self.from_monopoles(self._as_monopoles() + other._as_monopoles())


class AngularWindow(PlaneWindow):
    """A window on the sky, for which n̄ is per steradian (section 2.4.2 of the paper).

    Q(θ) = ∫ dΩ A(n̂) ⟨B(n̂′)⟩, with the mean taken over the circle n̂·n̂′ = cos θ.

    Parameters
    ----------
    s : array of shape (s,)
        The angles θ, in radians.
    field, signal, cross, noise : array of shape (s,)
        The pair correlations Q_W, Q_𝒲, Q_× and Q_𝒮 of `Window`, averaged over direction.
    w0, s0 : float
        ∫𝒲 and ∫𝒮 over the sky. Their ratio S0 / W0 is the shot noise, in steradians.
    measured_areas : three floats, optional
        The effective areas of the three terms, in steradians, from sums over the randoms.
    """

    geometry = "angular"


class ProjectedWindow(PlaneWindow):
    """A window projected along the line of sight (section 2.4.3 of the paper).

    Each of its tables is Q_⊥(s_⊥) = ∫ ds_∥ Q(s_⊥, s_∥).

    Parameters
    ----------
    s : array of shape (s,)
        The separations s_⊥, in Mpc/h.
    field, signal, cross, noise : array of shape (s,)
        The pair correlations Q_W, Q_𝒲, Q_× and Q_𝒮 of `Window`, averaged over direction.
    w0, s0 : float
        ∫𝒲 and ∫𝒮 over the volume, as in `Window`.
    measured_areas : three floats, optional
        The effective areas of the three terms, in (Mpc/h)², if they are known.
    """

    geometry = "projected"
