"""The options of the correlation function likelihood, where they differ from the power's."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

from covdisc_like.errors import InputError
from covdisc_like.inference.options import Options, split_connected
from covdisc_like.models.base import Model, Parameter
from covdisc_like.sample.xi_sample import XiSample, read_xi_sample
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
_LEAST_K_MAX = 0.05


@dataclass(frozen=True, eq=False, kw_only=True)
class XiOptions(Options):
    """samplers/CorrelationFunction.yaml explains each."""

    measured: ClassVar[str] = "correlation function"
    variable: ClassVar[str] = "s"
    foreign_names: ClassVar[Collection[str]] = tuple(_NOT_FOR_XI)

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
        inert = [self.prefix + name for name in self._model_traits.contact_terms]
        return {
            name: Parameter(prior.value, prior.latex) if name in inert else prior
            for name, prior in priors.items()
        }

    def read_sample(self) -> XiSample:
        return read_xi_sample(
            s_range=self.s_range, area_factor=self.area_factor, **self._sample_arguments()
        )

    @property
    def has_analytic_connected(self) -> bool:
        """False, since no part follows the model: `AnalyticXiCovariance` computes it once."""
        return False

    @property
    def wedge_ell_max(self) -> int:
        return self._model_traits.xi_wedge_ell_max or super().wedge_ell_max

    @property
    def trusted_k(self) -> float:
        """The k up to which the covariance takes the model's power."""
        return self.covariance_k_max or self._model_traits.xi_trusted_k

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
        if self.marginalise is True and self._model_traits.contact_terms:
            object.__setattr__(self, "marginalise", self._linear_parameters())

    @property
    def _model_traits(self) -> type[Model]:
        """An external model has the defaults of the base class."""
        return self.model_class or Model

    def _linear_parameters(self) -> list[str]:
        """What `marginalise: true` stands for."""
        model = self._model_traits
        names = [n for n, p in model.parameters.items() if p.linear and p.gaussian]
        if not (names := [name for name in names if name not in model.contact_terms]):
            raise InputError(
                f"`marginalise`: the model {self.model} has no linear parameter that changes a "
                "correlation function. Remove the option."
            )
        return names
