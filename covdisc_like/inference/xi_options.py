"""The options of the correlation function likelihood, where they differ from the power's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.inference.options import Options, split_connected
from covdisc_like.models.base import Parameter
from covdisc_like.models.registry import model_class
from covdisc_like.typed import is_number, unquoted

_NO_WINDOW = "the Landy-Szalay ratio divides out the window and its normalisation"
_PAIR_COUNTS = "its connected part has the conventions of pair counts"
# The power spectrum's options that ξ lacks, each with the reason.
_NOT_FOR_XI = {
    **{name: f"use `{name.replace('k_', 's_')}`" for name in ("k_range", "k_edges")},
    "covariance_k_edges": "use `covariance_s_edges`",
    "subtract_shot_noise": "pair counts hold no shot noise",
    **dict.fromkeys(("window_matrix", "normalisation", "rescaled"), _NO_WINDOW),
    **dict.fromkeys(("shot_noise_from", "normalisation_from", "trispectrum"), _PAIR_COUNTS),
    "scale_connected": "its connected part is computed once",
}
# Terms of the power that are polynomials in the wavevector, so that their ξ is zero for s > 0.
# Those of the halo model are not: its fingers of God draw them out along the line of sight.
_CONTACT_TERMS = {"kaiser": ("shot0",), "eft": ("shot0", "shot2", "shot4")}
# In h/Mpc. A fit to ξ leaves the counterterms free to put any power at higher k.
_TRUSTED_K = {"eft": 0.1}
_LEAST_K_MAX = 0.05
# Fingers of God put high multipoles into the wedge along the line of sight.
_WEDGE_ELL_MAX = {"kaiser": 16, "halo": 16}


@dataclass(frozen=True, kw_only=True)
class XiOptions(Options):
    """samplers/CorrelationFunction.yaml explains each."""

    measured: ClassVar[str] = "correlation function"
    variable: ClassVar[str] = "s"

    s_edges: Sequence[float] | None = None
    s_range: Mapping[int, Sequence[float]] | Sequence[float] | None = None
    area_factor: float = 1.0
    covariance_k_max: float | None = None
    covariance_s_edges: Sequence[float] | None = None

    @classmethod
    def names(cls) -> list[str]:
        return [name for name in super().names() if name not in _NOT_FOR_XI]

    @classmethod
    def no_such_option(cls, name: str) -> InputError:
        if name not in _NOT_FOR_XI:
            return super().no_such_option(name)
        return InputError(f"A correlation function has no option `{name}`: {_NOT_FOR_XI[name]}.")

    def default_priors(self, priors: Mapping[str, Parameter]) -> Mapping[str, Parameter]:
        """Parameters that ξ does not depend on are fixed."""
        inert = [self.prefix + name for name in self._contact_terms]
        return {
            name: Parameter(prior.value, prior.latex) if name in inert else prior
            for name, prior in priors.items()
        }

    @property
    def has_analytic_connected(self) -> bool:
        """False, since no part follows the model: `connected_of_xi` computes it once."""
        return False

    @property
    def wedge_ell_max(self) -> int:
        return _WEDGE_ELL_MAX.get(self.model.lower(), super().wedge_ell_max)

    @property
    def trusted_k(self) -> float:
        """The k up to which the covariance takes the model's power."""
        return self.covariance_k_max or _TRUSTED_K.get(self.model.lower(), np.inf)

    def __post_init__(self) -> None:
        super().__post_init__()
        object.__setattr__(self, "area_factor", factor := unquoted(self.area_factor))
        self._require("area_factor", is_number(factor) and factor > 0, "a positive number")
        object.__setattr__(self, "covariance_k_max", k_max := unquoted(self.covariance_k_max))
        valid = k_max is None or (is_number(k_max) and k_max >= _LEAST_K_MAX)
        self._require("covariance_k_max", valid, f"a wavenumber, {_LEAST_K_MAX:g} or more")
        if not self.is_analytic and (factor != 1 or k_max or self.connected is not None):
            raise InputError(
                "`area_factor`, `covariance_k_max` and `connected` go with an analytic covariance."
            )
        is_analytic, file = split_connected(self.connected)
        if is_analytic and file is not None:
            raise InputError("For a correlation function, `connected` is analytic or a file.")
        if self.connected is not None and self.window is None:
            raise InputError("The `connected` part of a correlation function needs a `window`.")
        if self.marginalise is True and self._contact_terms:
            object.__setattr__(self, "marginalise", self._linear_parameters())

    @property
    def _contact_terms(self) -> tuple[str, ...]:
        return _CONTACT_TERMS.get(self.model.lower(), ())

    def _linear_parameters(self) -> list[str]:
        """What `marginalise: true` stands for."""
        own = model_class(self.model).parameters
        names = [n for n, p in own.items() if p.linear and p.gaussian]
        if not (names := [name for name in names if name not in self._contact_terms]):
            raise InputError(
                f"`marginalise`: the model {self.model} has no linear parameter that changes a "
                "correlation function. Remove the option."
            )
        return names
