"""Fisher errors and a synthetic measurement, from the likelihood that a chain would use."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from cobaya.model import Model

from covdisc_like.errors import InputError, without_log
from covdisc_like.forecasts.fisher import hessian, jacobian, posterior_covariance
from covdisc_like.forecasts.planned import PlannedSample
from covdisc_like.forecasts.randoms import check_seed
from covdisc_like.inference.fit import whitened
from covdisc_like.inference.options import Options, XiOptions
from covdisc_like.inference.parameters import DIAGNOSTICS
from covdisc_like.io.files import naming
from covdisc_like.io.paths import PathLike, expand_path
from covdisc_like.numerics.arrays import Array
from covdisc_like.samplers.cobaya_names import own_class, own_entries
from covdisc_like.tasks.cobaya_input import (
    blaming_input,
    build_model,
    evaluate_at,
    existing_files,
    near_bounds,
    own_likelihoods,
    point_at,
    read_input,
)

log = logging.getLogger(__name__)

# The steps of the derivatives: a share of the proposal, or else of the prior's standard deviation.
_STEP_IN_PROPOSALS = 0.2
_STEP_IN_PRIORS = 0.01
_OPTIONS: dict[str | None, type[Options]] = {
    "PowerMultipoles": Options,
    "CorrelationFunction": XiOptions,
}


@dataclass(frozen=True, eq=False)
class Forecast:
    """What `forecast` returns.

    Attributes
    ----------
    fiducial, errors : dict
        The true value and the marginal error of each sampled parameter, then of those that are
        integrated out or derived.
    sampled : list of str
        The names of the sampled parameters.
    covmat : array of shape (sampled, sampled)
        Their covariance: the inverse of the Fisher matrix, priors included.
    prior_limited : list of str
        Those that lie within two errors of an end of their prior, and so are far from Gaussian.
    labels : dict
        The LaTeX of each parameter.
    seed : int or None
        That of the noise in the synthetic measurements. None if they have none.
    samples : dict
        Each sample's synthetic measurement, under its likelihood's name.
    info : dict
        The Cobaya input, with every parameter written out.
    input_files : tuple of Path
        The files that the forecast has read.
    """

    fiducial: dict[str, float]
    errors: dict[str, float]
    sampled: list[str]
    covmat: Array
    prior_limited: list[str]
    labels: dict[str, str]
    seed: int | None
    samples: dict[str, PlannedSample] = field(repr=False)
    info: dict[str, Any] = field(repr=False)
    input_files: tuple[Path, ...] = field(repr=False)


def read_forecast_input(
    source: PathLike | Mapping[str, Any],
) -> tuple[dict[str, Any], Path | None, tuple[Path, ...]]:
    """The input, its own file, and all the files that it reads."""
    info, path = read_input(source)
    with blaming_input(path):
        entries = own_entries(info.get("likelihood") or {})
        if not entries:
            raise InputError("It has no covdisc_like.PowerMultipoles or CorrelationFunction.")
        if not isinstance(info.get("fiducial") or {}, Mapping):
            raise InputError("`fiducial` must map the names of parameters to their values.")
    for options in entries.values():
        survey: Any = options.get("survey")
        for name in {"nz", "footprint"} & survey.keys() if isinstance(survey, dict) else ():
            if isinstance(survey[name], str):  # beside the input, or else in the working directory
                file = expand_path(survey[name], what=f"`survey`: {name}")
                survey[name] = str(
                    path.parent / file if path and (path.parent / file).is_file() else file
                )
    return info, path, tuple(existing_files([path, info["likelihood"], info.get("theory")]))


def forecast(source: PathLike | Mapping[str, Any], *, seed: int | None = None) -> Forecast:
    """Forecast the errors of samples that have no data.

    The Fisher matrix is F = ∂mᵀ C⁻¹ ∂m plus the curvature of the priors and of any other
    likelihood, with the analytic covariance C held at the fiducial point.

    Parameters
    ----------
    source : file or mapping
        A Cobaya input, whose samples have `k_edges` or `s_edges`, and a `survey` or a `window`, but
        no `data`. Its block `fiducial` holds true values that differ from the centres of the
        parameters' `ref`.
    seed : int, optional
        Add noise from this seed to the synthetic measurements. It does not change the errors.

    Returns
    -------
    Forecast
        The errors of the parameters, and the synthetic measurements.
    """
    if seed is not None:
        check_seed(seed)
    info, path, files = read_forecast_input(source)
    given = info.pop("fiducial", None) or {}
    with naming(path or "The Cobaya input"):
        samples = {
            name: PlannedSample.from_options(entry, _OPTIONS[own_class(name, entry)])
            for name, entry in own_entries(info["likelihood"]).items()
        }

    # The likelihood makes the measurement in every bin, and then meets it within its scale cuts.
    # Until it has, the data are zeros, which must not draw warnings of their own.
    with without_log(logging.WARNING):
        model = _model_of(samples, info, path, whole=True)
        if not model.prior.d():
            raise InputError("The input has no sampled parameters to forecast.")
        with naming("`fiducial`"):
            point = point_at(model, _template_growth(model, info) | dict(given))
        moments = _hold_at(model, point)
    noisy, random = {}, np.random.default_rng(seed)
    for name, (mean, covariance) in moments.items():
        noise = np.linalg.cholesky(covariance) @ random.standard_normal(mean.size)
        noisy[name] = samples[name].measuring(mean + noise)
        samples[name] = samples[name].measuring(mean)

    model = _model_of(samples, info, path)
    _hold_at(model, point)
    fiducial, errors, covmat = _fisher_errors(model, point)
    sampled = list(model.parameterization.sampled_params())
    limited = near_bounds(model, point, 2 * np.sqrt(covmat.diagonal()))
    for name, bound in limited.items():
        log.warning(
            f"{name} = {fiducial[name]:.4g} +- {errors[name]:.2g} is within two errors of an end "
            f"of its prior, at {bound:g}. Take its error from a chain."
        )
    return Forecast(
        fiducial=fiducial,
        errors=errors,
        sampled=sampled,
        covmat=covmat,
        prior_limited=list(limited),
        labels=model.parameterization.labels(),
        seed=seed,
        samples=samples if seed is None else noisy,
        info=info | {"params": model.info()["params"]},
        input_files=files,
    )


def _model_of(
    samples: Mapping[str, PlannedSample],
    info: Mapping[str, Any],
    path: Path | None,
    *,
    whole: bool = False,
) -> Model:
    held = {"update_every": 0, "draw_marginalised": False}
    own = {name: sample.in_memory(whole=whole) | held for name, sample in samples.items()}
    return build_model({**info, "likelihood": info["likelihood"] | own}, path)


def _template_growth(model: Model, info: Mapping[str, Any]) -> dict[str, float]:
    """Each fsigma8 that the input gives no `ref`: the mean fiducial one of its samples."""
    values: dict[str, list[float]] = {}
    for likelihood in own_likelihoods(model).values():
        block = likelihood.core.block
        name = block.options.template_prefix + "fsigma8"
        stated = (info.get("params") or {}).get(name)
        is_free = name in model.parameterization.sampled_params()
        has_ref = isinstance(stated, Mapping) and "ref" in stated
        if name in block.priors and is_free and not has_ref:
            fsigma8 = block.fiducial.growth_rate * block.fiducial.linear.sigma8
            values.setdefault(name, []).append(fsigma8)
    return {name: float(np.mean(own)) for name, own in values.items()}


def _hold_at(model: Model, point: Array) -> dict[str, tuple[Array, Array]]:
    """Hold each sample's covariance at the point. Return each measurement's mean and covariance."""
    evaluate_at(model, point)
    moments = {}
    for name, likelihood in own_likelihoods(model).items():
        core, evaluation = likelihood.core, likelihood.latest
        power = evaluation.terms[-1]  # with what is integrated out at the mean of its prior
        core.held = core.positive_gaussian(power, evaluation.theory)
        moments[name] = power.ravel() @ core.response.matrix, core.held.matrix
    return moments


def _fisher_errors(model: Model, point: Array) -> tuple[dict[str, float], dict[str, float], Array]:
    """Every parameter's value and error, and the covariance of the sampled ones."""
    own, priors = own_likelihoods(model), model.prior.pdf
    derived_names = list(model.parameterization.derived_params())
    proposals = model.parameterization.get_sampled_params_proposals().values()
    widths = np.array([prior.std() for prior in priors])
    steps = np.array([_STEP_IN_PROPOSALS * (given or np.inf) for given in proposals])
    steps = np.minimum(steps, _STEP_IN_PRIORS * widths)
    lower, upper = np.transpose([prior.support() for prior in priors])
    centre = point.clip(lower + 2.5 * steps, upper - 2.5 * steps)

    def derived_and_residuals(at: Array) -> Array:
        # The residuals are at the best marginalised parameters and include their pulls. So their
        # derivatives give the Fisher matrix with those parameters integrated out.
        derived = evaluate_at(model, at).derived
        return np.concatenate([derived, *(whitened(each.latest) for each in own.values())])

    def other_terms(at: Array) -> float:
        result = evaluate_at(model, at)
        loglikes = zip(model.likelihood, result.loglikes, strict=True)
        return -sum(result.logpriors[1:]) - sum(ln for name, ln in loglikes if name not in own)

    derivatives = jacobian(derived_and_residuals, centre, steps)
    of_derived, of_residuals = np.hsplit(derivatives, [len(derived_names)])
    information = of_residuals @ of_residuals.T
    if model.prior.external or len(model.likelihood) > len(own):
        information += hessian(other_terms, centre, steps)
    is_flat = np.array([prior.dist.name == "uniform" for prior in priors])
    covmat = posterior_covariance(information, widths**2, is_flat)

    names = [*model.parameterization.sampled_params(), *derived_names]
    values = dict(zip(names, [*point, *evaluate_at(model, point).derived], strict=True))
    spreads = [*covmat.diagonal(), *np.sum(of_derived * (covmat @ of_derived), axis=0)]
    variances = dict(zip(names, spreads, strict=True))
    for likelihood in own.values():
        # With the sampled parameters fixed, a marginalised one keeps a variance of its own.
        marginalised = likelihood.core.block.marginalised
        of_pulls = likelihood.latest.comparison.pull_variances
        for (name, prior), share in zip(marginalised.items(), of_pulls, strict=False):
            values[name], width = prior.gaussian or (0, 0)
            variances[name] += width**2 * share
        for name in DIAGNOSTICS:
            variances.pop(likelihood.core.options.prefix + name, None)
    kept = [name for name in variances if not name.startswith("chi2__") and variances[name] > 0]
    errors = {name: float(np.sqrt(variances[name])) for name in kept}
    return {name: float(values[name]) for name in kept}, errors, covmat
