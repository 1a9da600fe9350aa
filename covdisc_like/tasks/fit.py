"""The iterative best fit, for any Cobaya input that uses this likelihood."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from cobaya.model import Model
from scipy.special import chdtrc

from covdisc_like.covariance.misfit import warn_of_misfit
from covdisc_like.errors import InputError
from covdisc_like.inference.fit import iterate, whitened
from covdisc_like.inference.likelihood import Evaluation, SampleLikelihood
from covdisc_like.inference.minimise import Objective, minimise
from covdisc_like.io.paths import PathLike
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.power import Power
from covdisc_like.tasks.cobaya_input import (
    build_model,
    existing_files,
    near_bounds,
    own_likelihoods,
    read_input,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

log = logging.getLogger(__name__)

_CHEAP_STARTS = 8
# In -ln(posterior): a point this far above the minimum is a third of a standard deviation from it.
_ROUGHLY_SETTLED = 0.05


@dataclass(frozen=True, eq=False)
class SampleFit:
    """One sample at the best fit."""

    _likelihood: SampleLikelihood = field(repr=False)
    _evaluation: Evaluation = field(repr=False)

    @property
    def chi2(self) -> float:
        return self._evaluation.comparison.chi2

    @property
    def data(self) -> Array:
        """The points inside the scale cuts."""
        return self._likelihood.sample.data

    @property
    def model(self) -> Array:
        """The convolved model of `data`."""
        return self._evaluation.model

    @property
    def covariance(self) -> Array:
        return self._evaluation.gaussian.matrix

    @property
    def power(self) -> Power:
        """The unconvolved model."""
        return self._likelihood.response.as_power(self._evaluation.power)

    @property
    def is_analytic(self) -> bool:
        """Whether `covariance` was computed from the model, and not read from a file."""
        return self._likelihood.covariance.follows_model

    def write_covariance(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write `covariance` to the file `path`, with a header that names each row."""
        self._likelihood.sample.write_covariance(path, self.covariance, overwrite=overwrite)

    def figures(self) -> dict[str, "Figure"]:
        """The figures of `covdisc fit`, by name."""
        from covdisc_like.plots.best_fit import best_fit_figures

        return best_fit_figures(self._likelihood, self._evaluation)


class FitInput(NamedTuple):
    """A Cobaya input with every parameter written out, and all the files that it reads."""

    info: dict[str, Any]
    files: tuple[Path, ...]


@dataclass(frozen=True, eq=False)
class BestFit:
    """The maximum of the posterior under the covariance of that same point.

    Attributes
    ----------
    params, derived : dict of float
        The sampled and the derived parameters there.
    covmat : array of shape (parameter, parameter)
        The Gaussian estimate of the covariance of `params`, in their order.
    samples : dict
        The result for each sample, under its likelihood's name. It has the `data`, the convolved
        `model`, their `covariance` and `chi2`, and the unconvolved `power`.
    iterations : int
        The number of fits that were made.
    converged : bool
        Whether the last one moved the best fit by less than the tolerance.
    at_bound : dict of float
        For each parameter that lies within its error of an end of its prior, that end. The
        posterior is cut there, so the error does not describe it.
    input_files : tuple of Path
        The files that the fit has read.
    degrees_of_freedom : float
        The data points less the parameters, each counted by how much of its prior's variance the
        data take away.
    """

    params: dict[str, float]
    derived: dict[str, float]
    covmat: Array
    samples: dict[str, SampleFit]
    iterations: int
    converged: bool
    _info: dict[str, Any] = field(repr=False)
    at_bound: dict[str, float] = field(default_factory=dict)
    input_files: tuple[Path, ...] = field(default=(), repr=False)
    degrees_of_freedom: float = np.nan

    @property
    def probability_to_exceed(self) -> float:
        """The chance of a greater `chi2`, if the model and the covariance are right."""
        return float(chdtrc(self.degrees_of_freedom, self.chi2))

    @property
    def info(self) -> dict[str, Any]:
        """The Cobaya input that was fitted, with every parameter written out."""
        return self._info

    @property
    def chi2(self) -> float:
        """χ², summed over the samples."""
        return sum(sample.chi2 for sample in self.samples.values())

    @property
    def n_data(self) -> int:
        """The number of data points in all the samples."""
        return sum(sample.data.size for sample in self.samples.values())

    @property
    def errors(self) -> dict[str, float]:
        """The standard deviation of each of `params`, from `covmat`."""
        return dict(zip(self.params, np.sqrt(self.covmat.diagonal()).tolist(), strict=True))


def load_model(source: PathLike | Mapping[str, Any]) -> tuple[Model, FitInput]:
    """The Cobaya model of an input, and that input."""
    info, path = read_input(source)
    model = build_model(info, path)
    if not own_likelihoods(model):
        raise InputError(
            "The input has no likelihood covdisc_like.PowerMultipoles or CorrelationFunction."
        )
    if not model.prior.d():
        raise InputError("The input has no sampled parameters to fit.")
    completed = model.info()
    files = tuple(existing_files([path, completed["likelihood"], completed.get("theory")]))
    return model, FitInput({**info, "params": completed["params"]}, files)


