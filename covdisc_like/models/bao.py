"""The acoustic wiggles as a standard ruler, before or after reconstruction."""

from collections.abc import Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.models.base import ALPHAS, Geometry, Model, Parameter
from covdisc_like.models.interpolation import TABLE_K
from covdisc_like.models.linear import LinearPower
from covdisc_like.models.projection import Projection
from covdisc_like.numerics.arrays import Array
from covdisc_like.typed import is_number

_RECONSTRUCTIONS = ("none", "recsym", "reciso")
_ALPHA_PAIRS = {
    "par-perp": ALPHAS,
    "iso-ap": {
        "alpha_iso": Parameter(1.0, r"\alpha_\mathrm{iso}", step=0.01, uniform=(0.8, 1.2)),
        "alpha_ap": Parameter(1.0, r"\alpha_\mathrm{AP}", step=0.03, uniform=(0.7, 1.3)),
    },
}


def _damping(along: float, across: float) -> dict[str, Parameter]:
    return {
        "sigma_par": Parameter(along, r"\Sigma_\parallel", step=1.5, gaussian=(along, 2.0)),
        "sigma_perp": Parameter(across, r"\Sigma_\perp", step=0.8, gaussian=(across, 1.0)),
    }


class BAOTables(NamedTuple):
    """P_nw and P_w at TABLE_K."""

    smooth: Array
    wiggles: Array


class BAONodes(NamedTuple):
    """At the observed nodes (mu, k): each part of the linear power, and its f μ² R."""

    smooth: Array
    smooth_infall: Array
    wiggles: Array
    wiggle_infall: Array
    along_squared: Array  # of the template's wavevector k'
    across_squared: Array


