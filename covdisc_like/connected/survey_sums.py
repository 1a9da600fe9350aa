"""What the connected part needs of a survey: sums over its galaxies, and its long modes.

Three sums over the galaxies enter an estimator, and each varies between realisations: Σ n̄w², the
self pairs Σ w², and the number Σ 1. Here they are called the counts, and are kept in that order.
The first two are divided by ∫𝒲, and the last by its own mean.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from covdisc_like.covariance.equations import chosen_effective_power
from covdisc_like.errors import InputError
from covdisc_like.io.cache import Arrays, CacheFolder, cached
from covdisc_like.models.linear import LinearPower
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bessel import blocks, spherical_bessels, window_quadrature
from covdisc_like.numerics.bins import Bins
from covdisc_like.window.window import Window

SIGNAL, SELF_PAIRS, NUMBER = range(3)

# The α of an estimator whose window does not record it: 50 randoms for each galaxy.
USUAL_ALPHA = 0.02

# A long mode's power is damped by exp(-(k / this)⁴), since shorter ones are not super-sample.
_LONG_MODE_LIMIT = 0.25
# Another linear spectrum is followed through its ratio to the first at these wavenumbers.
LONG_MODE_K = np.geomspace(1e-4, 2 * _LONG_MODE_LIMIT, 48)

_ELLS = (0, 2, 4)
# The Legendre series of 1, ν² and ν⁴, laid out as the products of (1, ν²) with itself.
_ONE, _NU2, _NU4 = (1, 0, 0), (1 / 3, 2 / 3, 0), (1 / 5, 4 / 7, 8 / 35)
_MOMENTS = np.array([[_ONE, _NU2], [_NU2, _NU4]])


class PeriodicBox(NamedTuple):
    """A periodic box, which stands in place of a window.

    Parameters
    ----------
    volume : float
        In (Mpc/h)³.
    shot_noise : float
        1/n̄, in (Mpc/h)³.
    """

    volume: float
    shot_noise: float


@dataclass(frozen=True, eq=False)
class SurveySums:
    """The integrals I_ij = ∫d³x n̄^i w^j of a survey, in the ratios in which they enter.

    Attributes
    ----------
    poisson : (count, count)
        The covariance of the counts without clustering. For two with the windows n̄u and n̄v it is
        ∫ n̄uv. So it holds I_34 / I_22² for Σ n̄w² with itself, and I_24 / I_22² with Σ w².
    overlap : (count,)
        ∫ 𝒲 n̄u / I_22. The first is I_44 / I_22², the inverse of the volume V_W.
    shot_noise
        The mean of the galaxies' self pairs, I_12 / I_22, in (Mpc/h)³.
    dilution
        The factor by which small holes lower the power that the survey sees.
    rescaling
        I_22 over the estimator's normalisation: the factor on its whole spectrum.
    """

    poisson: Array
    overlap: Array
    shot_noise: float
    dilution: float = 1.0
    rescaling: float = 1.0

    @classmethod
    def of_box(cls, box: PeriodicBox) -> Self:
        if not (0 < box.volume < np.inf and 0 <= box.shot_noise < np.inf):
            raise InputError(
                "A periodic box needs a positive volume and a shot noise that is not negative, "
                f"but they are {box.volume} and {box.shot_noise}."
            )
        means = np.array([1.0, box.shot_noise, 1.0])
        poisson = np.outer(means, means) * box.shot_noise / box.volume
        return cls(poisson, means / box.volume, box.shot_noise)

    @classmethod
    def of_window(cls, window: Window) -> Self:
        i22, self_pairs = window.own_w0, _self_pairs(window)
        if window.counts is None:
            # The first rows stand for the sums, and the number is taken to vary as Σ n̄w² does.
            share = _galaxies_share(window)
            i44 = window.signal[0, 0]
            i34, i24 = share * window.cross[0, 0], share**2 * window.noise[0, 0]
            i14 = _estimate_i14(window, i24, i34, i44) if i34 else 0.0
            poisson = np.array([[i34, i24, i34], [i24, i14, i24], [i34, i24, i34]]) / i22**2
            overlap = np.array([i44, i34, i44]) / i22**2
            return cls(poisson, overlap, self_pairs / i22, rescaling=i22 / window.w0)

        sums, effective = window.counts.sums, chosen_effective_power(window, None)
        # Unequal weights raise each meeting of a galaxy with itself by this factor.
        excess = self_pairs / sums[1, 2]
        units = np.array([1 / i22, excess / i22, 1 / sums[1, 0]])
        powers = ((2, 2), (1, 2), (1, 0))
        poisson = np.array([[sums[i + m - 1, j + n] for m, n in powers] for i, j in powers])
        overlap = np.array([sums[i + 2, j + 2] for i, j in powers]) / i22
        return cls(
            excess * poisson * np.outer(units, units),
            overlap * units,
            self_pairs / i22,
            dilution=1.0 if effective is None else effective.unmasked,
            rescaling=i22 / window.w0,
        )


def long_mode_covariance(window: Window, linear: LinearPower, *, cache: CacheFolder) -> Array:
    """The covariance of the linear δ and ν²δ, each averaged over the window of each count.

    ν is a mode's cosine to the line of sight. For two windows with the pair correlation Q,

        ∫d³k / (2π)³ P_L Q(k) L_ℓ(ν) = (-1)^(ℓ/2) / (2ℓ+1) ∫d³s Q_ℓ(s) ξ_ℓ(s).

    The result has shape (6, 6, k): its rows run over the counts, then over δ and ν²δ, and the last
    axis splits it among the wavenumbers `LONG_MODE_K`.
    """
    i22, share = window.own_w0, _galaxies_share(window)
    tables = [window.signal, share * window.cross, share**2 * window.noise]
    tables = [_low_multipoles(table) / i22**2 for table in tables]
    table_of_pair = [[0, 1, 0], [1, 2, 1], [0, 1, 0]]
    if (counts := window.counts) is not None:
        number, excess = counts.sums[1, 0], _self_pairs(window) / counts.sums[1, 2]
        tables.append(counts.count_signal / (number * i22))
        tables.append(excess * counts.count_noise / (number * i22))
        tables.append(counts.count / number**2)
        table_of_pair = [[0, 1, 3], [1, 2, 4], [3, 4, 5]]

    def build() -> Arrays:
        return {"multipoles": _long_mode_multipoles(window.s, np.array(tables), linear)}

    key = [window.s, np.array(tables), linear.key]
    multipoles = cached("long-modes", key, build, folder=cache)["multipoles"]
    covariance = np.einsum("abl,uvlk->uavbk", _MOMENTS, multipoles[np.array(table_of_pair)])
    return covariance.reshape(6, 6, -1)


def _long_mode_multipoles(s: Array, tables: Array, linear: LinearPower) -> Array:
    """The integral of `long_mode_covariance` for tables (table, ell, s), as (table, ell, k)."""
    k_max = LONG_MODE_K[-1]
    nodes, weights = window_quadrature(s, tables.reshape(-1, s.size), k_max)
    weights = weights.reshape(len(tables), len(_ELLS), -1).transpose(1, 2, 0)
    # Each panel spans at most a period of the fastest oscillation in k, and one row of the result.
    edges = np.union1d(np.arange(0, k_max, 2 * np.pi / s[-1]), LONG_MODE_K)
    panels = Bins.from_edges(edges)
    k, shell_weights = panels.quadrature(4)
    k, measure = k.ravel(), (shell_weights * panels.volumes()[:, None]).ravel() / (2 * np.pi) ** 3
    transforms = np.concatenate(
        [
            spherical_bessels(_ELLS, np.outer(k[block], nodes)) @ weights
            for block in blocks(k.size, 2**15 // nodes.size)
        ],
        axis=1,
    )
    power = measure * linear(k) * np.exp(-((k / _LONG_MODE_LIMIT) ** 4))
    hats = [np.interp(np.log(k), np.log(LONG_MODE_K), row) for row in np.eye(LONG_MODE_K.size)]
    signs = np.array([(-1) ** (ell // 2) / (2 * ell + 1) for ell in _ELLS])
    return signs[:, None] * (transforms.transpose(2, 0, 1) @ (power * np.array(hats)).T)


def _estimate_i14(window: Window, i24: float, i34: float, i44: float) -> float:
    """I_14, which no table holds, from the first rows I_24, I_34 and I_44.

    FKP weights have w² (1 + n̄ P)² = 1. So I_22 = I_24 + 2P I_34 + P² I_44, which gives P, and
    I_12 = I_14 + 2P I_24 + P² I_34. Other weights show themselves by a result that is far from the
    parabola through the three ln I_i4, which is then used instead.
    """
    parabola = i44 * (i24 / i34) ** 3
    i22 = window.field[0, 0]  # which holes lower as they do the other first rows
    power = (np.sqrt(max(0.0, i34**2 + i44 * (i22 - i24))) - i34) / i44
    fkp = _self_pairs(window) - (2 * power * i24 + power**2 * i34) * window.own_w0 / i22
    return fkp if parabola / 2 < fkp < 2 * parabola else parabola


def _low_multipoles(table: Array) -> Array:
    rows = np.zeros((len(_ELLS), table.shape[1]))
    rows[: len(table)] = table[: len(_ELLS)]
    return rows


def _self_pairs(window: Window) -> float:
    """The galaxies' part of S0. The rest is the randoms', which do not cluster."""
    alpha = USUAL_ALPHA if window.estimator_alpha is None else window.estimator_alpha
    if window.counts is None:
        return window.s0 / (1 + alpha)
    return max(0.0, window.s0 - alpha * window.counts.sums[1, 2])


def _galaxies_share(window: Window) -> float:
    return _self_pairs(window) / window.s0 if window.s0 else 0.0
