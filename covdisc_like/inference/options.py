"""The likelihood's options, checked once. The YAML files in samplers/ explain each."""

import difflib
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Annotated, Any, ClassVar, Self

from covdisc_like import typed
from covdisc_like.connected.conventions import TRISPECTRUM_CHOICES, EstimatorConventions
from covdisc_like.errors import InputError
from covdisc_like.io.files import naming
from covdisc_like.io.in_memory import is_array
from covdisc_like.models.base import Model
from covdisc_like.models.registry import model_class
from covdisc_like.numerics.bins import Bins
from covdisc_like.sample.reading import read_sample, read_xi_sample
from covdisc_like.sample.sample import Sample
from covdisc_like.typed import Numbers, Positive, Switch, at_least, instance_of, one_of, whole

ANALYTIC_COVARIANCES = ("analytic", "diagonal", "one-shape")
# What other likelihoods call our options, without case or punctuation.
_OTHER_NAMES = {
    **dict.fromkeys(("redshift", "zeff"), "z"),
    **dict.fromkeys(("ells", "multipoles"), "data_ells"),
    **dict.fromkeys(("cov", "covmat"), "covariance"),
    "lmax": "ell_max",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Options:
    """Those of both likelihoods, as the power spectrum's takes them.

    A `Rule` checks an option's value. Null passes where it is the default, and for `blas_threads`.
    """

    # What the data are, and what their bins are in.
    measured: ClassVar[str] = "power spectrum"
    variable: ClassVar[str] = "k"
    is_xi: ClassVar[bool] = False
    # The options that only the other likelihood has, each with a hint.
    foreign: ClassVar[Mapping[str, str]] = dict.fromkeys(
        ("s_edges", "s_range", "area_factor", "covariance_k_max", "covariance_s_edges"),
        "for a correlation function, use covdisc_like.CorrelationFunction or XiLikelihood",
    )

    data: Any = None
    k_edges: Numbers = None
    s_edges: Numbers = None
    rebin: Annotated[int, whole(1)] = 1
    mu_edges: Numbers = None
    data_ells: Annotated[Any, typed.MULTIPOLES] = None
    data_columns: Annotated[Any, typed.NAMES] = None
    subtract_shot_noise: Switch = None
    k_range: Any = None
    s_range: Any = None
    z: Annotated[float | None, at_least(0)] = None

    window: Any = None
    window_matrix: Any = None
    area_factor: Positive = 1.0
    normalisation: Positive = None
    shot_noise: Annotated[float | None, at_least(0)] = None
    rescaled: Annotated[bool | float | None, typed.FACTOR] = None
    volume: Positive = None
    approximate_window: Switch = False

    model: Annotated[str, instance_of(str, "the name of a model")] = "kaiser"
    model_options: Annotated[Any, instance_of(Mapping, "a mapping")] = None
    ell_max: Annotated[int | None, whole(0)] = None
    fit: Annotated[str, one_of("template", "direct")] = "template"
    template: Any = None
    fiducial_omega_m: Positive = None
    marginalise: Any = False
    draw_marginalised: Switch = False
    prefix: Annotated[str, typed.PREFIX] = ""
    template_prefix: Annotated[str, typed.PREFIX] = ""

    covariance: Any = "analytic"
    equations: Annotated[str | None, one_of("paper")] = None
    covariance_k_max: Annotated[float | None, at_least(0.05, "a wavenumber")] = None
    update_every: Annotated[int, whole(0)] = 100
    max_refreshes: Annotated[int | None, whole(0)] = None
    initial_power: Any = None
    connected: Any = None
    scale_connected: Switch = False
    shot_noise_from: str | float = "galaxies"
    normalisation_from: str | float | None = None
    trispectrum: Annotated[bool | str, one_of(*TRISPECTRUM_CHOICES)] = False
    covariance_ells: Numbers = None
    covariance_k_edges: Numbers = None
    covariance_s_edges: Numbers = None
    n_mocks: Annotated[int | None, whole(2)] = None
    correction: Annotated[str | None, one_of("hartlap", "sellentin-heavens")] = None

    cache: Annotated[Any, instance_of(bool | str | os.PathLike, "a folder or false")] = True
    blas_threads: Annotated[int | None, whole(1)] = 1

    @classmethod
    def names(cls) -> list[str]:
        return [field.name for field in fields(cls) if field.name not in cls.foreign]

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
        letters = "ksr" if cls.is_xi else "k"
        is_cut = re.fullmatch(rf"[{letters}](min|max|lim|range|cut)", word)
        own = f"{cls.variable}_range" if is_cut else _OTHER_NAMES.get(word)
        return None if own == name else own

    @classmethod
    def no_such_option(cls, name: str) -> InputError:
        """The error for a name that is not an option, with the one that was probably meant."""
        if name in cls.foreign:
            return InputError(f"A {cls.measured} has no option `{name}`: {cls.foreign[name]}.")
        close = difflib.get_close_matches(str(name), cls.names(), n=1)
        meant = cls.other_name_for(name) or next(iter(close), None)
        hint = f" Did you mean `{meant}`?" if meant else ""
        if meant == f"{cls.variable}_range":
            hint += f" It takes [{cls.variable}_min, {cls.variable}_max]."
        return InputError(f"There is no option `{name}`.{hint}")

    def read_sample(self) -> Sample:
        """All that is known of the measurement."""
        data_edges, matrix_edges = self.edges_options
        sample = self._read_data(
            data=self.data,
            window=self.window,
            bins=self.bins(data_edges),
            rebin=self.rebin,
            ells=self.data_ells,
            mu_edges=self.mu_edges,
            names=self.data_columns,
            shot_noise=self.shot_noise,
            volume=self.volume,
            approximate_window=self.approximate_window,
            one_shape=self.is_analytic and self.covariance == "one-shape",
            equations=self.equations,
            cache=self.cache,
        )
        if self.is_analytic:
            return sample
        from covdisc_like.sample.matrix_file import read_matrix_file  # slow to import

        file = read_matrix_file(
            self.covariance,
            ells=self.covariance_ells,
            bins=self.bins(matrix_edges),
            options=("covariance_ells", matrix_edges),
            what=f"`covariance` (one of {', '.join(ANALYTIC_COVARIANCES)}, or a file)",
        )
        file = replace(file, n_mocks=self.n_mocks, correction=self.correction)
        return replace(sample, given_covariance=file)

    def bins(self, name: str) -> Bins | None:
        """The bins that one of the `edges_options` states."""
        numbers = getattr(self, name)
        with naming(f"`{name}`"):
            return None if numbers is None else Bins.parse(numbers)

    @property
    def model_class(self) -> type[Model]:
        with naming("`model`"):
            return model_class(self.model)

    @property
    def edges_options(self) -> tuple[str, str]:
        """The names of the options that state the bins of the data and of a covariance file."""
        return f"{self.variable}_edges", f"covariance_{self.variable}_edges"

    @property
    def conventions(self) -> EstimatorConventions | None:
        """None if they are left at their defaults."""
        given = EstimatorConventions(self.shot_noise_from, self.normalisation_from)
        return None if given == EstimatorConventions() else given

    @property
    def is_analytic(self) -> bool:
        return isinstance(self.covariance, str) and self.covariance in ANALYTIC_COVARIANCES

    @property
    def has_analytic_connected(self) -> bool:
        return split_connected(self.connected)[0]

    @property
    def stored_connected(self) -> Any:
        """The file or the value that `connected` holds, or None."""
        return split_connected(self.connected)[1]

    def __post_init__(self) -> None:
        for field in fields(self):
            value = getattr(self, field.name)
            is_left_out = value is None and (field.default is None or field.name == "blas_threads")
            for rule in () if is_left_out else getattr(field.type, "__metadata__", ()):
                object.__setattr__(self, field.name, rule.checked(field.name, value))
        for name, words in (("covariance", ANALYTIC_COVARIANCES), ("model", ("external",))):
            value = getattr(self, name)  # a word may be in capitals, unless it is a file's name
            if isinstance(value, str) and value.lower() in words and not os.path.isfile(value):  # noqa: PTH113
                object.__setattr__(self, name, value.lower())
        self._check_combinations()

    def _read_data(self, **shared: Any) -> Sample:
        names = ("k_range", "subtract_shot_noise", "normalisation", "rescaled", "window_matrix")
        return read_sample(**shared, **{name: getattr(self, name) for name in names})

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
        stored = self.stored_connected
        if self.scale_connected and (stored is None or is_array(stored) or not self.is_analytic):
            raise InputError(
                "`scale_connected` needs `connected` to name a file, and an analytic covariance."
            )
        conventions = self.conventions
        if not self.has_analytic_connected:
            if self.trispectrum or conventions:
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


class XiOptions(Options):
    """The same options, as the correlation function's likelihood takes them."""

    measured, variable, is_xi = "correlation function", "s", True
    foreign: ClassVar[Mapping[str, str]] = {
        **{
            name: f"use `{name.replace('k_', 's_')}`"
            for name in ("k_range", "k_edges", "covariance_k_edges")
        },
        **dict.fromkeys(
            ("window_matrix", "normalisation", "rescaled"),
            "the Landy-Szalay ratio divides out the window and its normalisation",
        ),
        **dict.fromkeys(
            ("shot_noise_from", "normalisation_from", "trispectrum"),
            "its connected part has the conventions of pair counts",
        ),
        "subtract_shot_noise": "pair counts hold no shot noise",
        "scale_connected": "it does not measure the monopole of the power at high k",
    }

    def _read_data(self, **shared: Any) -> Sample:
        return read_xi_sample(**shared, s_range=self.s_range, area_factor=self.area_factor)

    def _check_connected(self) -> None:
        super()._check_connected()
        is_set = self.area_factor != 1 or self.covariance_k_max or self.connected is not None
        if is_set and not self.is_analytic:
            raise InputError(
                "`area_factor`, `covariance_k_max` and `connected` go with an analytic covariance."
            )
        if self.has_analytic_connected and self.stored_connected is not None:
            raise InputError("For a correlation function, `connected` is analytic or a file.")
        if self.connected is not None and self.window is None:
            raise InputError("The `connected` part of a correlation function needs a `window`.")


def split_connected(option: Any) -> tuple[bool, Any]:
    """Whether the option `connected` asks for the analytic part, and what else it holds."""
    is_several = isinstance(option, list | tuple) and not is_array(option)
    entries = option if is_several else [] if option is None else [option]
    others = [entry for entry in entries if not (isinstance(entry, str) and entry == "analytic")]
    if len(others) > 1:
        raise InputError(f"`connected` takes analytic, a file, or both; but is {option!r}.")
    return len(others) < len(entries), others[0] if others else None
