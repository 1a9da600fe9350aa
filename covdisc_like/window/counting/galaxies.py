"""What a power spectrum estimator takes from the galaxies' own weights."""

import logging
from collections.abc import Iterable
from typing import NamedTuple

from covdisc_like.errors import InputError
from covdisc_like.window.counting.catalogue import MAX_ALPHA, Catalogue, Chunk, checked_rows

log = logging.getLogger(__name__)

# The mean w of the galaxies and that of their randoms agree far better than by this factor.
_SAME_WEIGHTS = 1.25
# Estimators commonly use 20 to 100 times as many randoms as galaxies.
_FEW_RANDOMS = 0.2


class GalaxySums(NamedTuple):
    """The number of galaxies, Σ w_c, Σ w_c w and Σ (w_c w)².

    w_c is a galaxy's own weight, which `read_randoms` calls its multiplicity, and w is the weight
    that randoms carry too.
    """

    size: int
    weighted_count: float
    total_weight: float
    self_pairs: float


def sum_galaxies(galaxies: Iterable[Chunk] | Chunk) -> GalaxySums:
    """One pass over a galaxy catalogue, as `read_randoms` yields it."""
    count, weighted_count, total_weight, self_pairs = 0, 0.0, 0.0, 0.0
    for rows in checked_rows(galaxies, "the galaxies"):
        weight, multiplicity = rows[:, 4], rows[:, 5]
        count += len(rows)
        weighted_count += float(multiplicity.sum())
        total_weight += float(multiplicity @ weight)
        self_pairs += float(((multiplicity * weight) ** 2).sum())
    if not self_pairs:
        raise InputError("The galaxy catalogue has no galaxy with a positive weight.")
    return GalaxySums(count, weighted_count, total_weight, self_pairs)


def estimator_sums(
    galaxies: GalaxySums, randoms: Catalogue, alpha: float | None
) -> tuple[float, float]:
    """The estimator's α and S0 = Σ_galaxies (w_c w)² + α² Σ_randoms (m w)², as FKP codes take them.

    The second sum is over the estimator's randoms, which are these unless `alpha` is given. If it
    is, they are like these, but α_r / α times as many. α counts randoms, whatever their weights,
    and m has a mean of 1.
    """
    ratio = galaxies.total_weight / randoms.sums[1, 1]
    if not 1 / _SAME_WEIGHTS < ratio < _SAME_WEIGHTS:
        raise InputError(
            f"The mean FKP weight of the galaxies is {ratio:.3g} times that of the randoms. Both "
            "need the same weights and cuts: check their columns, or give --fkp-p0."
        )
    if alpha is None:
        alpha = randoms.alpha
        finding = f"There are {alpha:.4g} weighted galaxies for each of these randoms"
        remedy = "If the power spectrum was measured with more randoms, give its --estimator-alpha."
        if alpha > MAX_ALPHA:
            raise InputError(f"{finding}. Are the two catalogues swapped? {remedy}")
        level = logging.WARNING if alpha > _FEW_RANDOMS else logging.INFO
        log.log(level, f"{finding}, which is taken as the estimator's alpha. {remedy}")
    return alpha, galaxies.self_pairs + alpha * randoms.alpha * randoms.self_pairs
