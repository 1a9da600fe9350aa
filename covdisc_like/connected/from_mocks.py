"""The connected covariance as a low-rank fit to what mocks have beyond the disconnected part."""

import logging
from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from covdisc_like.connected.positive import positive_total
from covdisc_like.covariance.low_rank import ConnectedCovariance
from covdisc_like.covariance.multipoles import MultipoleCovariance
from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array, frozen_array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import checked_ells
from covdisc_like.numerics.power import Power
from covdisc_like.window.window import Window

log = logging.getLogger(__name__)

# A component is kept if its eigenvalue stands this many standard deviations above what sampling
# noise alone gives, which noise does about once in 500 times (the Tracy-Widom tail).
_SIGNIFICANCE = 3.6
_NOISE_DRAWS = 100
_MAX_AUTOMATIC_RANK = 20


def fit_connected(
    mock_covariance: ArrayLike,
    window: Window,
    power: Power,
    bins: Bins,
    *,
    ells: Sequence[int] = (0, 2, 4),
    n_mocks: int | None = None,
    rank: int | None = None,
    analytic: ArrayLike | None = None,
    equations: str | None = None,
) -> ConnectedCovariance:
    """The leading components of (C_mock - C) / √(C_ii C_jj), where C is the disconnected part.

    Only positive ones are kept, so that the sum with any positive covariance is positive definite.

    Parameters
    ----------
    mock_covariance : array of shape (point, point)
        The sample covariance of the mocks in (Mpc/h)⁶, ordered by multipole, then by bin.
    window : Window
        The survey's window.
    power : Power
        The mocks' unconvolved multipoles without shot noise, in (Mpc/h)³.
    bins : Bins
        The shells of k, in h/Mpc.
    ells : sequence of int
        The measured multipoles.
    n_mocks : int, optional
        The number of mocks. Without a `rank`, components are kept while they stand clear of the
        noise of so many.
    rank : int, optional
        The number of components to keep.
    analytic : array of shape (point, point), optional
        The matrix of `AnalyticConnected` for the mocks. It is added to C, so that only what it
        leaves is fitted, and the result is marked `beyond_analytic`.
    equations : str, optional
        "paper" for the paper's equations. By default, the best that the window holds.

    Returns
    -------
    ConnectedCovariance
        The fitted part.
    """
    ells = checked_ells(ells)
    size = len(ells) * len(bins)
    if np.shape(mock_covariance) != (size, size):
        raise InputError(
            f"The mock covariance has shape {np.shape(mock_covariance)}, but {len(ells)} "
            f"multipoles in {len(bins)} bins make {size} points. Correct the bins or the ells."
        )
    mocks = frozen_array(mock_covariance, "The mock covariance", shape=(size, size))
    kernel = MultipoleCovariance(
        window, bins, ells=ells, power_ells=power.ells, equations=equations
    )
    baseline = kernel(power)
    if analytic is not None:
        extra = frozen_array(analytic, "The analytic connected part", shape=(size, size))
        baseline = positive_total(baseline, extra)
    factors = low_rank_factors(mocks, baseline, n_mocks=n_mocks, rank=rank)
    factors = factors.reshape(len(factors), len(ells), len(bins))
    monopole = power(bins.centres, [0])[0]
    return ConnectedCovariance(bins, ells, factors, monopole, beyond_analytic=analytic is not None)


def low_rank_factors(
    mocks: Array, disconnected: Array, *, n_mocks: int | None, rank: int | None
) -> Array:
    """The factors (rank, point) that `fit_connected` describes.

    `disconnected` is the baseline C, which may hold the analytic connected part too.
    """
    if n_mocks is not None and n_mocks < 2:
        raise InputError(f"The number of mocks must be 2 or more, but is {n_mocks}.")
    sigma = np.sqrt(disconnected.diagonal())
    correlation = disconnected / np.outer(sigma, sigma)
    normalised = mocks / np.outer(sigma, sigma)
    ratio = np.median(normalised.diagonal())
    if not 0.7 < ratio < 1.6:
        log.warning(
            f"The mock variances are typically {ratio:.2g} times the disconnected ones. Check that "
            "the window, the power and the bins are those of the mocks."
        )
    values, vectors = np.linalg.eigh(normalised - correlation)
    positive = values > 1e-10
    values = values[positive][::-1]
    factors = (vectors[:, positive][:, ::-1] * np.sqrt(values)).T
    if rank is None:
        if n_mocks is None:
            raise InputError("Give the rank, or the number of mocks so that it can be chosen.")
        rank = _significant_rank(values, factors, correlation, n_mocks)
    elif not 0 <= rank <= len(values):
        raise InputError(
            f"The rank must be from 0 to {len(values)}, the number of directions in which the "
            f"mocks vary more than the disconnected part, but is {rank}."
        )
    leading = ", ".join(f"{value:.2f}" for value in values[: rank + 3])
    log.info(f"Keeping {rank} components. The leading eigenvalues are {leading}.")
    return factors[:rank] * sigma


def _significant_rank(values: Array, factors: Array, correlation: Array, n_mocks: int) -> int:
    """Compare each eigenvalue with those of simulated mocks that hold only the ones before it."""
    from scipy.linalg import eigvalsh

    random = np.random.default_rng(0)
    size = len(correlation)
    limit = min(len(values), _MAX_AUTOMATIC_RANK)
    for rank in range(limit):
        variances, axes = np.linalg.eigh(correlation + factors[:rank].T @ factors[:rank])
        root = axes * np.sqrt(variances.clip(0))
        noise = []
        for _ in range(_NOISE_DRAWS):
            draw = root @ _wishart_root(size, n_mocks - 1, random)
            position = size - 1 - rank
            noise.append(eigvalsh(draw @ draw.T - correlation, subset_by_index=[position] * 2))
        if values[rank] <= np.mean(noise) + _SIGNIFICANCE * np.std(noise):
            return rank
    log.warning(f"The residual is not of low rank: all of the first {limit} components stand out.")
    return limit


def _wishart_root(size: int, dof: int, random: np.random.Generator) -> Array:
    """A such that A Aᵀ is the sample covariance of white noise (Bartlett's decomposition)."""
    columns = min(size, dof)
    root = np.tril(random.standard_normal((size, columns)))
    np.fill_diagonal(root, np.sqrt(random.chisquare(dof - np.arange(columns))))
    return root / np.sqrt(dof)
