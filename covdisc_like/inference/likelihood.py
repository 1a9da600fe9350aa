"""A list of blocks under one covariance, free of any sampler."""

import logging
import os
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import cached_property
from math import inf, isfinite
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.blas import dtrsv

from covdisc_like.errors import InputError
from covdisc_like.inference.block import Block, Joined
from covdisc_like.inference.covariance import Covariance
from covdisc_like.inference.gaussian import Comparison, Gaussian
from covdisc_like.inference.options import Options
from covdisc_like.inference.parameters import DIAGNOSTICS
from covdisc_like.inference.refresh import Refresher
from covdisc_like.inference.sample_block import SampleBlock
from covdisc_like.inference.sample_covariance import sample_covariance
from covdisc_like.numerics.arrays import Array

# With marginalised parameters, the exact mode alternates between their best fit and its covariance.
_EXACT_PASSES = 2
_OWN_THREAD_SETTINGS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS")


class Evaluation(NamedTuple):
    """The likelihood at one point. `gaussian` is the covariance that it was evaluated under.

    `theory` is there only if the analytic connected part needs it.
    """

    loglike: float
    terms: Array
    comparison: Comparison
    gaussian: Gaussian
    theory: Any = None

    @property
    def power(self) -> Array:
        """The unconvolved P_ℓ(k), with marginalised parameters at their conditional best fit."""
        return self.comparison.power(self.terms)

    @property
    def model(self) -> Array:
        """That power convolved, at the fitted points."""
        return self.power.ravel() @ self.gaussian.block.matrix


