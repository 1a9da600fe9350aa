"""When, and from which point, a chain's covariance is recomputed. docs/refresh.md has the reasons.

A likelihood is never told which points were accepted, and the sampler keeps the current point's
old log-posterior. So a refresh must come from a point that resembles the current one, and must
not lower the likelihood there by enough to strand the chain.
"""

from collections.abc import Callable
from logging import Logger
from typing import NamedTuple

import numpy as np

from covdisc_like.covariance.misfit import warn_of_misfit
from covdisc_like.inference.block import Factors
from covdisc_like.inference.gaussian import Comparison, Gaussian
from covdisc_like.inference.theory import LinearTheory
from covdisc_like.numerics.arrays import Array

# A point is plausible if its χ² is within this of the best so far,
PLAUSIBLE_CHI2 = 30.0
# and is acceptable, or has stopped falling for this many calls.
PATIENCE = 500
# A refresh may lower ln L by this much; a greater drop is made up by an offset,
SAFE_DROP = 1.5
# which is withdrawn by this much a call: too slowly to affect the acceptance rate.
OFFSET_DECAY = 1e-3
# A resumed chain is refreshed after at most this many calls. The best of them stands in for its
# last point, and is raised to the value that the chain remembers.
RESUME_CALLS = 20
# Whitening the response pays for itself in about this many marginalised calls.
_MANY_STEPS = 25

NO_CHAIN_NOTICE = (
    "Refreshes are for Metropolis chains only. For this caller the covariance is recomputed at "
    "every point, as with `update_every: 1`, so that ln L depends on the parameters alone."
)


class _Visit(NamedTuple):
    terms: Array
    comparison: Comparison
    theory: LinearTheory | None


