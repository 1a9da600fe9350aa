"""A warning for the bins whose waves are too long for a survey's thickness."""

import logging

import numpy as np

from covdisc_like.errors import InputError
from covdisc_like.numerics.bins import Bins, shell_means
from covdisc_like.window.effective import outline_depth
from covdisc_like.window.window import Window

log = logging.getLogger(__name__)

# The effective power is of first order in the share of the pairs of length 1 / k that the survey's
# edges cut. Past this share it leaves errors of 10% or more: see benchmarks/thin_surveys.py.
_MOST_CUT = 0.21


def thin_bins(window: Window, bins: Bins) -> np.ndarray:
    """Whether each bin's variance may be off by more than about 10%."""
    return shell_means(bins.lower, bins.upper) < _least_safe_k(window)


def warn_if_thin(window: Window, bins: Bins) -> None:
    least = _least_safe_k(window)
    count = np.count_nonzero(shell_means(bins.lower, bins.upper) < least)
    if not count:
        return
    which = "the first bin" if count == 1 else f"the first {count} bins"
    safe = bins.lower[count] if count < len(bins) else max(least, bins.upper[-1])
    log.warning(
        f"The survey is too thin or too patchy for {which}, from k = {bins.lower[0]:g} to "
        f"{bins.upper[count - 1]:g} h/Mpc: its edges cut {_MOST_CUT:.0%} of the pairs that are "
        f"{1 / least:.0f} Mpc/h apart. The analytic variances there may be off by 10% or far more, "
        f"and are mostly too high. Start the bins at k = {safe:.3g} (`k_range` or --k-edges), or "
        "use a covariance from mocks."
    )


def _least_safe_k(window: Window) -> float:
    try:
        return 1 / outline_depth(window, _MOST_CUT)
    except InputError:  # too noisy to have an outline, which the paper's equations do not need
        return 0.0