class BAO(Model):
    """P(k, μ) = B(k, μ) P_nw(k) / (1 + k² μ² sigma_fog² / 2)² + B(k', μ') P_w(k') D(k', μ').

    B = (b1 + f_scale f μ² R)², with the fiducial growth rate f. R is 1, except that RecIso removes
    the infall above its smoothing scale Σ: R = 1 - exp(-k² Σ² / 2). The wiggles are damped by
    D = exp(-(k'∥² sigma_par² + k'⊥² sigma_perp²) / 2). The alphas act on them alone, through
    k'∥ = kμ / α∥ and k'⊥ = k √(1 - μ²) / α⊥. The likelihood adds a free broadband.

    Parameters
    ----------
    k : array of shape (k,)
        In h/Mpc.
    ells : tuple of int
        The multipoles.
    reconstruction : str
        "none", "recsym" or "reciso".
    smoothing : float, optional
        For "reciso": Σ in Mpc/h.
    alphas : str
        Which pair is sampled: "par-perp" or "iso-ap".
    """

    parameters: ClassVar[Mapping[str, Parameter]] = {
        "b1": Parameter(2.0, "b_1", step=0.15, uniform=(0.2, 5.0)),
        "f_scale": Parameter(1.0, r"f/f_\mathrm{fid}", step=0.15, gaussian=(1.0, 0.2)),
        "sigma_fog": Parameter(2.0, r"\sigma_\mathrm{FoG}"),
        **_damping(9.0, 4.5),
    }
    k_limit = 1.0
    is_standard_ruler = True

    def __init__(
        self,
        k: Array,
        ells: tuple[int, ...],
        *,
        reconstruction: str = "none",
        smoothing: float | None = None,
        alphas: str = "par-perp",
    ) -> None:
        super().__init__(k, ells)
        _choice("alphas", alphas, tuple(_ALPHA_PAIRS))
        reconstruction = _choice("reconstruction", reconstruction, _RECONSTRUCTIONS)
        is_length = smoothing is not None and is_number(smoothing) and smoothing > 0
        if reconstruction == "reciso" and not is_length:
            raise InputError(
                "`model_options`: reciso needs smoothing, the Σ in Mpc/h of the filter "
                f"exp(-k² Σ² / 2) that the reconstruction used. It is {smoothing!r}."
            )
        if reconstruction != "reciso" and smoothing is not None:
            raise InputError(
                "`model_options`: smoothing enters the model only with `reconstruction: reciso`, "
                f"but that is {reconstruction}. Remove it, or set the reconstruction."
            )
        self.is_reconstructed = reconstruction != "none"
        self._smoothing = smoothing
        self._projection = projection = Projection(k, ells, degree=26)
        self._k_squared = k**2
        self._along_squared = projection.mu_squared * self._k_squared
        self._infall = projection.mu_squared * self._infall_left(self._k_squared)

    @classmethod
    def nuisance_parameters(cls, settings: Mapping[str, Any]) -> Mapping[str, Parameter]:
        if _choice("reconstruction", settings.get("reconstruction"), _RECONSTRUCTIONS) == "none":
            return cls.parameters
        return {**cls.parameters, **_damping(6.0, 3.0)}

    @classmethod
    def template_parameters(cls, settings: Mapping[str, Any]) -> Mapping[str, Parameter]:
        return _ALPHA_PAIRS[_choice("alphas", settings.get("alphas"), tuple(_ALPHA_PAIRS))]

    def template_geometry(
        self, params: Mapping[str, float], sigma8: float, fiducial_growth_rate: float
    ) -> Geometry:
        """α_iso = (α∥ α⊥²)^⅓ and α_AP = α∥ / α⊥."""
        if "alpha_iso" not in params:
            return Geometry(fiducial_growth_rate, params["alpha_par"], params["alpha_perp"])
        alpha_perp = params["alpha_iso"] * params["alpha_ap"] ** (-1 / 3)
        return Geometry(fiducial_growth_rate, alpha_perp * params["alpha_ap"], alpha_perp)

    @classmethod
    def tabulate(cls, linear: LinearPower) -> BAOTables:
        smooth = linear.no_wiggle(TABLE_K)
        return BAOTables(smooth, linear(TABLE_K) - smooth)

    def project(self, tables: BAOTables, geometry: Geometry) -> BAONodes:
        nodes, f = self._projection.distort(geometry), geometry.growth_rate
        k_squared = nodes.stretch_squared * self._k_squared
        along_squared = nodes.mu_squared * k_squared
        return BAONodes(
            smooth=np.interp(self.k, TABLE_K, tables.smooth),
            smooth_infall=f * self._infall,
            wiggles=np.interp(np.sqrt(k_squared), TABLE_K, tables.wiggles),
            wiggle_infall=f * nodes.mu_squared * self._infall_left(k_squared),
            along_squared=along_squared,
            across_squared=k_squared - along_squared,
        )

    def power(self, projected: BAONodes, params: Mapping[str, float]) -> Array:
        b1, f_scale = params["b1"], params["f_scale"]
        fingers = 1 + params["sigma_fog"] ** 2 / 2 * self._along_squared
        smooth = ((b1 + f_scale * projected.smooth_infall) / fingers) ** 2 * projected.smooth
        damping = np.exp(
            -(params["sigma_par"] ** 2) / 2 * projected.along_squared
            - params["sigma_perp"] ** 2 / 2 * projected.across_squared
        )
        wiggles = (b1 + f_scale * projected.wiggle_infall) ** 2 * damping * projected.wiggles
        # No volume factor: with one, the height of the wiggles would measure the alphas.
        return self._projection.weights.dot(smooth + wiggles)

    def _infall_left(self, k_squared: Array) -> Array | float:
        """R(k), the share of the large-scale infall that reconstruction leaves."""
        if self._smoothing is None:
            return 1.0
        return -np.expm1(-(self._smoothing**2) / 2 * k_squared)


def _choice(name: str, value: Any, choices: tuple[str, ...]) -> str:
    """One of `choices`, in any case. The first is the default."""
    chosen = choices[0] if value is None else str(value).lower()
    if chosen not in choices:
        raise InputError(
            f"`model_options`: {name} must be one of {', '.join(choices)}, but is {value!r}."
        )
    return chosen
