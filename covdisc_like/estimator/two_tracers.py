"""The cross spectrum of two tracers, with their windows and its disconnected covariance."""

import logging
from dataclasses import replace

import numpy as np

from covdisc_like.connected.smooth_power import smooth_power
from covdisc_like.covariance.cross import cross_power_covariance
from covdisc_like.covariance.diagonal import DiagonalCovariance
from covdisc_like.errors import InputError
from covdisc_like.estimator.cross import cross_estimates, shared_points
from covdisc_like.estimator.estimate import Estimate, Estimator
from covdisc_like.estimator.plan import Plan, Tracer
from covdisc_like.estimator.results import TRACERS, MeasuredSurvey, as_spectrum
from covdisc_like.estimator.selection import Selection
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.power import Power
from covdisc_like.window.counting import catalogue
from covdisc_like.window.measure import measure_tracer_windows
from covdisc_like.window.tracers import TracerWindows

log = logging.getLogger(__name__)

# In the order of `cross_estimates`.
_SPECTRA = (TRACERS, (TRACERS[0],) * 2, (TRACERS[1],) * 2)


def measure_cross(plan: Plan, *tracers: Tracer) -> MeasuredSurvey:
    selections = [plan.selection(tracer) for tracer in tracers]
    galaxies = [selection.first for selection in selections]
    shells = plan.shells(*selections)
    windows = None
    if plan.volume is None:
        windows = _windows(plan, selections)
        normalisation = float(windows.w0[0, 1])
    else:
        normalisation = galaxies[0].weight * galaxies[1].weight / plan.volume
    surveys = [selection.survey(shells.modes.mesh) for selection in selections]
    estimators = [Estimator(survey, shells, connected=False) for survey in surveys]
    estimates = cross_estimates(estimators, galaxies, normalisation)

    owners = (selections[0], *selections)
    cross, *autos = (
        as_spectrum(e, plan, own, shells) for e, own in zip(estimates, owners, strict=True)
    )
    record = {**cross.record, "tracers": " ".join(TRACERS)}
    for name in record.keys() & {"estimator_alpha", "n_galaxies", "n_randoms", "n_shifted"}:
        record[name] = [auto.record[name] or 0 for auto in autos]
    # It grows as the number of the first tracer's galaxies times that of the second's.
    cross = replace(cross, record=record, normalisation_from="product")
    result = MeasuredSurvey(cross, dict(zip(TRACERS, autos, strict=True)))
    if plan.spectrum_only:
        return result

    log.info("A cross spectrum gets only the disconnected covariance, and no fit.yaml.")
    windows = windows and _with_shot_noise(windows, estimates)
    powers = [
        smooth_power(
            own.values,
            shells.bins,
            plan.ells,
            windows and windows.window(*pair),  # type: ignore[arg-type]
            plan.linear,
            volume=plan.volume or windows.window(TRACERS[0]).volumes.signal,  # type: ignore[union-attr]
            shot_noise=np.sqrt(estimates[1].shot_noise * estimates[2].shot_noise),
        )
        for own, pair in zip(estimates, _SPECTRA, strict=True)
    ]
    if windows is None:
        covariance = _box_covariance(plan, shells.bins, powers, estimates)
    else:
        by_pair = dict(zip(_SPECTRA, powers, strict=True))
        covariance = cross_power_covariance(
            windows, by_pair, shells.bins, ells=plan.ells, spectra=[TRACERS]
        )
    matrix = shells.window_matrix() if windows is None else None
    return replace(
        result, window=windows, window_matrix=matrix, power=powers[0], covariance=covariance
    )


def _windows(plan: Plan, selections: list[Selection]) -> TracerWindows:
    log.info("Measuring the windows.")
    tracers = {}
    for name, own in zip(TRACERS, selections, strict=True):
        assert own.randoms is not None
        alpha = own.first.count / (own.shifted or own.randoms).size
        tracers[name] = catalogue.Tracer(own.randoms, own.first.count, alpha)
    shared = shared_points(selections[0].first, selections[1].first)[2]
    windows = measure_tracer_windows(tracers, shared={TRACERS: shared}, **plan.counting)
    if not windows.w0[0, 1] > 0:
        raise InputError(
            "The randoms and the cross randoms do not overlap. Are both of one region?"
        )
    return windows


def _with_shot_noise(windows: TracerWindows, estimates: tuple[Estimate, ...]) -> TracerWindows:
    """Each 𝒮 scaled to the estimator's own self pairs, which know the galaxies' weights."""
    ab, aa, bb = (own.shot_noise * own.normalisation for own in estimates)
    wanted = np.array([[aa, ab], [ab, bb]])
    scales = np.divide(wanted, windows.s0, out=np.ones((2, 2)), where=windows.s0 > 0).clip(0)
    by_pair = scales[np.triu_indices(2)][:, None, None]
    noise = windows.noise * by_pair * by_pair[:, None]
    return replace(windows, s0=windows.s0 * scales, cross=windows.cross * by_pair, noise=noise)


def _box_covariance(
    plan: Plan, bins: Bins, powers: list[Power], estimates: tuple[Estimate, ...]
) -> Array:
    """(A B + X²) for each mode, from the 2 P² of one tracer. All three hold their shot noise."""
    kernel = DiagonalCovariance(plan.volume or 0.0, 0.0, bins, ells=plan.ells, power_ells=plan.ells)
    monopole = np.equal(plan.ells, 0)[:, None]
    x, a, b = (p.values + monopole * e.shot_noise for p, e in zip(powers, estimates, strict=True))
    plus, minus, cross = (kernel(replace(powers[0], values=own)) for own in (a + b, a - b, x))
    return (plus - minus) / 8 + cross / 2
