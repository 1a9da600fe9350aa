"""The Cobaya likelihood."""

from collections.abc import Mapping
from contextlib import suppress
from importlib.metadata import version
from typing import Any, ClassVar

from cobaya.likelihood import Likelihood
from cobaya.log import LoggedError
from cobaya.theory import Theory
from cobaya.typing import empty_dict

from covdisc_like.errors import InputError
from covdisc_like.inference.likelihood import Evaluation, SampleLikelihood
from covdisc_like.inference.options import Options
from covdisc_like.inference.parameters import ParameterSet
from covdisc_like.models.base import Parameter
from covdisc_like.numerics.arrays import Array
from covdisc_like.samplers import cobaya_driver
from covdisc_like.samplers.cobaya_theory import CosmologyStage
from covdisc_like.samplers.files import with_located_files

# The options that decide which parameters there are.
_PARAMETER_OPTIONS = ("model", "model_options", "fit", "marginalise", "prefix", "template_prefix")


class PowerMultipoles(Likelihood):
    """Galaxy power spectrum multipoles under the analytic disconnected covariance of Li et al.
    (2019), recomputed from the model as the chain runs."""

    _at_resume_prefer_new: ClassVar[list[str]] = ["version", "cache", "blas_threads"]

    @classmethod
    def get_modified_defaults(
        cls, defaults: dict[str, Any], input_options: Mapping[str, Any] = empty_dict
    ) -> dict[str, Any]:
        """Add the chosen model's parameters, under this sample's prefix."""
        if isinstance(input_options, dict):
            # In place, so that the chain's record holds names that work from any directory.
            with suppress(InputError):
                input_options.update(
                    with_located_files(input_options, cobaya_driver.input_folder())
                )
        chosen = {**defaults, **input_options}
        model_choice = {name: chosen[name] for name in _PARAMETER_OPTIONS}
        # The other options are checked when the likelihood is built; these stand in for them.
        parameters = ParameterSet(Options(data="", z=1.0, fiducial_omega_m=1.0, **model_choice))
        inputs = {name: _cobaya_parameter(p) for name, p in parameters.defaults.items()}
        outputs = {n: {"derived": True, "latex": label} for n, label in parameters.derived.items()}
        return {**defaults, "params": {**inputs, **outputs, **(defaults.get("params") or {})}}

    def initialize(self) -> None:
        try:
            given = {name: getattr(self, name) for name in Options.names()}
            options = Options(**with_located_files(given, cobaya_driver.input_folder()))
            self.core = SampleLikelihood(options, external=self._from_theory, log=self.log)
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None
        self._tables_name = f"{self.get_name()}_tables" if options.fit == "direct" else None
        self._driver: Any = None
        self._pure = False
        self._refreshes = 0

    def get_version(self) -> str:
        return version("covdisc-like")

    def get_helper_theories(self) -> dict[str, Theory]:
        """A direct fit's loop integrals are a component of their own, so that Cobaya times them
        with the cosmology and not with the nuisance parameters."""
        if self._tables_name is None:
            return {}
        if cobaya_driver.lacks_theory_block():  # Cobaya itself would fail obscurely
            raise LoggedError(self.log, "`fit: direct` needs a `theory` block: add camb or classy.")
        return {
            self._tables_name: CosmologyStage(self.core, self._tables_name, self.timer is not None)
        }

    def get_requirements(self) -> dict[str, Any]:
        core = self.core
        requirements: dict[str, Any] = {
            name: None for name in core.parameters.names if name not in core.parameters.optional
        }
        if self._tables_name:
            requirements[self._tables_name] = None
        if core.parameters.model is None and core.parameters.function is None:
            sample = core.sample
            request = {"z": core.options.z, "k": sample.k.tolist(), "ells": sample.power_ells}
            requirements["power_multipoles"] = request
        return requirements

    def get_can_support_params(self) -> list[str]:
        return list(self.core.parameters.names)

    def get_can_provide_params(self) -> list[str]:
        return list(self.core.parameters.derived)

    def initialize_with_provider(self, provider: Any) -> None:
        super().initialize_with_provider(provider)
        own = self.core.options
        for other in provider.model.likelihood.values():
            if other is self:
                break
            shared = isinstance(other, PowerMultipoles) and own.template_prefix + "fsigma8" in (
                other.core.parameters.names.keys() & self.core.parameters.names
            )
            if shared and other.core.options.z != own.z:
                self.log.warning(
                    f"This sample shares fsigma8 and the alphas with {other.get_name()}, which is "
                    "at another redshift. To give it its own, set `template_prefix`."
                )

    def logp(self, _derived: dict[str, float] | None = None, **params: float) -> float:
        core = self.core
        if self._driver_may_be_new:
            self._follow_driver()
        slow = self.provider.get_result(self._tables_name) if self._tables_name else None
        try:
            self.latest: Evaluation = core.evaluate(params, slow, pure=self._pure)
        except InputError as error:
            raise LoggedError(self.log, "%s", error) from None
        if core.refresher is not None and core.refresher.refreshes != self._refreshes:
            self._refreshes = core.refresher.refreshes
            self._states.clear()  # they hold values under the old covariance
        if _derived is not None:
            _derived.update(core.derived(self.latest))
        return self.latest.loglike

    def close(self, *args: Any) -> None:
        self.core.report()

    def set_cache_size(self, n: int) -> None:
        """Cobaya calls this for a new likelihood, and again for each sampler that takes it up."""
        super().set_cache_size(n)
        self._driver_may_be_new = True

    def _follow_driver(self) -> None:
        """Only a Metropolis chain can live with refreshes; other drivers need a pure function."""
        self._driver_may_be_new = False
        driver, refresher = cobaya_driver.current_driver(), self.core.refresher
        if refresher is None or driver is self._driver:
            return
        was_pure, self._driver = self._pure, driver
        self._pure = driver is not None and not cobaya_driver.is_chain(driver)
        if self._pure:
            self.mpi_info(
                "Refreshes are for mcmc only: here the covariance is recomputed at every point, as "
                "with `update_every: 1`."
            )
        elif driver is not None and (was_pure or cobaya_driver.is_resumed(driver)):
            refresher.resume(cobaya_driver.remembered_loglike(driver, self.get_name()))

    def _from_theory(self, k: Array, ells: tuple[int, ...]) -> Array:
        return self.provider.get_power_multipoles(z=self.core.options.z, k=k, ells=ells)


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
