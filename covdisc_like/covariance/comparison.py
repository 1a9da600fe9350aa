"""Can a covariance be told apart from the sample covariance of mocks?

Under the hypothesis that Gaussian mocks were drawn from C, the generalised eigenvalues of their
sample covariance against C are those of a Wishart matrix. Their distribution depends only on the
numbers of points and of mocks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import cho_factor, cho_solve, eigvalsh
from scipy.linalg.lapack import dstebz
from scipy.special import digamma

from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array, frozen_array

# Mocks that were drawn from the covariance itself are called different this often.
THRESHOLD = 0.05
_DRAWS = 4000


@dataclass(frozen=True, eq=False)
class CovarianceComparison:
    """What `compare_covariances` finds. Each ratio is of the mocks to the covariance under test.

    Attributes
    ----------
    kl, kl_floor, kl_scatter : float
        The KL divergence ½ Σ (λ − 1 − ln λ); and its mean and standard deviation from noise alone.
    eigenvalues : array of shape (point,)
        The generalised eigenvalues λ, rising. Each is a ratio of variances in one direction.
    eigenvalue_range : (float, float)
        Noise alone keeps all of them inside this range 95% of the time.
    variance_ratios : dict of arrays
        The ratio of the diagonals, for each multipole or wedge.
    signal_to_noise_ratio : float or None
        The S/N under the mocks' covariance, with the Hartlap factor, over that under test.
    amplitude_error_ratio : float or None
        The scatter among the mocks of the signal's fitted amplitude, over the error claimed for it.
    p_value : float
        How often noise alone makes the KL divergence or an extreme eigenvalue as unusual.
    n_mocks : int
        The number of mocks.
    """

    kl: float
    kl_floor: float
    kl_scatter: float
    eigenvalues: Array
    eigenvalue_range: tuple[float, float]
    variance_ratios: dict[str, Array]
    signal_to_noise_ratio: float | None
    amplitude_error_ratio: float | None
    p_value: float
    n_mocks: int

    @property
    def consistent(self) -> bool:
        """Whether the mocks could have been drawn from the covariance, at the 5% level."""
        return self.p_value > THRESHOLD

    @property
    def verdict(self) -> str:
        """The answer in one sentence."""
        chance = f"p = {self.p_value:.2g}" if self.p_value > 1e-3 else "p < 0.001"
        answer = "cannot" if self.consistent else "can"
        return (
            f"{self.n_mocks} mocks {answer} tell the two matrices apart "
            f"({chance}; the threshold is {THRESHOLD:g})."
        )

    def as_dict(self) -> dict[str, Any]:
        """Everything, as values that JSON can hold.

        Returns
        -------
        dict
            The attributes, with `n_points`, the `threshold` of the test and whether the two
            matrices are `consistent`.
        """
        plain = {
            "eigenvalues": self.eigenvalues.tolist(),
            "eigenvalue_range": list(self.eigenvalue_range),
            "variance_ratios": {name: r.tolist() for name, r in self.variance_ratios.items()},
            "n_points": self.eigenvalues.size,
            "threshold": THRESHOLD,
            "consistent": self.consistent,
        }
        return vars(self) | plain


def compare_covariances(
    covariance: ArrayLike,
    mock_covariance: ArrayLike,
    *,
    n_mocks: int,
    labels: Sequence[str] | None = None,
    signal: ArrayLike | None = None,
) -> CovarianceComparison:
    """Compare a covariance with that of mocks, allowing for the mocks' sampling noise.

    Parameters
    ----------
    covariance : array of shape (point, point)
        The matrix under test. It is taken to have no noise, and not to be fitted to these mocks.
    mock_covariance : array of shape (point, point)
        The unbiased sample covariance of the same points, without a Hartlap factor.
    n_mocks : int
        The number of mocks behind it.
    labels : a name for each point, optional
        Points of one name, such as "P0", have their variance ratios listed together.
    signal : array of shape (point,), optional
        The mean of the data, for the ratio of signal-to-noise.

    Returns
    -------
    CovarianceComparison
        The statistics, what noise alone would give for them, and the verdict.
    """
    size = len(np.atleast_1d(covariance))
    own = frozen_array(covariance, "The covariance", shape=(size, size))
    mocks = frozen_array(mock_covariance, "The mock covariance", shape=(size, size))
    names = np.full(size, "all") if labels is None else np.array(labels)
    if names.shape != (size,):
        raise InputError(f"There are {names.size} labels for {size} points.")
    if n_mocks <= size + 2:
        raise InputError(
            f"Comparing {size} points takes over {size + 2} mocks, but there are {n_mocks}. Use a "
            "shorter range, wider bins or fewer multipoles."
        )
    own_factor = _factor(own, "The covariance")
    mock_factor = _factor(mocks, "The mock covariance")
    eigenvalues = eigvalsh(mocks, own)
    kl = float(np.sum(eigenvalues - 1 - np.log(eigenvalues)) / 2)
    noise = _noise_draws(size, n_mocks - 1)

    signal_to_noise = amplitude_error = None
    if signal is not None:
        mean = frozen_array(signal, "The signal", shape=(size,))
        weights = cho_solve(own_factor, mean)
        claimed = mean @ weights
        if not claimed > 0:
            raise InputError("The signal is zero at every point.")
        hartlap = hartlap_factor(size, n_mocks)
        signal_to_noise = float(np.sqrt(hartlap * mean @ cho_solve(mock_factor, mean) / claimed))
        amplitude_error = float(np.sqrt(weights @ mocks @ weights / claimed))

    ratios = mocks.diagonal() / own.diagonal()
    return CovarianceComparison(
        kl=kl,
        kl_floor=_mean_kl(size, n_mocks - 1),
        kl_scatter=float(noise[0].std()),
        eigenvalues=eigenvalues,
        eigenvalue_range=(
            float(np.quantile(noise[1], THRESHOLD / 2)),
            float(np.quantile(noise[2], 1 - THRESHOLD / 2)),
        ),
        variance_ratios={name: ratios[names == name] for name in dict.fromkeys(names.tolist())},
        signal_to_noise_ratio=signal_to_noise,
        amplitude_error_ratio=amplitude_error,
        p_value=_p_value(np.array([kl, eigenvalues[0], eigenvalues[-1]]), noise),
        n_mocks=int(n_mocks),
    )


def hartlap_factor(n_points: int, n_mocks: int) -> float:
    """What the inverse of a sample covariance must be multiplied by, to be unbiased."""
    return (n_mocks - n_points - 2) / (n_mocks - 1)


def _factor(matrix: Array, name: str) -> Any:
    try:
        return cho_factor(matrix)
    except np.linalg.LinAlgError:
        raise InputError(f"{name} is not positive definite for these points.") from None


def _mean_kl(size: int, dof: int) -> float:
    """Since tr(C⁻¹Ĉ) is `size` on average, this is the mean of −½ ln det(C⁻¹Ĉ)."""
    return float(-np.sum(digamma((dof - np.arange(size)) / 2) + np.log(2 / dof)) / 2)


@lru_cache(maxsize=4)
def _noise_draws(size: int, dof: int) -> Array:
    """The KL divergence and the least and greatest eigenvalue from noise alone: shape (3, draw).

    A Wishart matrix has the eigenvalues of B Bᵀ, where B is bidiagonal with χ-distributed
    entries (Dumitriu & Edelman 2002). So a draw takes `size` operations, and not their cube.
    """
    random, draws = np.random.default_rng(0), np.empty((3, _DRAWS))
    for draw in draws.T:
        main = random.chisquare(dof - np.arange(size)) / dof
        below = random.chisquare(np.arange(size - 1, 0, -1)) / dof
        diagonal, beside = main + np.r_[0, below], np.sqrt(main[:-1] * below)
        draw[0] = (diagonal.sum() - size - np.log(main).sum()) / 2
        draw[1:] = [_eigenvalue(diagonal, beside, rank) for rank in (1, size)]
    return draws


def _eigenvalue(diagonal: Array, beside: Array, rank: int) -> float:
    """Of a tridiagonal matrix, counted upwards from 1."""
    if diagonal.size == 1:
        return diagonal[0]
    by_index = 2
    return dstebz(diagonal, beside, by_index, 0, 0, rank, rank, 1e-6, "E")[1][0]


def _p_value(observed: Array, noise: Array) -> float:
    """The share of draws whose most unusual statistic is at least as unusual as the observed."""
    larger_is_unusual = np.array([1, -1, 1])[:, None]
    statistics = np.column_stack([observed, noise]) * larger_is_unusual
    ranks = statistics.argsort(axis=1).argsort(axis=1).max(axis=0)
    return float(np.mean(ranks >= ranks[0]))
