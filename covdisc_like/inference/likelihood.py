"""The likelihood of one sample, free of any sampler."""

import logging
from collections.abc import Callable, Mapping
from math import inf, isfinite, log1p
from typing import Any, ClassVar, NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsv

from covdisc_like.errors import InputError
from covdisc_like.inference.analytic import AnalyticCovariance, AnalyticPowerCovariance
from covdisc_like.inference.cosmology import Cosmology
from covdisc_like.inference.gaussian import Comparison, Gaussian
from covdisc_like.inference.options import Options
from covdisc_like.inference.parameters import ParameterSet
from covdisc_like.inference.refresh import Refresher
from covdisc_like.inference.response import Response
from covdisc_like.inference.theory import (
    CosmologyState,
    ExternalPower,
    LinearTheory,
    ModelPower,
    SlowState,
    k_limit,
    shared_tables,
)
from covdisc_like.inference.threads import limit_blas_threads
from covdisc_like.models.linear import LinearPower, sharing_loops
from covdisc_like.numerics.arrays import Array

# With marginalised parameters, the exact mode alternates between their best fit and its covariance.
_EXACT_PASSES = 2


class Evaluation(NamedTuple):
    """The likelihood at one point. `gaussian` is the covariance that it was evaluated under.

    `theory` is there only if the analytic connected part needs it.
    """

    loglike: float
    terms: Array
    comparison: Comparison
    gaussian: Gaussian
    theory: LinearTheory | None = None

    @property
    def power(self) -> Array:
        """The unconvolved P_ℓ(k), with marginalised parameters at their conditional best fit."""
        return self.comparison.power(self.terms)

    @property
    def model(self) -> Array:
        """That power convolved, at the fitted points."""
        return self.power.ravel() @ self.gaussian.response.matrix