class Refresher:
    """Every `every` calls, replaces `gaussian` with that of the best plausible call among them.

    `build` turns an unconvolved power and its linear theory into a Gaussian, or else into None.
    """

    def __init__(
        self,
        initial: Gaussian,
        build: Callable[[Array, LinearTheory | None], Gaussian | None],
        *,
        every: int,
        limit: int | None,
        log: Logger,
    ) -> None:
        self.gaussian = self._initial = initial
        self.offset = 0.0
        self.refreshes = 0
        self._build, self._every, self._limit, self._log = build, every, limit, log
        size = len(initial.variances)
        self._acceptable = size + max(size, 5 * np.sqrt(2 * size))
        self._calls = self._last_refresh = self._last_gain = 0
        self._due: float = every
        self._best: _Visit | None = None
        self._candidate: _Visit | None = None
        self._candidate_misfit = self._gain_mark = np.inf
        self._resumed_loglike: float | None = None
        self._warned: set[str] = set()

    def resume(self, loglike: float) -> None:
        """Continue a chain that another process left at a point with this log-likelihood."""
        if self._due < np.inf:
            self._resumed_loglike = loglike
            self._due = self._calls + min(self._every, RESUME_CALLS)

    def compare(
        self, terms: Array, theory: LinearTheory | None = None, factors: Factors | None = None
    ) -> Comparison:
        """Refresh if it is time, then compare the model under the covariance in force."""
        if self._calls >= self._due:
            self._try_refresh()
        self._calls += 1
        comparison = self.gaussian.compare(terms, factors)
        misfit = comparison.misfit
        if misfit < self._candidate_misfit:
            self._candidate, self._candidate_misfit = _Visit(terms, comparison, theory), misfit
            if self._best is None or misfit < self._best.comparison.misfit:
                self._best = self._candidate
            if misfit < self._gain_mark - PLAUSIBLE_CHI2:
                self._gain_mark, self._last_gain = misfit, self._calls
        return comparison

    def report(self) -> None:
        """Log how far the covariance moved, and warn of a poor fit or of no refresh at all."""
        if self.refreshes:
            low, high = self.gaussian.variance_ratios(self._initial)
            self._log.info(
                f"The covariance was refreshed {self.refreshes} times in {self._calls} calls. It "
                f"ended at {low:.3f} to {high:.3f} times the first one (generalised eigenvalues)."
            )
            size, best = len(self.gaussian.variances), self._best
            if best and best.comparison.chi2 > size:  # a chain does not know how many it has fitted
                warn_of_misfit(self._log, best.comparison.chi2, size)
        elif self._calls > self._due:
            self._log.warning(
                f"The covariance was never refreshed: none of {self._calls} calls was a plausible "
                "fit. All results rest on the first covariance."
            )

    def _try_refresh(self) -> None:
        """Refresh from the candidate if it is plausible. Otherwise the next call tries again."""
        candidate, best = self._candidate, self._best
        if candidate is None or best is None:
            return
        if candidate.comparison.misfit > best.comparison.misfit + PLAUSIBLE_CHI2:
            if self._calls > self._due + 4 * PATIENCE:
                self._warn_once(
                    "far",
                    f"The covariance has not been refreshed for {self._calls - self._last_refresh} "
                    f"calls: none came within {PLAUSIBLE_CHI2:g} of the best chi2 so far, "
                    f"{best.comparison.chi2:.1f}. It stays as it is until one does. Other data or "
                    "the priors may be in tension with this sample.",
                )
            return
        if candidate.comparison.chi2 > self._acceptable and self._resumed_loglike is None:
            if self._calls < self._last_gain + PATIENCE:
                return  # still burning in
            self._warn_once(
                "poor",
                f"The model fits poorly: chi2 has settled near {best.comparison.chi2:.0f} for "
                f"{len(self.gaussian.variances)} points. The covariance is refreshed from it "
                "all the same, and is only as good as that fit.",
            )
        self._candidate, self._candidate_misfit = None, np.inf
        gaussian = self._build(candidate.comparison.power(candidate.terms), candidate.theory)
        if gaussian is None:
            self._warn_once("indefinite", "A refresh was skipped: it was not positive definite.")
            self._due = self._calls + self._every
        else:
            self._adopt(gaussian, candidate, best)

    def _adopt(self, gaussian: Gaussian, candidate: _Visit, best: _Visit) -> None:
        """Put `gaussian` in force, with an offset if ln L would drop at either visit."""
        previous = self.gaussian
        if len(candidate.terms) > 1 and self._every >= _MANY_STEPS:
            gaussian.for_many_marginals()
        renewed = [_Visit(v.terms, gaussian.compare(v.terms), v.theory) for v in (candidate, best)]
        before = [_loglike(previous, visit) for visit in (candidate, best)]
        after = [_loglike(gaussian, visit) for visit in renewed]
        if self._resumed_loglike is not None:
            before[0] = max(before[0], self._resumed_loglike - self.offset)
            self._resumed_loglike = None
        drop = max(before[0] - after[0], before[1] - after[1])
        if self.offset or drop > SAFE_DROP:
            decay = min(SAFE_DROP, OFFSET_DECAY * (self._calls - self._last_refresh))
            self.offset = max(0.0, self.offset + drop - decay)

        self.gaussian = gaussian
        self._best = min(renewed, key=lambda visit: visit.comparison.misfit)
        self._gain_mark = self._best.comparison.misfit
        self.refreshes += 1
        self._last_refresh = self._calls
        frozen = self.refreshes == self._limit
        self._due = np.inf if frozen else self._calls + self._every
        if frozen or self.refreshes.bit_count() == 1:
            change = np.sqrt(gaussian.variances / previous.variances) - 1
            self._log.info(
                f"Covariance refresh {self.refreshes} at call {self._calls}, from a point with "
                f"chi2 {renewed[0].comparison.chi2:.1f}: error bars moved by up to "
                f"{np.abs(change).max():.2%}."
                + (f" ln L carries an offset of {self.offset:.1f}." if self.offset else "")
                + (" It is frozen from here on." if frozen else "")
            )

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            self._log.warning(message)


def _loglike(gaussian: Gaussian, visit: _Visit) -> float:
    return -(visit.comparison.misfit + visit.comparison.ln_volume + gaussian.ln_det) / 2
