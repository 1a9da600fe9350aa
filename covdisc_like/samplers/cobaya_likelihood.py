"""The two likelihoods as Cobaya components."""

from collections.abc import Collection, Mapping
from contextlib import suppress
from logging import Logger
from math import isnan
from typing import Any, ClassVar

from cobaya.component import ComponentNotFoundError
from cobaya.likelihood import Likelihood
from cobaya.log import LoggedError
from cobaya.theory import Theory
from cobaya.typing import empty_dict

from covdisc_like import __version__
from covdisc_like.errors import InputError
from covdisc_like.inference.likelihood import Evaluation, SampleLikelihood
from covdisc_like.inference.options import Options, XiOptions
from covdisc_like.inference.parameters import ParameterSet
from covdisc_like.inference.refresh import NO_CHAIN_NOTICE
from covdisc_like.models.base import Parameter
from covdisc_like.numerics.arrays import Array
from covdisc_like.samplers import cobaya_driver, cobaya_names
from covdisc_like.samplers.cobaya_theory import CosmologyStage
from covdisc_like.samplers.files import located_options, with_located_files
from covdisc_like.samplers.neighbours import clashes

# The options that decide which parameters there are.
_PARAMETER_OPTIONS = ("model", "model_options", "fit", "marginalise", "prefix", "template_prefix")


class LikelihoodError(LoggedError):
    """Stops Cobaya, which then prints it. A plain LoggedError would also print itself."""

    def __init__(self, log: Logger, cause: InputError | str) -> None:
        super().__init__(log, "%s: %s", log.name, cause, level="debug")