def best_fit(
    source: PathLike | Mapping[str, Any],
    *,
    tolerance: float = 0.01,
    max_iterations: int = 10,
    starts: int | None = None,
    diagonal_first: bool = False,
    progress: Callable[[str], None] = log.info,
) -> BestFit:
    """Fit, recompute each analytic covariance at the best fit, and repeat.

    Parameters
    ----------
    source : str, Path or dict
        A Cobaya input, or its file.
    tolerance : float
        It has converged when an iteration moves the best fit by less than this many standard
        deviations.
    max_iterations : int
        The most fits to make.
    starts : int, optional
        The first fit is the best of this many: one from the input's `ref`, and the rest from draws
        of the prior. The default is 8, or 1 if the input has a theory code.
    diagonal_first : bool
        Make the first fit with the diagonal limit of the covariance.
    progress : callable
        Called with each line of text that reports on the fit.

    Returns
    -------
    BestFit
        The parameters and their errors, and each sample's model and covariance.
    """
    return fit_model(
        *load_model(source),
        tolerance=tolerance,
        max_iterations=max_iterations,
        starts=starts,
        diagonal_first=diagonal_first,
        progress=progress,
    )


def fit_model(
    model: Model,
    source: FitInput,
    *,
    tolerance: float = 0.01,
    max_iterations: int = 10,
    starts: int | None = None,
    diagonal_first: bool = False,
    progress: Callable[[str], None] = log.info,
) -> BestFit:
    """`best_fit`, for a model that is built already."""
    if starts is None:
        starts = 1 if model.theory else _CHEAP_STARTS
    if not (tolerance > 0 and max_iterations >= 1 and starts >= 1):
        raise InputError("The tolerance must be positive, and the iterations and starts 1 or more.")
    likelihoods = own_likelihoods(model)

    def evaluations() -> list[Evaluation]:
        return [likelihood.latest for likelihood in likelihoods.values()]

    cores = [likelihood.core for likelihood in likelihoods.values()]
    objective = _objective(model)
    random = np.random.default_rng(0)
    points = [model.get_valid_point(max_tries=1000, random_state=random)[0]]
    draws = model.prior.sample(starts - 1, ignore_external=True, random_state=random)
    points += [draw for draw in draws if np.isfinite(model.logpost(draw))]

    steps = iterate(cores, objective, evaluations, points, diagonal_first=diagonal_first)
    for count, step in enumerate(islice(steps, max_iterations), start=1):
        chi2 = sum(evaluation.comparison.chi2 for evaluation in step.evaluations)
        moved = f"best fit moved {step.shift:.2g} sigma, " if count > 1 else ""
        progress(f"iteration {count}: chi2 = {chi2:.3f}, {moved}error bars moved {step.change:.2%}")
        converged = step.minimum.converged and (step.shift < tolerance or not step.change)
        if converged:
            break

    names = model.parameterization
    derived = model.logposterior(step.minimum.point).derived
    params = dict(zip(names.sampled_params(), step.minimum.point.tolist(), strict=True))
    covmat = np.linalg.inv(step.minimum.curvature).astype(float)
    at_bound = near_bounds(model, params.values(), np.sqrt(covmat.diagonal()))
    for name, bound in at_bound.items():
        log.warning(
            f"{name} = {params[name]:.5g} sits on, or within its error of, its prior's bound at "
            f"{bound:g}. So its error bar means little, and those of the parameters that are "
            "correlated with it ignore the bound. Widen the prior, or take the errors from a chain."
        )
    pulls = np.concatenate([each.comparison.pull_variances for each in step.evaluations])
    kept = [*(covmat.diagonal() / [pdf.var() for pdf in model.prior.pdf]), *pulls]
    n_data = sum(core.block.data.size for core in cores)
    fit = BestFit(
        params=params,
        derived=dict(zip(names.derived_params(), map(float, derived), strict=True)),
        covmat=covmat,
        samples=dict(zip(likelihoods, map(SampleFit, cores, step.evaluations), strict=True)),
        iterations=count,
        converged=bool(converged),
        _info=source.info,
        at_bound=at_bound,
        input_files=source.files,
        degrees_of_freedom=n_data - float(np.clip(1 - np.nan_to_num(kept), 0, 1).sum()),
    )
    warn_of_misfit(log, fit.chi2, fit.degrees_of_freedom)
    return fit


def rough_best_fit(model: Model) -> tuple[Array, Array]:
    """A point near the peak, under the covariances that are held, and the covmat about it."""
    start = model.get_valid_point(max_tries=1000, random_state=np.random.default_rng(0))[0]
    minimum = minimise(_objective(model), start, settled=_ROUGHLY_SETTLED)
    return minimum.point, np.linalg.inv(minimum.curvature).astype(float)


def _objective(model: Model) -> Objective:
    """-ln posterior with the whitened residuals, from which the search takes its curvature."""
    likelihoods = own_likelihoods(model).values()
    for likelihood in likelihoods:
        likelihood.set_cache_size(0)  # a cached point would not leave its residuals behind

    def evaluate(point: Array) -> tuple[float, Array]:
        value = -model.logpost(point)
        if not np.isfinite(value):
            return value, np.empty(0)
        return value, np.concatenate([whitened(likelihood.latest) for likelihood in likelihoods])

    lower, upper = np.transpose([pdf.support() for pdf in model.prior.pdf])
    central = [np.ptp(pdf.interval(0.68)) for pdf in model.prior.pdf]
    proposals = model.parameterization.get_sampled_params_proposals().values()
    widths = [given or span / 50 for given, span in zip(proposals, central, strict=True)]
    coupled = len(model.likelihood) > len(likelihoods) or bool(model.prior.external)
    return Objective(evaluate, lower, upper, np.array(widths), coupled)