class BlockLikelihood:
    """ln L = -(χ² + ln det C) / 2 for a covariance that follows the model, and else -χ² / 2.

    The keywords are the options of those names. While a Gaussian is `held`, every call uses it.
    """

    def __init__(
        self,
        blocks: Sequence[Block],
        covariance: Covariance,
        *,
        update_every: int = 1,
        max_refreshes: int | None = None,
        draw_marginalised: bool = False,
        prefix: str = "",
        log: logging.Logger | None = None,
    ) -> None:
        self.block = blocks[0] if len(blocks) == 1 else Joined(blocks)
        self.covariance, self.log = covariance, log or logging.getLogger(__name__)
        self.initial = self.positive_gaussian(covariance.first_power)
        if self.block.pulls:
            self.initial.for_many_marginals()
        never_refreshes = update_every == 0 or (update_every > 1 and max_refreshes == 0)
        follows = covariance.follows_model and not never_refreshes
        self.held: Gaussian | None = None if follows else self.initial
        self.refresher: Refresher | None = None
        if follows and update_every > 1:
            self.refresher = Refresher(
                self.initial, self.refreshed, every=update_every, limit=max_refreshes, log=self.log
            )
        self._draws, self._diagnostics = draw_marginalised, [prefix + name for name in DIAGNOSTICS]
        self._ever_finite = False
        self._not_finite = self._not_positive = 0

    def evaluate(
        self, params: Mapping[str, float], slow: Any = None, *, pure: bool = False
    ) -> Evaluation:
        """The likelihood at `params`, named as the sampler knows them.

        A direct fit passes its `slow` state. With `pure`, the result depends on the parameters
        alone: refreshes give way to the exact mode.
        """
        terms, factors, theory = self.block.predict(params, slow)
        gaussian, refresher, offset = self.held, self.refresher, 0.0
        if gaussian is not None:
            comparison = gaussian.compare(terms, factors)
        elif refresher is None or pure:
            gaussian, comparison = self._exact(terms, theory)
        else:
            comparison = refresher.compare(terms, theory, factors)
            gaussian, offset = refresher.gaussian, refresher.offset

        if not isfinite(comparison.misfit):
            self._reject(params)
            return Evaluation(-inf, terms, comparison, gaussian)
        self._ever_finite = True
        deviance = self.covariance.deviance(
            comparison.misfit + comparison.ln_volume, gaussian.ln_det
        )
        return Evaluation(offset - deviance / 2, terms, comparison, gaussian, theory)

    def derived(self, evaluation: Evaluation) -> dict[str, float]:
        """χ², ln det C and the values of the marginalised parameters."""
        comparison, pulls = evaluation.comparison, evaluation.comparison.pulls
        chi2_name, ln_det_name = self._diagnostics
        derived = {chi2_name: comparison.chi2, ln_det_name: evaluation.gaussian.ln_det}
        # A failed point has no pulls, and the sampler never reads its derived values.
        if pulls.size:
            if self._draws:
                # Seeded by the result, so that a point always gets the same draw.
                seed = int(np.float64(comparison.misfit).view(np.uint64))
                noise = np.random.default_rng(seed).standard_normal(pulls.size)
                pulls = pulls + dtrsv(comparison.pull_factor, noise, lower=1, trans=1)
            for name, pull in zip(self.block.pulls, pulls.tolist(), strict=True):
                if name and (prior := self.block.marginalised[name].gaussian):
                    derived[name] = prior[0] + prior[1] * pull
        return derived

    def gaussian(self, power: Array, theory: Any, covariance: Covariance) -> Gaussian | None:
        """None if the matrix is not positive definite, and cannot be mended."""
        gaussian = Gaussian.factorise(self.block, covariance(power, theory))
        return gaussian or Gaussian.factorise(self.block, covariance.guarded(power, theory))

    def refreshed(self, power: Array, theory: Any) -> Gaussian | None:
        """The same in the faster form, which only a chain takes the time to set up."""
        return self.gaussian(power, theory, self._for_refreshes)

    def positive_gaussian(
        self, power: Array, theory: Any = None, *, diagonal: bool = False
    ) -> Gaussian:
        """The same with its guard, or else an error. `diagonal` asks for the diagonal limit."""
        covariance = self.covariance.diagonal_limit() if diagonal else self.covariance
        gaussian = Gaussian.factorise(self.block, covariance.guarded(power, theory))
        if gaussian is None:
            raise InputError(covariance.failure)
        return gaussian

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

    @cached_property
    def _for_refreshes(self) -> Covariance:
        return self.covariance.for_refreshes()

    def _exact(self, terms: Array, theory: Any) -> tuple[Gaussian, Comparison]:
        """The comparison under the covariance of this very model."""
        gaussian, comparison = self.initial, self.initial.compare(terms)
        for _ in range(_EXACT_PASSES if comparison.pulls.size else 1):
            if not isfinite(comparison.misfit):
                break
            own = self.gaussian(comparison.power(terms), theory, self.covariance)
            if own is None:  # -inf here would wall off parts of the prior
                self._not_positive += 1
                break
            gaussian, comparison = own, own.compare(terms)
        return gaussian, comparison

    def _reject(self, params: Mapping[str, float]) -> None:
        """Count a model that is not finite. If none has been yet, the input is at fault."""
        own = {name: float(params[name]) for name in self.block.priors if name in params}
        message = f"The model's power is not finite at {own}."
        if not self._ever_finite:
            raise InputError(message)
        if not self._not_finite:
            self.log.warning(f"{message} Such points are rejected.")
        self._not_finite += 1


class SampleLikelihood(BlockLikelihood):
    """The list of one block that `options` describe. `external` and `given` go to `SampleBlock`."""

    block: SampleBlock

    def __init__(
        self,
        options: Options,
        *,
        external: Callable[..., Any] | None = None,
        given: Collection[str] = (),
        log: logging.Logger | None = None,
    ) -> None:
        limit_blas_threads(options.blas_threads)
        block = SampleBlock(options, external, given)
        self.options, self.parameters = options, block.parameters
        self.sample, self.response = block.sample, block.response
        names = ("update_every", "max_refreshes", "draw_marginalised", "prefix")
        settings = {name: getattr(options, name) for name in names}
        super().__init__([block], sample_covariance(block), log=log, **settings)


def limit_blas_threads(count: int | None) -> None:
    """Unless the environment has. The matrices are small, so more only make ranks fight."""
    if count is not None and not any(map(os.environ.get, _OWN_THREAD_SETTINGS)):
        from threadpoolctl import threadpool_limits

        threadpool_limits(min(count, os.cpu_count() or 1), user_api="blas")