class ClusteringLikelihood(Likelihood):
    """What the two likelihoods share. Each has its own options, in the YAML file of its name."""

    # Private, because Cobaya takes any public attribute of the class for an option.
    _options_class: ClassVar[type[Options]]
    _at_resume_prefer_new: ClassVar[list[str]] = ["version", "cache", "blas_threads"]

    @classmethod
    def get_modified_defaults(
        cls, defaults: dict[str, Any], input_options: Mapping[str, Any] = empty_dict
    ) -> dict[str, Any]:
        """Add the chosen model's parameters, under this sample's prefix."""
        if isinstance(input_options, dict):
            # In place, so that the chain's record holds names that work from any directory.
            with suppress(InputError):
                input_options.update(with_located_files(input_options, cobaya_driver.input_file()))
        own, chosen = cls._options_class, {**defaults, **input_options}
        try:
            cobaya_names.check_prefixes(cobaya_driver.likelihood_block())
            for name in input_options:
                # Cobaya guesses by spelling alone.
                if name not in defaults and (name in own.foreign or own.other_name_for(name)):
                    raise own.no_such_option(name)
            model_choice = {name: chosen[name] for name in _PARAMETER_OPTIONS}
            # The other options are checked when the likelihood is built; these stand in for them.
            parameters = ParameterSet(own(data="", z=1.0, fiducial_omega_m=1.0, **model_choice))
        except InputError as error:
            # The one kind of error that Cobaya passes on from here, and does not wrap and repeat.
            raise ComponentNotFoundError(cls.__name__, "%s", error, level="debug") from None
        inputs = {
            n: _cobaya_parameter(p) for n, p in parameters.priors.items() if not isnan(p.value)
        }
        outputs = {n: {"derived": True, "latex": p.latex} for n, p in parameters.derived.items()}
        return {**defaults, "params": {**inputs, **outputs, **(defaults.get("params") or {})}}

    def initialize(self) -> None:
        self._build(given=())
        self._tables_name = (
            f"{self.get_name()}_tables" if self.core.options.fit == "direct" else None
        )
        self._can_refresh = self.core.refresher is not None
        self._chain: Any = None  # the last one that called
        self._caller: Any = self  # a chain, or None for any other; nobody has called yet
        self._chain_is_calling = self._has_told_of_no_chain = False
        self._refreshes = 0

    def expect_no_chain(self) -> None:
        """For a caller that knows it is none, so that the call stack need not be read."""
        self._can_refresh = False

    def _build(self, given: Collection[str]) -> None:
        try:
            values = {name: getattr(self, name) for name in self._options_class.names()}
            options = located_options(values, cobaya_driver.input_file(), self._options_class)
            self.core = SampleLikelihood(
                options, external=self._from_theory, given=given, log=self.log
            )
        except InputError as error:
            raise LikelihoodError(self.log, error) from None

    def get_version(self) -> str:
        return __version__

    def get_helper_theories(self) -> dict[str, Theory]:
        """A direct fit's loop integrals are a component of their own, so that Cobaya times them
        with the cosmology and not with the nuisance parameters."""
        if self._tables_name is None:
            return {}
        if cobaya_driver.theory_block() == {}:  # Cobaya itself would fail obscurely
            raise LikelihoodError(
                self.log, "`fit: direct` needs a `theory` block: add camb or classy."
            )
        stage = CosmologyStage(self.core, self._tables_name, self.timer is not None)
        return {self._tables_name: stage}

    def get_requirements(self) -> dict[str, Any]:
        core = self.core
        requirements: dict[str, Any] = dict.fromkeys(core.parameters.priors)
        if self._tables_name:
            requirements[self._tables_name] = None
        if core.block.needs_supplier:
            response = core.response
            request = {"z": core.options.z, "k": response.k.tolist(), "ells": response.ells}
            requirements["power_multipoles"] = request
        return requirements

    def get_can_support_params(self) -> list[str]:
        return [*self.core.parameters.names, *self.core.parameters.marginalised]

    def get_can_provide_params(self) -> list[str]:
        return list(self.core.parameters.derived)

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        model, constants = provider.model, provider.model.parameterization.constant_params()
        # `post` turns the derived parameters that it will not renew into constants, of value NaN.
        stale = [name for name in self.core.parameters.derived if isnan(constants.get(name, 0))]
        if stale:
            self.mpi_warning("%s", cobaya_names.post_recipe(self.get_name(), stale))
        # A linear parameter that the input fixes or samples is not integrated out after all.
        if given := self.core.parameters.marginalised.keys() & set(self.input_params) - set(stale):
            self._build(given)
            for stage in self._helpers.values():
                stage.core = self.core
        try:
            cobaya_names.check_products(model, self.core.parameters.names)
        except InputError as error:
            raise LikelihoodError(self.log, error) from None
        if " " in self.get_name():
            self.mpi_warning(
                "Cobaya cannot resume a chain whose likelihood has a space in its name."
            )
        for other in model.likelihood.values():
            if other is self:
                break
            if isinstance(other, ClusteringLikelihood):
                for warning in clashes(self.core, other.core, other.get_name()):
                    self.mpi_warning("%s", warning)

    def check_cache_and_compute(self, *args: Any, **kwargs: Any) -> bool:
        """Only a Metropolis chain can live with refreshes; other callers need a pure function."""
        if not self._can_refresh or self.core.held is not None:
            return super().check_cache_and_compute(*args, **kwargs)
        chain = self._chain_finder.calling_chain()
        if chain is not self._caller:
            self._change_caller(chain)
        self._chain_is_calling = chain is not None
        try:
            return super().check_cache_and_compute(*args, **kwargs)
        finally:
            self._chain_is_calling = False

    def _change_caller(self, chain: Any) -> None:
        """Forget Cobaya's cached values, which are under the last caller's covariance."""
        self._caller = chain
        self._states.clear()
        if chain is None and not self._has_told_of_no_chain:
            self._has_told_of_no_chain = True
            self.mpi_info(NO_CHAIN_NOTICE)
        elif chain is not None and chain is not self._chain:
            self._chain = chain
            if self.core.refresher and cobaya_driver.is_resumed(chain):
                self.core.refresher.resume(cobaya_driver.remembered_loglike(chain, self.get_name()))

    def logp(self, _derived: dict[str, float] | None = None, **params: float) -> float:
        core, slow = self.core, self._tables_name and self.slow_state()
        try:
            self.latest: Evaluation = core.evaluate(params, slow, pure=not self._chain_is_calling)
        except InputError as error:
            raise LikelihoodError(self.log, error) from None
        if core.refresher is not None and core.refresher.refreshes != self._refreshes:
            self._refreshes = core.refresher.refreshes
            self._states.clear()  # they hold values under the old covariance
        if _derived is not None:
            _derived.update(core.derived(self.latest))
        return self.latest.loglike

    def slow_state(self) -> Any:
        """What the cosmology gives a direct fit at the current point."""
        return self.provider.get_result(self._tables_name) if self._tables_name else None

    def close(self, *args: Any) -> None:
        self.core.report()

    def set_cache_size(self, n: int) -> None:
        """Cobaya calls this for a new likelihood, and again for each sampler that takes it up."""
        super().set_cache_size(n)
        self._chain_finder = cobaya_driver.ChainFinder()

    def _from_theory(self, k: Array, ells: tuple[int, ...]) -> Array:
        return self.provider.get_power_multipoles(z=self.core.options.z, k=k, ells=ells)


class PowerMultipoles(ClusteringLikelihood):
    """Galaxy power spectrum multipoles under the analytic disconnected covariance of Li et al.
    (2019), recomputed from the model as the chain runs."""

    _options_class = Options


class CorrelationFunction(ClusteringLikelihood):
    """Galaxy correlation function multipoles or wedges under the analytic disconnected covariance
    of Li et al. (2019), recomputed from the model as the chain runs."""

    _options_class = XiOptions


def _cobaya_parameter(parameter: Parameter) -> dict[str, Any]:
    if parameter.gaussian:
        prior = {"dist": "norm", "loc": parameter.gaussian[0], "scale": parameter.gaussian[1]}
    elif parameter.uniform:
        prior = {"min": parameter.uniform[0], "max": parameter.uniform[1]}
    else:
        return {"value": parameter.value, "latex": parameter.latex}
    return {
        "prior": prior,
        "ref": {"dist": "norm", "loc": parameter.value, "scale": parameter.step},
        "proposal": parameter.step / 2,
        "latex": parameter.latex,
    }
