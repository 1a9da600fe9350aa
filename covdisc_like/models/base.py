"""The interface of a redshift-space model, in stages from slow to fast."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array


class Geometry(NamedTuple):
    """The growth rate f, and the true distances over the fiducial ones, both in Mpc/h."""

    growth_rate: float
    alpha_par: float
    alpha_perp: float


@dataclass(frozen=True)
class Parameter:
    """A nuisance parameter and its default prior; with no prior it is fixed at `value`.

    `value` is where chains start and `step` is about its posterior width. `gaussian` is (mean,
    standard deviation). A `linear` parameter can be marginalised analytically.
    """

    value: float
    latex: str
    step: float = 0.0
    uniform: tuple[float, float] | None = None
    gaussian: tuple[float, float] | None = None
    linear: bool = False


ALPHAS = {
    "alpha_par": Parameter(1.0, r"\alpha_\parallel", step=0.02, uniform=(0.7, 1.3)),
    "alpha_perp": Parameter(1.0, r"\alpha_\perp", step=0.015, uniform=(0.7, 1.3)),
}
GROWTH_AND_ALPHAS = {
    "fsigma8": Parameter(0.45, r"f\sigma_8", step=0.03, uniform=(0.0, 1.2)),
    **ALPHAS,
}


class Model(ABC):
    """Unconvolved P_ℓ(k), without Poisson shot noise, at fixed `k` and `ells`.

    The caller keeps the result of each stage for as long as its inputs stand. A subclass takes
    its options as keyword-only arguments.
    """

    parameters: ClassVar[Mapping[str, Parameter]]
    # The window draws on power above the last bin; the model is never asked past this k.
    k_limit: ClassVar[float]
    # Whether only the wiggles are to be trusted. The likelihood then adds a free broadband.
    is_standard_ruler: ClassVar[bool] = False
    is_reconstructed: bool = False

    def __init__(self, k: Array, ells: tuple[int, ...]) -> None:
        self.k = k
        self.ells = ells

    @classmethod
    def nuisance_parameters(cls, settings: Mapping[str, Any]) -> Mapping[str, Parameter]:
        """`parameters`, for a model that is given these `model_options`."""
        return cls.parameters

    @classmethod
    def template_parameters(cls, settings: Mapping[str, Any]) -> Mapping[str, Parameter]:
        """What a template fit samples in place of a cosmology."""
        return GROWTH_AND_ALPHAS

    def template_geometry(
        self, params: Mapping[str, float], sigma8: float, fiducial_growth_rate: float
    ) -> Geometry:
        """The geometry that those parameters stand for, with a template of this `sigma8`."""
        return Geometry(params["fsigma8"] / sigma8, params["alpha_par"], params["alpha_perp"])

    @classmethod
    @abstractmethod
    def tabulate(cls, linear: LinearPower) -> Any:
        """Slow: all that depends on the linear spectrum alone. Samples at one z share it."""

    @abstractmethod
    def project(self, tables: Any, geometry: Geometry) -> Any:
        """Medium: all that depends on the growth rate and the distances as well."""

    @abstractmethod
    def power(self, projected: Any, params: Mapping[str, float]) -> Array:
        """Fast: P_ℓ(k) with shape (ell, k)."""

    def linear_bias(self, params: Mapping[str, float]) -> float:
        """The b1 with which P(k, μ) tends to (b1 + f μ²)² P_L, for the analytic connected part."""
        if "b1" not in params:
            raise InputError(
                f"The analytic connected part needs the linear bias, but {type(self).__name__} has "
                "no parameter b1. Give it the method linear_bias(params)."
            )
        return params["b1"]

    def linear_terms(
        self, projected: Any, params: Mapping[str, float], names: Sequence[str]
    ) -> Array:
        """Shape (1 + name, ell, k): the power with `names` at zero, then its derivative by each."""
        zeroed = {**params, **dict.fromkeys(names, 0.0)}
        base = self.power(projected, zeroed)
        slopes = [self.power(projected, {**zeroed, name: 1.0}) - base for name in names]
        return np.array([base, *slopes])
