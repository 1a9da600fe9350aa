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
    """What a model needs of the cosmology besides its linear spectrum.

    Parameters
    ----------
    growth_rate : float
        f = d ln D / d ln a.
    alpha_par, alpha_perp : float
        The true distances along and across the line of sight over the fiducial ones, with both in
        Mpc/h.
    """

    growth_rate: float
    alpha_par: float
    alpha_perp: float


@dataclass(frozen=True)
class Parameter:
    """A nuisance parameter and its default prior. With no prior it is fixed at `value`.

    Parameters
    ----------
    value : float
        Where chains start.
    latex : str
        Its label, without dollar signs.
    step : float
        About the width of its posterior.
    uniform : (float, float), optional
        The ends of a uniform prior.
    gaussian : (float, float), optional
        The mean and the standard deviation of a Gaussian prior.
    linear : bool
        Whether the power is linear in it, so that it can be marginalised analytically.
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

    Parameters
    ----------
    k : array of shape (k,)
        The wavenumbers at which the power is wanted, in h/Mpc.
    ells : tuple of int
        The multipoles that are wanted.
    """

    parameters: ClassVar[Mapping[str, Parameter]]
    # The window draws on power above the last bin; the model is never asked past this k.
    k_limit: ClassVar[float]
    # Whether only the wiggles are to be trusted. The likelihood then adds a free broadband.
    is_standard_ruler: ClassVar[bool] = False
    is_reconstructed: bool = False
    # Parameters whose power is a polynomial in the wavevector, so that their ξ is zero for s > 0.
    contact_terms: ClassVar[tuple[str, ...]] = ()
    # The covariance of ξ takes the model's power up to this k, and the linear shape past it.
    xi_trusted_k: ClassVar[float] = np.inf
    # The default `ell_max` for wedges of ξ, if the usual one is too low.
    xi_wedge_ell_max: ClassVar[int | None] = None

    def __init__(self, k: Array, ells: tuple[int, ...]) -> None:
        self.k = k
        self.ells = ells

    @classmethod
    def last_k(cls, settings: Mapping[str, Any]) -> float:
        """`k_limit`, unless the `model_options` change it.

        :meta private:
        """
        return cls.k_limit

    @classmethod
    def nuisance_parameters(cls, settings: Mapping[str, Any]) -> Mapping[str, Parameter]:
        """The model's own parameters. Unless a subclass says otherwise, they are `parameters`.

        Parameters
        ----------
        settings : dict
            The `model_options` of the likelihood.

        Returns
        -------
        dict of Parameter
            Each parameter under its name.
        """
        return cls.parameters

    @classmethod
    def template_parameters(cls, settings: Mapping[str, Any]) -> Mapping[str, Parameter]:
        """What a template fit samples in place of a cosmology.

        Parameters
        ----------
        settings : dict
            The `model_options` of the likelihood.

        Returns
        -------
        dict of Parameter
            Unless a subclass says otherwise: fsigma8, alpha_par and alpha_perp.
        """
        return GROWTH_AND_ALPHAS

    def template_geometry(
        self, params: Mapping[str, float], sigma8: float, fiducial_growth_rate: float
    ) -> Geometry:
        """The geometry that the parameters of a template fit stand for.

        Parameters
        ----------
        params : dict of float
            The values of the parameters, by name.
        sigma8 : float
            That of the template, at the sample's redshift.
        fiducial_growth_rate : float
            f in the fiducial cosmology, for a model that does not sample it.

        Returns
        -------
        Geometry
            The growth rate and the two dilations.
        """
        return Geometry(params["fsigma8"] / sigma8, params["alpha_par"], params["alpha_perp"])

    @classmethod
    @abstractmethod
    def tabulate(cls, linear: LinearPower) -> Any:
        """The slow stage: all that depends on the linear spectrum alone.

        Samples at one redshift share its result.

        Parameters
        ----------
        linear : LinearPower
            The linear matter power at the sample's redshift.

        Returns
        -------
        object
            Whatever `project` needs as its `tables`.
        """

    @abstractmethod
    def project(self, tables: Any, geometry: Geometry) -> Any:
        """The middle stage: all that depends on the growth rate and the distances as well.

        Parameters
        ----------
        tables : object
            What `tabulate` returned.
        geometry : Geometry
            The growth rate and the two dilations.

        Returns
        -------
        object
            Whatever `power` needs as its `projected`.
        """

    @abstractmethod
    def power(self, projected: Any, params: Mapping[str, float]) -> Array:
        """The fast stage: the multipoles for these nuisance parameters.

        Parameters
        ----------
        projected : object
            What `project` returned.
        params : dict of float
            The values of the parameters, by name.

        Returns
        -------
        array of shape (ell, k)
            P_ℓ(k), in (Mpc/h)³.
        """

    def linear_bias(self, params: Mapping[str, float]) -> float:
        """The b1 with which P(k, μ) tends to (b1 + f μ²)² P_L, for the analytic connected part.

        Parameters
        ----------
        params : dict of float
            The values of the parameters, by name.

        Returns
        -------
        float
            Unless a subclass says otherwise, the parameter b1.
        """
        if "b1" not in params:
            raise InputError(
                f"The analytic connected part needs the linear bias, but {type(self).__name__} has "
                "no parameter b1. Give it the method linear_bias(params)."
            )
        return params["b1"]

    def linear_coefficients(
        self, params: Mapping[str, float], names: Sequence[str]
    ) -> Array | None:
        """For a `project` that returns a basis (term, ell × k): what takes it to `linear_terms`.

        :meta private:
        """
        return None

    def linear_terms(
        self, projected: Any, params: Mapping[str, float], names: Sequence[str]
    ) -> Array:
        """The power as a constant plus a term for each of some linear parameters.

        Parameters
        ----------
        projected : object
            What `project` returned.
        params : dict of float
            The values of the parameters, by name.
        names : sequence of str
            The linear parameters.

        Returns
        -------
        array of shape (1 + name, ell, k)
            The power with `names` at zero, in (Mpc/h)³, and then its derivative by each.
        """
        zeroed = {**params, **dict.fromkeys(names, 0.0)}
        base = self.power(projected, zeroed)
        slopes = [self.power(projected, {**zeroed, name: 1.0}) - base for name in names]
        return np.array([base, *slopes])
