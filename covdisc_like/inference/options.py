"""The likelihood's options, checked once. The YAML files in samplers/ explain each."""

import difflib
import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np

from covdisc_like.connected.conventions import EstimatorConventions
from covdisc_like.errors import InputError
from covdisc_like.io.files import naming
from covdisc_like.models.base import Model, Parameter
from covdisc_like.models.registry import model_class
from covdisc_like.numerics.bins import Bins
from covdisc_like.sample.sample import WEDGE_ELL_MAX, Sample, read_sample
from covdisc_like.typed import is_number, unquoted

ANALYTIC_COVARIANCES = ("analytic", "diagonal", "one-shape")
ANALYTIC = "analytic"
_CHOICES = {
    "equations": (None, "paper"),
    "fit": ("template", "direct"),
    "correction": (None, "hartlap", "sellentin-heavens"),
}
_POSITIVE = ("normalisation", "volume", "fiducial_omega_m")
_NOT_NEGATIVE = ("z", "shot_noise")
# Whole numbers, each with its least value; the optional ones may be null.
_INTEGERS = {"rebin": 1, "update_every": 0}
_OPTIONAL_INTEGERS = {"ell_max": 0, "n_mocks": 2, "max_refreshes": 0, "blas_threads": 1}
_SWITCHES = ("approximate_window", "draw_marginalised", "scale_connected")
_NUMBER_LISTS = ("mu_edges", "data_ells", "covariance_ells")
# What other likelihoods call our options, without case or punctuation.
_OTHER_NAMES = {
    **dict.fromkeys(("redshift", "zeff"), "z"),
    **dict.fromkeys(("ells", "multipoles"), "data_ells"),
    **dict.fromkeys(("cov", "covmat"), "covariance"),
    "lmax": "ell_max",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """Those of the power spectrum likelihood."""

    # What the data are, and what their bins are in.
    measured: ClassVar[str] = "power spectrum"
    variable: ClassVar[str] = "k"
    # The options that only the other likelihood has.
    foreign_names: ClassVar[Collection[str]] = (
        "s_edges",
        "s_range",
        "area_factor",
        "covariance_k_max",
        "covariance_s_edges",
    )

    data: Any = None
    k_edges: Sequence[float] | None = None
    rebin: int = 1
    mu_edges: Sequence[float] | None = None
    data_ells: Sequence[int] | None = None
    data_columns: Sequence[str] | None = None
    subtract_shot_noise: bool | None = None
    k_range: Mapping[int, Sequence[float]] | Sequence[float] | None = None
    z: float | None = None

    window: Any = None
    window_matrix: Any = None
    normalisation: float | None = None
    shot_noise: float | None = None
    rescaled: bool | float | None = None
    volume: float | None = None
    approximate_window: bool = False

    model: str = "kaiser"
    model_options: Mapping[str, Any] | None = None
    ell_max: int | None = None
    fit: str = "template"
    template: Any = None
    fiducial_omega_m: float | None = None
    marginalise: bool | Sequence[str] | Mapping[str, Any] | None = False
    draw_marginalised: bool = False
    prefix: str = ""
    template_prefix: str = ""

    covariance: Any = "analytic"
    equations: str | None = None
    update_every: int = 100
    max_refreshes: int | None = None
    initial_power: Any = None
    connected: Any = None
    scale_connected: bool = False
    shot_noise_from: str | float = "galaxies"
    normalisation_from: str | float | None = None
    trispectrum: bool | str = False
    covariance_ells: Sequence[int] | None = None
    covariance_k_edges: Sequence[float] | None = None
    n_mocks: int | None = None
    correction: str | None = None

    cache: Any = True
    blas_threads: int | None = 1

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls)]

    @classmethod
    def from_mapping(cls, given: Mapping[str, Any]) -> Self:
        for name in given:
            if name not in cls.names():
                raise cls.no_such_option(name)
        return cls(**given)

    @classmethod
    def other_name_for(cls, name: str) -> str | None:
        """Our option for what other likelihoods call `name`, if they call it something else."""
        word = re.sub(r"[^a-z0-9]", "", str(name).lower())
        letters = "k" if cls.variable == "k" else "ksr"
        is_cut = re.fullmatch(rf"[{letters}](min|max|lim|range|cut)", word)
        own = f"{cls.variable}_range" if is_cut else _OTHER_NAMES.get(word)
        return None if own == name else own

    @classmethod
    def no_such_option(cls, name: str) -> InputError:
        """The error for a name that is not an option, with the one that was probably meant."""
        close = difflib.get_close_matches(str(name), cls.names(), n=1)
        meant = cls.other_name_for(name) or next(iter(close), None)
        hint = f" Did you mean `{meant}`?" if meant else ""
        if meant == f"{cls.variable}_range":
            hint += f" It takes [{cls.variable}_min, {cls.variable}_max]."
        if name in ("s_range", "s_edges"):
            hint += " For a correlation function, use covdisc_like.CorrelationFunction."
        return InputError(f"There is no option `{name}`.{hint}")

    def default_priors(self, priors: Mapping[str, Parameter]) -> Mapping[str, Parameter]:
        """What a sampler starts from, given the model's own `priors` by sampler name."""
        return priors

    def read_sample(self) -> Sample:
        return read_sample(
            k_range=self.k_range,
            subtract_shot_noise=self.subtract_shot_noise,
            normalisation=self.normalisation,
            rescaled=self.rescaled,
            **self._sample_arguments(),
        )

    def bins(self, name: str) -> Bins | None:
        """The bins that one of the `edges_options` states."""
        numbers = getattr(self, name)
        with naming(f"`{name}`"):
            return None if numbers is None else Bins.parse(numbers)

    @property
    def model_class(self) -> type[Model] | None:
        """None for an external model."""
        try:
            return None if self.model == "external" else model_class(self.model)
        except InputError as error:
            raise InputError(f"`model`: {error} Or use `external`.") from None

    @property
    def edges_options(self) -> tuple[str, str]:
        """The names of the options that state the bins of the data and of a covariance file."""
        return f"{self.variable}_edges", f"covariance_{self.variable}_edges"

    @property
    def wedge_ell_max(self) -> int:
        """The default `ell_max` for wedges."""
        return WEDGE_ELL_MAX

    @property
    def is_analytic(self) -> bool:
        return isinstance(self.covariance, str) and self.covariance in ANALYTIC_COVARIANCES

    @property
    def has_analytic_connected(self) -> bool:
        return split_connected(self.connected)[0]

    @property
    def stored_connected(self) -> Any:
        """The file that `connected` names, or None."""
        return split_connected(self.connected)[1]

    def __post_init__(self) -> None:
        self._accept_spellings()
        self._check_values()
        self._check_combinations()

    def _sample_arguments(self) -> dict[str, Any]:
        """Those that `read_sample` and `read_xi_sample` share."""
        return {
            "data": self.data,
            "window": self.window,
            "bins": self.bins(self.edges_options[0]),
            "rebin": self.rebin,
            "ells": self.data_ells,
            "mu_edges": self.mu_edges,
            "names": self.data_columns,
            "shot_noise": self.shot_noise,
            "volume": self.volume,
            "approximate_window": self.approximate_window,
            "one_shape": self.covariance == "one-shape",
            "equations": self.equations,
            "cache": self.cache,
        }

    def _accept_spellings(self) -> None:
        """Numbers, true and false may be in quotes, and a choice may be in capitals."""
        plain = (*_POSITIVE, *_NOT_NEGATIVE, *_INTEGERS, *_OPTIONAL_INTEGERS, *_SWITCHES)
        lists = (*_NUMBER_LISTS, *self.edges_options)
        for name in (*plain, *lists, "subtract_shot_noise", "rescaled", "trispectrum"):
            object.__setattr__(self, name, unquoted(getattr(self, name)))
        keywords = {**_CHOICES, "covariance": ANALYTIC_COVARIANCES, "model": ("external",)}
        for name, choices in keywords.items():
            value = getattr(self, name)
            is_file = name == "covariance" and os.path.exists(str(value))  # noqa: PTH110
            if isinstance(value, str) and value.lower() in choices and not is_file:
                object.__setattr__(self, name, value.lower())

    def _check_values(self) -> None:
        for name, choices in _CHOICES.items():
            listed = ", ".join(choice for choice in choices if choice)
            self._require(name, getattr(self, name) in choices, f"one of {listed}")
        for name in _POSITIVE + _NOT_NEGATIVE:
            value = getattr(self, name)
            allow_zero = name in _NOT_NEGATIVE
            valid = value is None or (
                is_number(value) and (value >= 0 if allow_zero else value > 0)
            )
            self._require(name, valid, "a number, 0 or more" if allow_zero else "a positive number")
        for name, least in (_INTEGERS | _OPTIONAL_INTEGERS).items():
            value = getattr(self, name)
            if value is not None or name in _INTEGERS:
                valid = is_number(value) and value == int(value) and value >= least
                self._require(name, valid, f"a whole number, {least} or more")
                object.__setattr__(self, name, int(value))
        for name in _SWITCHES:
            self._require(name, isinstance(getattr(self, name), bool), "true or false")
        self._check_lists()
        subtract, settings = self.subtract_shot_noise, self.model_options
        self._require("subtract_shot_noise", isinstance(subtract, bool | None), "true or false")
        factor = self.rescaled
        valid = isinstance(factor, bool | None) or (is_number(factor) and factor > 0)
        self._require("rescaled", valid, "true, false or a positive factor")
        valid = isinstance(self.trispectrum, bool) or self.trispectrum == "damped"
        self._require("trispectrum", valid, "true, false or damped")
        self._require("model_options", isinstance(settings, Mapping | None), "a mapping")
        for name in ("prefix", "template_prefix"):
            value = getattr(self, name)
            valid = isinstance(value, str) and re.fullmatch(r"([A-Za-z]\w*)?", value) is not None
            self._require(name, valid, "a letter followed by letters, digits and underscores")
        self._require("model", isinstance(self.model, str), "the name of a model")
        self._require(
            "cache", isinstance(self.cache, bool | str | os.PathLike), "a folder or false"
        )
        self._require(
            "covariance",
            isinstance(self.covariance, str | os.PathLike),
            f"one of {', '.join(ANALYTIC_COVARIANCES)}, or a file",
        )

    def _check_lists(self) -> None:
        for name in (*_NUMBER_LISTS, *self.edges_options, "data_columns"):
            value = getattr(self, name)
            self._require(name, value is None or np.ndim(np.array(value, object)) == 1, "a list")
        if self.data_ells is not None:
            valid = all(is_number(ell) and ell % 1 == 0 for ell in self.data_ells)
            self._require("data_ells", valid, "a list of multipoles, such as [0, 2, 4]")
        if self.data_columns is not None:
            valid = all(isinstance(column, str) for column in self.data_columns)
            self._require("data_columns", valid, "a list of names, such as [k, P0, P2]")

    def _check_combinations(self) -> None:
        if self.data is None:
            raise InputError(f"Set `data` to the file of the measured {self.measured}.")
        if self.z is None and self.model != "external":
            raise InputError("Set `z` to the effective redshift of the sample.")
        if self.fit == "direct":
            if self.model == "external":
                raise InputError(
                    "`model: external` brings its own cosmology: remove `fit: direct`."
                )
            if not self.z or self.fiducial_omega_m is None or self.fiducial_omega_m > 1:
                raise InputError(
                    "`fit: direct` needs z > 0 and `fiducial_omega_m`, the Omega_m (at most 1) "
                    "with which the measurement turned redshifts into distances."
                )
        has_template = self.model != "external" or "b1" in (self.model_options or {})
        if self.template is not None and (self.fit == "direct" or not has_template):
            raise InputError("`template` is used only in a template fit of a built-in model.")
        if self.is_analytic and (self.n_mocks or self.correction):
            raise InputError(
                "`n_mocks` and `correction` are for a covariance file made from mocks. An "
                "analytic covariance has no sampling noise to correct."
            )
        edges = self.edges_options[1]
        if self.is_analytic and not (self.covariance_ells is getattr(self, edges) is None):
            raise InputError(f"`covariance_ells` and `{edges}` describe a covariance file.")
        if self.correction and not self.n_mocks:
            raise InputError(f"`correction: {self.correction}` needs `n_mocks`.")
        if self.correction == "sellentin-heavens" and self.marginalise:
            raise InputError(
                "`marginalise` needs a Gaussian likelihood, which Sellentin-Heavens is not. Use "
                "`correction: hartlap`, or sample those parameters."
            )
        if self.initial_power is not None and not self.is_analytic:
            raise InputError("`initial_power` has no effect on a covariance file. Remove one.")
        self._check_connected()
        if self.draw_marginalised and not self.marginalise:
            raise InputError("`draw_marginalised` needs `marginalise`.")

    def _check_connected(self) -> None:
        if self.scale_connected and (self.stored_connected is None or not self.is_analytic):
            raise InputError(
                "`scale_connected` needs `connected` to name a file, and an analytic covariance."
            )
        conventions = EstimatorConventions(self.shot_noise_from, self.normalisation_from)
        if not split_connected(self.connected)[0]:
            if self.trispectrum or conventions != EstimatorConventions():
                raise InputError(
                    "`shot_noise_from`, `normalisation_from` and `trispectrum` need "
                    "`connected: analytic`."
                )
        elif not self.is_analytic:
            raise InputError(
                "`connected: analytic` goes with an analytic covariance. A matrix from mocks holds "
                "the connected part already, so remove it."
            )
        elif self.z is None:
            raise InputError("`connected: analytic` needs `z`, for the linear spectrum.")

    def _require(self, name: str, valid: bool, expected: str) -> None:
        if not valid:
            raise InputError(f"`{name}` must be {expected}, but is {getattr(self, name)!r}.")


def split_connected(option: Any) -> tuple[bool, Any]:
    """Whether the option `connected` asks for the analytic part, and the file that it names."""
    entries = option if isinstance(option, list | tuple) else [] if option is None else [option]
    files = [entry for entry in entries if entry != ANALYTIC]
    if len(files) > 1:
        raise InputError(f"`connected` takes analytic, a file, or both; but is {option!r}.")
    return len(files) < len(entries), files[0] if files else None
