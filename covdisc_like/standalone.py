"""The likelihood for your own code, with no sampler."""

from collections.abc import Mapping, Sequence
from math import inf, isnan, log, pi
from typing import Any, ClassVar, TypeAlias

from covdisc_like.errors import InputError
from covdisc_like.inference.likelihood import Evaluation, SampleLikelihood, limit_blas_threads
from covdisc_like.inference.options import Options, XiOptions
from covdisc_like.inference.theory import slow_state
from covdisc_like.models.base import Geometry, Parameter
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array
from covdisc_like.sample.sample import Sample

Point: TypeAlias = Mapping[str, float] | Sequence[float] | Array
Cosmology: TypeAlias = tuple[LinearPower, Geometry] | None


class Likelihood:
    """The likelihood of a power spectrum, as a function of its parameters alone.

    The covariance is recomputed at every call, unless it is given or `update_every` is 0.

    Parameters
    ----------
    **options : keyword arguments
        Those of `PowerMultipoles`. For a file, give its name, what its reader returns, or arrays.

    Attributes
    ----------
    parameters : dict of Parameter
        All that it takes, with their default priors. An external function's have no value or prior.
    sampled : list of str
        The names of those that are not fixed.
    sample : Sample
        The fitted points, with their `data`.
    """

    _options: ClassVar[type[Options]] = Options

    def __init__(self, **options: Any) -> None:
        self._core = SampleLikelihood(self._options.from_mapping(options))
        self.parameters: dict[str, Parameter] = dict(self._core.block.priors)
        self.sampled = [
            n for n, p in self.parameters.items() if p.uniform or p.gaussian or isnan(p.value)
        ]
        self.sample: Sample = self._core.sample
        self._fixed = {n: p.value for n, p in self.parameters.items() if n not in self.sampled}

    def loglike(self, params: Point, cosmology: Cosmology = None) -> float:
        """The log-likelihood, with any marginalised parameters integrated out.

        Parameters
        ----------
        params : dict or sequence of float
            By name, where fixed parameters may be left out; or the values of `sampled` in order.
        cosmology : (LinearPower, Geometry), optional
            For `fit: direct`: the linear spectrum at the sample's redshift, and the geometry.

        Returns
        -------
        float
            -(χ² + ln det C) / 2 for an analytic covariance, and -χ² / 2 for a given one.
        """
        return self._evaluate(params, cosmology).loglike

    def logprior(self, params: Point) -> float:
        """The log-density of the default priors.

        Parameters
        ----------
        params : dict or sequence of float
            By name, where fixed parameters may be left out; or the values of `sampled` in order.

        Returns
        -------
        float
            It is -inf outside them.
        """
        total, values = 0.0, self._completed(params)
        for name, prior in self.parameters.items():
            if prior.gaussian:
                mean, width = prior.gaussian
                total -= (((values[name] - mean) / width) ** 2 + log(2 * pi * width**2)) / 2
            elif prior.uniform:
                low, high = prior.uniform
                total -= log(high - low) if low <= values[name] <= high else inf
        return total

    def model(self, params: Point, cosmology: Cosmology = None) -> Array:
        """The model of `sample.data`, with marginalised parameters at their best values.

        Parameters
        ----------
        params, cosmology : a point, and its cosmology
            As in `loglike`.

        Returns
        -------
        array of shape (point,)
            In the unit of the data.
        """
        return self._evaluate(params, cosmology).model

    def covariance(self, params: Point, cosmology: Cosmology = None) -> Array:
        """The covariance under which `loglike` compares the model with the data.

        Parameters
        ----------
        params, cosmology : a point, and its cosmology
            As in `loglike`.

        Returns
        -------
        array of shape (point, point)
            In the square of the unit of the data.
        """
        return self._evaluate(params, cosmology).gaussian.matrix.copy()

    def derived(self, params: Point, cosmology: Cosmology = None) -> dict[str, float]:
        """What a chain would record beside the parameters.

        Parameters
        ----------
        params, cosmology : a point, and its cosmology
            As in `loglike`.

        Returns
        -------
        dict of float
            `true_chi2`, `ln_det_cov` and the values of the marginalised parameters.
        """
        return self._core.derived(self._evaluate(params, cosmology))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        limit_blas_threads(self._core.options.blas_threads)  # it may be in a new process

    def _evaluate(self, params: Point, cosmology: Cosmology) -> Evaluation:
        if (cosmology is None) == (self._core.options.fit == "direct"):
            raise InputError(
                "`fit: direct` needs the `cosmology` at every call, and only it takes one."
            )
        slow = cosmology and slow_state(self._core.parameters.model, *cosmology)
        return self._core.evaluate(self._completed(params), slow, pure=True)

    def _completed(self, params: Point) -> dict[str, float]:
        if not isinstance(params, Mapping):
            if len(params) != len(self.sampled):
                raise InputError(f"Give a value for each of {self.sampled}, not {len(params)}.")
            params = dict(zip(self.sampled, params, strict=True))
        for name in params.keys() - self.parameters.keys() - {*self._core.block.optional}:
            if name in self._core.block.marginalised:
                raise InputError(
                    f"{name} is integrated out. To set it, leave it out of `marginalise`."
                )
            raise InputError(
                f"There is no parameter {name}. There are: {', '.join(self.parameters)}."
            )
        if missing := [name for name in self.sampled if name not in params]:
            raise InputError(f"The parameters {', '.join(missing)} need values.")
        return {**self._fixed, **params}


class XiLikelihood(Likelihood):
    """The likelihood of a correlation function. It works as `Likelihood` does.

    Parameters
    ----------
    **options : keyword arguments
        Those of `CorrelationFunction`, with values or arrays in place of files if you like.
    """

    _options = XiOptions
