"""The spectrum of one tracer, with its window and its measured covariance."""

import logging
from dataclasses import replace
from pathlib import Path

from covdisc_like.connected.conventions import EstimatorConventions
from covdisc_like.connected.measured import MeasuringModel
from covdisc_like.connected.survey_sums import PeriodicBox
from covdisc_like.estimator.each import estimate_each
from covdisc_like.estimator.estimate import Estimate, Estimator
from covdisc_like.estimator.plan import Plan, Tracer
from covdisc_like.estimator.ranks import Ranks
from covdisc_like.estimator.results import MeasuredSurvey, as_spectrum
from covdisc_like.estimator.selection import Selection
from covdisc_like.models.template import growth_rate
from covdisc_like.window.measure import measure_window
from covdisc_like.window.window import Window

log = logging.getLogger(__name__)


def measure_tracer(
    plan: Plan, tracer: Tracer, names: list[str], ranks: Ranks, resume: Path | None
) -> MeasuredSurvey:
    """One catalogue, or the mean of those with these `names`."""

    def prepare() -> tuple[Selection, Estimator]:
        selection = plan.selection(tracer)
        shells = plan.shells(selection)
        survey = selection.survey(shells.modes.mesh)
        return selection, Estimator(survey, shells, connected=not plan.spectrum_only)

    selection, estimator = ranks.first_does(prepare)
    estimates = estimate_each(selection, estimator, tracer.galaxies, plan, ranks, resume)
    mean = Estimate.mean(estimates)
    spectra = [as_spectrum(own, plan, selection, estimator.shells) for own in (mean, *estimates)]
    matrix = None if plan.box is None or plan.spectrum_only else estimator.shells.window_matrix()
    del estimator  # the window needs the memory of its meshes
    if names:
        spectra[0] = replace(spectra[0], record={**spectra[0].record, "catalogues": len(names)})
    result = MeasuredSurvey(
        spectra[0], dict(zip(names, spectra[1:], strict=False)), window_matrix=matrix
    )
    if plan.spectrum_only:
        return result
    return ranks.first_does(lambda: _with_covariance(result, plan, selection, mean))


def _with_covariance(
    result: MeasuredSurvey, plan: Plan, selection: Selection, mean: Estimate
) -> MeasuredSurvey:
    window = None if plan.box is not None else _window(plan, selection, mean)
    assert mean.bands is not None
    log.info("Computing the covariance.")
    model = MeasuringModel(
        window or PeriodicBox(plan.volume or 0.0, mean.shot_noise),
        result.spectrum.bins,
        ells=plan.ells,
        linear=plan.linear,
        growth_rate=growth_rate(plan.z, plan.omega_m),
        conventions=EstimatorConventions("galaxies", selection.normalisation_from),
    )
    connected = model(mean.bands, mean.values)
    log.info(connected.summary)
    return replace(
        result,
        window=window,
        connected=connected.part,
        power=connected.power,
        covariance=connected.covariance,
    )


def _window(plan: Plan, selection: Selection, mean: Estimate) -> Window:
    """That of the estimator's own randoms, with its α, its normalisation and its shot noise."""
    assert selection.randoms is not None
    if plan.discrete:
        log.warning(
            "The model and the covariance describe the average over all k in a bin. With "
            "`discrete`, fine bins can be far from it, so leave that out for a fit."
        )
    log.info("Measuring the window.")
    first = selection.first
    # The first catalogue shows how the galaxies' weights vary, and all of them give the number.
    scaled = (replace(p, multiplicity=p.multiplicity * mean.count / first.count) for p in first)
    window = measure_window(
        selection.randoms,
        galaxies=scaled,
        estimator_alpha=mean.count / (selection.shifted or selection.randoms).size,
        **plan.counting,
    )
    assert isinstance(window, Window)
    return window.for_estimator(normalisation=mean.normalisation, shot_noise=mean.shot_noise)
