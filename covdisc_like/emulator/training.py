"""Adding exact points, where the emulated posterior lies, until a test on fresh ones is passed."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from covdisc_like.emulator.exact import ExactInput, ExactPoint
from covdisc_like.emulator.points import Peak, PointStore, Ridge
from covdisc_like.emulator.posterior import EmulatedPosterior
from covdisc_like.emulator.region import NEAR_EDGE, Region
from covdisc_like.emulator.surrogate import Predictor, Surrogate, TermKinds
from covdisc_like.errors import InputError
from covdisc_like.inference.theory import slow_state
from covdisc_like.numerics.arrays import Array

# In each round, this many fresh points are drawn from the posterior,
_TEST_POINTS = 20
# and from its tails at least this many, or this share of the number so far.
_TAIL_POINTS, _TAIL_SHARE = 8, 0.25
_TAIL_CANDIDATES = 1500
# The posterior is thousands of times lower there, so ln L may be this many times less accurate.
TAIL_ALLOWANCE = 25
# The first points scatter this many times as widely as the Gaussian at the peak.
_FIRST_SPREAD = 1.7
# A chain may explore a region this many times as wide as that of the points so far.
_GROWTH = 1.4
# A derived parameter that varies by less than this part of its value counts as varying that much.
_LEAST_WIDTH = 1e-4


@dataclass(frozen=True, eq=False)
class Round:
    """A surrogate through `n_points` points, its region, and its test.

    The test was made on the last `n_tests` of those points, before they joined the others.
    `error` and `tail_error` are the rms errors of ln L over the posterior, and at the worst-known
    places in its tails. `derived_error` is the largest rms error of a derived parameter, in units
    of its width. `is_enclosed` says that the posterior ends well inside the explored domain.
    For the sampled parameters at the places `free`, `covmat` is the posterior's, and `typical` is
    the step nearest to its mean. The peak itself may lie in a corner outside the region.
    """

    surrogate: Surrogate
    reference: ExactPoint
    region: Region
    n_points: int
    n_tests: int
    error: float
    tail_error: float
    derived_error: float
    is_enclosed: bool
    free: list[int]
    covmat: Array
    typical: Array

    def meets(self, tolerance: float) -> bool:
        errors = (self.error, self.tail_error / TAIL_ALLOWANCE, self.derived_error)
        return self.is_enclosed and all(error < tolerance for error in errors)


def rounds(exact: ExactInput, store: PointStore, reach: float) -> Iterator[Round]:
    """Yield ever better surrogates. Each round runs the exact codes at some more points."""
    peak = store.peak()
    reference = store.at([peak.point], "The best fit")[0]
    if reference is None:
        raise InputError(f"The exact codes fail at the best fit, {exact.described(peak.point)}.")
    first = _first_points(exact, peak)
    if sum(point is not None for point in store.at(first, "First points")) < len(first) / 2:
        raise InputError(
            f"The exact codes fail at most points around the best fit, such as "
            f"{exact.described(store.failures[0])}. Exclude those with a prior."
        )
    examples = {
        name: core.block.projected(reference.cosmology(index))
        for index, (name, core) in enumerate(exact.samples.items())
    }
    kinds = TermKinds.probed(list(exact.samples.values()), reference)
    _hold_covariances(exact, peak, reference)
    posterior, ridge, size = EmulatedPosterior(exact, peak), Ridge(exact, peak), len(exact.names)

    surrogate = Surrogate.through(store.finished(), kinds)
    while True:
        n_known = len(surrogate.basis.points)
        random = np.random.default_rng([n_known, len(store.failures)])
        predictor = Predictor(surrogate, examples)
        domain = Region.holding(surrogate.basis.points).widened(_GROWTH)
        chain = posterior.chain(predictor, domain, 1.0, random)
        region = Region.of_posterior(chain[:, :size], reach)
        # At this temperature about one step in a hundred is outside the region.
        hot = posterior.chain(predictor, domain, max(reach**2 / 8, 1.5), random)
        hot = hot[region.radius(hot[:, :size]) <= 1]
        farthest = max(np.quantile(domain.radius(steps[:, :size]), 0.995) for steps in (chain, hot))

        tests = _distinct(chain, _TEST_POINTS)
        tails = _distinct(hot, _TAIL_CANDIDATES)
        n_tails = max(_TAIL_POINTS, int(_TAIL_SHARE * n_known))
        # Where the exact codes have failed, there is nothing more to learn.
        tried = np.vstack([surrogate.basis.points, *(p[exact.places] for p in store.failures)])
        tails = tails[replace(surrogate.basis, points=tried).least_known(tails[:, :size], n_tails)]
        fresh = [ridge(values[:size]) for values in (*tests, *tails)]
        results = store.at(fresh, "Fresh points")
        tested, in_tails = results[: len(tests)], results[len(tests) :]
        improved = Surrogate.through(store.finished(), kinds)
        yield Round(
            surrogate=improved,
            reference=reference,
            region=region,
            n_points=len(improved.basis.points),
            n_tests=len(improved.basis.points) - n_known,
            error=_loglike_error(posterior, predictor, tests, tested),
            tail_error=_loglike_error(posterior, predictor, tails, in_tails),
            derived_error=_derived_error(surrogate, tested),
            is_enclosed=bool(farthest < NEAR_EDGE),
            free=posterior.free,
            covmat=posterior.covmat,
            typical=chain[Region.one_sigma(chain).radius(chain).argmin()],
        )
        surrogate = improved


def _first_points(exact: ExactInput, peak: Peak) -> list[Array]:
    """Quasi-random points inside the prior: twice as many as a quadratic has terms."""
    from scipy.stats import norm, qmc

    size, ridge = len(exact.names), Ridge(exact, peak)
    factor = np.linalg.cholesky(peak.covmat[np.ix_(exact.places, exact.places)])
    normal = norm.ppf(qmc.Sobol(size, seed=0).random(2**15))
    points = []
    for cosmology in peak.point[exact.places] + _FIRST_SPREAD * normal @ factor.T:
        if np.isfinite(exact.model.prior.logp(point := ridge(cosmology))):
            points.append(point)
        if len(points) == (size + 1) * (size + 2):
            return points
    raise InputError(f"The prior is zero nearly all around {exact.described(peak.point)}.")


def _hold_covariances(exact: ExactInput, peak: Peak, reference: ExactPoint) -> None:
    """Give each direct fit the covariance of the peak."""
    inputs = exact.model.parameterization.to_input(peak.point)
    for index, core in enumerate(exact.samples.values()):
        if core.covariance.follows_model and core.options.update_every:
            at_peak = core.evaluate(
                inputs, slow_state(core.parameters.model, *reference.cosmology(index))
            )
            core.held = core.positive_gaussian(at_peak.power, at_peak.theory)


def _distinct(chain: Array, count: int) -> Array:
    """Up to `count` different steps, from evenly spaced places."""
    return np.unique(chain[np.linspace(0, len(chain) - 1, count).astype(int)], axis=0)


def _loglike_error(
    posterior: EmulatedPosterior,
    predictor: Predictor,
    steps: Array,
    results: Sequence[ExactPoint | None],
) -> float:
    errors = [
        posterior.direct_loglike(values, predictor(result.parameters))
        - posterior.direct_loglike(values, predictor.exact_states(result))
        for values, result in zip(steps, results, strict=True)
        if result is not None
    ]
    return float(np.sqrt(np.mean(np.square(errors)))) if errors else np.inf


def _derived_error(surrogate: Surrogate, results: Sequence[ExactPoint | None]) -> float:
    points = [result for result in results if result is not None]
    if not points:
        return np.inf
    true = np.array([point.derived for point in points])
    emulated = np.array([surrogate.derived(point.parameters) for point in points])
    widths = np.maximum(true.std(axis=0), _LEAST_WIDTH * np.abs(true).max(axis=0))
    errors = np.sqrt(np.mean((emulated - true) ** 2, axis=0))
    return float(np.max(errors[widths > 0] / widths[widths > 0], initial=0.0))