class SampleLikelihood:
    """ln L = -(χ² + ln det C) / 2 for an analytic covariance, and -χ² / 2 for a file.

    `external` stands in for the function of `model: external`, when a sampler supplies the power.
    """

    # What a correlation function replaces.
    options_class: ClassVar[type[Options]] = Options
    response_class: ClassVar[type[Response]] = Response
    covariance_class: ClassVar[type[AnalyticCovariance]] = AnalyticPowerCovariance

    def __init__(
        self,
        options: Options,
        *,
        external: Callable[..., Any] | None = None,
        log: logging.Logger | None = None,
    ) -> None:
        self.options = options
        self.log = log or logging.getLogger(__name__)
        self.parameters = ParameterSet(options)
        limit_blas_threads(options.blas_threads)
        self.sample = options.read_sample()
        self.response = response = self.response_class.of(
            self.sample, options, k_limit(options, self.parameters)
        )
        self._theory: ModelPower | ExternalPower
        if self.parameters.model:
            self._theory = ModelPower(
                options, self.parameters, response.k, response.ells, self.sample.layout
            )
        elif function := self.parameters.function or external:
            self._theory = ExternalPower(function, options, response.k, response.ells)
        else:
            raise InputError("`model: external` needs `model_options: {function: ...}` here.")

        self.analytic: AnalyticCovariance | None = None
        self.refresher: Refresher | None = None
        if options.is_analytic:
            self.analytic = self.covariance_class(options, response)
            self.initial = self.analytic.positive_gaussian(self.analytic.first_power)
            if options.update_every > 1:
                self.refresher = Refresher(
                    self.initial,
                    self.analytic.refreshed,
                    every=options.update_every,
                    limit=options.max_refreshes,
                    log=self.log,
                )
        else:
            from covdisc_like.inference.fixed import fixed_covariance  # slow to import

            self.initial = fixed_covariance(options, response)
        if self.parameters.marginalised or self.parameters.has_broadband:
            self.initial.for_many_marginals()
        self.held: Gaussian | None = (
            None if self.analytic and options.update_every else self.initial
        )
        self._needs_theory = options.has_analytic_connected
        self._ever_finite = False
        self._not_finite = self._not_positive = 0

    def evaluate(
        self, params: Mapping[str, float], slow: CosmologyState | None = None, *, pure: bool = False
    ) -> Evaluation:
        """The likelihood at `params`, named as the sampler knows them.

        A direct fit passes its `slow` state. With `pure`, the result depends on the parameters
        alone: refreshes give way to the exact mode.
        """
        # Samplers pass NumPy scalars, whose arithmetic is several times slower.
        names = self.parameters.names
        values = {names[name]: float(value) for name, value in params.items() if name in names}
        terms, factors = self._theory.with_factors(values, slow)

        theory = self._theory.linear_theory(values, slow) if self._needs_theory else None
        offset = 0.0
        if self.held is not None:
            gaussian = self.held
            comparison = gaussian.compare(terms, factors)
        elif self.refresher is None or (pure and self.options.max_refreshes != 0):
            gaussian, comparison = self._exact(terms, theory)
        else:
            comparison = self.refresher.compare(terms, theory, factors)
            gaussian, offset = self.refresher.gaussian, self.refresher.offset

        if not isfinite(comparison.misfit):
            self._reject(values)
            return Evaluation(-inf, terms, comparison, gaussian)
        self._ever_finite = True
        deviance = comparison.misfit + comparison.ln_volume
        if self.analytic:
            deviance += gaussian.ln_det
        elif self.options.correction == "sellentin-heavens" and (mocks := self.options.n_mocks):
            deviance = mocks * log1p(deviance / (mocks - 1))
        return Evaluation(offset - deviance / 2, terms, comparison, gaussian, theory)

    def slow_state(self, *, first: LinearPower | None = None, **boltzmann: Any) -> SlowState:
        """For a direct fit: from the arguments of `Cosmology.from_boltzmann` that a sampler has.

        `first` is another sample's spectrum in the same cosmology, whose loops may serve this one.
        """
        z, omega_m = self.options.z, self.options.fiducial_omega_m
        assert z and omega_m
        linear, geometry = Cosmology.from_boltzmann(z=z, fiducial_omega_m=omega_m, **boltzmann)
        if first is not None:
            linear = sharing_loops(linear, first)
        return self.tabulated(Cosmology(linear, geometry))

    def tabulated(self, cosmology: Cosmology) -> SlowState:
        """This cosmology with the model's slow tables."""
        assert self.parameters.model
        linear, geometry = cosmology
        return SlowState(shared_tables(self.parameters.model, linear), geometry, linear)

    def projected(self, cosmology: Cosmology) -> Any:
        """What the model's `project` returns for this cosmology."""
        assert isinstance(self._theory, ModelPower)
        return self._theory.project(self.tabulated(cosmology).tables, cosmology.geometry)

    def diagonal_limit(self) -> AnalyticCovariance:
        """The analytic covariance as if the window had no shape."""
        return self.covariance_class(self.options, self.response, diagonal=True)

    def derived(self, evaluation: Evaluation) -> dict[str, float]:
        """χ², ln det C and the values of the marginalised parameters."""
        comparison = evaluation.comparison
        names = iter(self.parameters.derived)
        derived = {next(names): comparison.chi2, next(names): evaluation.gaussian.ln_det}
        pulls = comparison.pulls
        # A failed point has no pulls, and the sampler never reads its derived values.
        if pulls.size:
            if self.options.draw_marginalised:
                # Seeded by the result, so that a point always gets the same draw.
                seed = int(np.float64(comparison.misfit).view(np.uint64))
                noise = np.random.default_rng(seed).standard_normal(pulls.size)
                pulls = pulls + dtrsv(comparison.pull_factor, noise, lower=1, trans=1)
            values = self._theory.prior_means + self._theory.prior_widths * pulls
            derived.update(zip(names, values.tolist(), strict=False))  # a broadband's have no names
        return derived

    def report(self) -> None:
        """Log what happened to the covariance, and any points that could not be evaluated."""
        if self.refresher:
            self.refresher.report()
        if self._not_finite:
            self.log.warning(f"The model was not finite at {self._not_finite} rejected points.")
        if self._not_positive:
            self.log.warning(
                f"At {self._not_positive} points the covariance was not positive definite, and the "
                "first covariance stood in for it. That is harmless far from the best fit only."
            )

    def _exact(self, terms: Array, theory: LinearTheory | None) -> tuple[Gaussian, Comparison]:
        assert self.analytic is not None
        gaussian, comparison = self.initial, self.initial.compare(terms)
        for _ in range(_EXACT_PASSES if comparison.pulls.size else 1):
            if not isfinite(comparison.misfit):
                break
            own = self.analytic.gaussian(comparison.power(terms), theory)
            if own is None:  # -inf here would wall off parts of the prior
                self._not_positive += 1
                break
            gaussian, comparison = own, own.compare(terms)
        return gaussian, comparison

    def _reject(self, params: Mapping[str, float]) -> None:
        message = f"The model's power is not finite at {dict(params)}."
        if not self._ever_finite:
            raise InputError(message)
        if not self._not_finite:
            self.log.warning(f"{message} Such points are rejected.")
        self._not_finite += 1
