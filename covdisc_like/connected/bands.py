"""The few broad bands of the spectrum whose covariance is measured from the galaxies."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Self

import numpy as np

from covdisc_like.connected.survey_sums import SELF_PAIRS, SIGNAL, SurveySums
from covdisc_like.errors import InputError
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.legendre import checked_ells, legendre_table
from covdisc_like.numerics.power import Power

# In h/Mpc. The first band rises from here to its peak: lower k are Gaussian, or nearly.
_START, _FIRST_PEAK = 0.03, 0.06
# The connected part is smooth over this range of k.
_SPACING = 0.06
_MOST_PEAKS = 8
_MOST_BLURRING = 0.1

# The shells of k, in h/Mpc, that hold the modes longer than a survey. Each is 5% wide.
SUPER_SAMPLE_SHELLS = Bins.from_edges(np.geomspace(5e-5, 0.1, 156))

# The nodes of `Bands.gaussian`: their spacing in k, and their number in p and in each angle.
_K_STEP, _P_NODES, _ANGLE_NODES = 0.004, 4, 8


class Bands:
    """Hat functions of k that span the bins, for each multipole.

    `shares` (hat, bin) is each bin's weight in a band, and sums to 1 over the bins. Inside a bin
    all modes count alike, so a band is exactly a sum of the measured bins.
    """

    def __init__(self, bins: Bins, ells: Sequence[int]) -> None:
        self.bins, self.ells = bins, checked_ells(ells)
        knots = np.r_[_START, _peaks(bins.centres[bins.centres > _START])]
        hats = [np.interp(bins.centres, knots, row) for row in np.eye(knots.size)[1:]]
        shares = np.reshape(hats, (-1, len(bins))) * bins.volumes()
        self.shares = shares / shares.sum(axis=1, keepdims=True)

    def __len__(self) -> int:
        return len(self.ells) * len(self.shares)

    @property
    def from_bins(self) -> Array:
        """The matrix W, (band, ell × bin). Bands run over the multipoles, then the hats."""
        return np.kron(np.eye(len(self.ells)), self.shares)

    def hats(self, k: Array) -> Array:
        """h(k), with shape (hat, *k.shape), scaled so that ∫d³k / (2π)³ h = 1."""
        index = (np.searchsorted(self.bins.lower, k, side="right") - 1).clip(0)
        inside = (k >= self.bins.lower[index]) & (k < self.bins.upper[index])
        heights = self.shares * (2 * np.pi) ** 3 / self.bins.volumes()
        return heights[:, index] * inside

    def gaussian(self, power: Power, sums: SurveySums, least: float = 0, most: float = 0) -> Array:
        """The Gaussian covariance of the bands' local power, for modes p from `least` to `most`.

        With g = (2ℓ+1) L_ℓ h and k' = k + p, it is the symmetric part of

            ∫d³k / (2π)³ g_a(k) [g_b(k) + g_b(k')] [J44 P(k) P(k') + J34 (P(k) + P(k')) + J24].

        At p = 0 that is the covariance of the bands themselves, in a survey without edges.
        """
        order = int(np.ceil(self.bins.widths.max() / _K_STEP))
        nodes, shares = self.bins.quadrature(order)
        measure = (shares * self.bins.volumes()[:, None]).ravel() / (2 * np.pi) ** 3
        cosines, weights = np.polynomial.legendre.leggauss(_ANGLE_NODES)
        mu, mu_weights = np.polynomial.legendre.leggauss(2 * (self.ells[-1] + 3))
        mu, mu_weights = mu[mu > 0], mu_weights[mu > 0]
        azimuths = np.pi * (np.arange(_ANGLE_NODES) + 0.5) / _ANGLE_NODES

        # The axes are k, its μ, and the cosine and the azimuth of p about k.
        k, mu, cosine, azimuth = np.ix_(nodes.ravel(), mu, cosines, azimuths)
        weight = np.einsum("k,m,c->kmc", measure, mu_weights, weights / 2)[..., None] / _ANGLE_NODES
        p_mu = mu * cosine + np.sqrt((1 - mu**2) * (1 - cosine**2)) * np.cos(azimuth)
        lengths, length_weights = np.zeros((1, 1)), np.ones((1, 1))
        if most > 0:
            lengths, length_weights = Bins.from_edges([least, most]).quadrature(_P_NODES)

        j44 = sums.overlap[SIGNAL]
        j34, j24 = sums.poisson[SIGNAL, [SIGNAL, SELF_PAIRS]]
        here, filters = _at_angles(power, k, mu), self._filters(k, mu)[..., 0, 0]
        total = np.zeros((len(self), len(self)))
        for p, share in zip(lengths[0], length_weights[0], strict=True):
            other_k = np.sqrt(k**2 + p**2 + 2 * k * p * cosine)
            other_mu = (k * mu + p * p_mu) / other_k
            there = _at_angles(power, other_k, other_mu)
            variance = share * weight * (j44 * here * there + j34 * (here + there) + j24)
            second = filters * variance.sum(axis=(2, 3))
            second += (self._filters(other_k, other_mu) * variance).sum(axis=(3, 4))
            total += np.tensordot(filters, second, axes=((1, 2), (1, 2)))
        return (total + total.T) / 2

    def blurring(self, least: float, most: float) -> Array:
        """The factor by which modes p from `least` to `most` weaken each band's connected signal.

        The local power pairs k with k + p, and such a pair's signal has the direction of k + p / 2.
        Its mean L_ℓ with k is 1 - ℓ(ℓ+1) p² / 24 k², as long as that is near 1.
        """
        mean_square = 3 / 5 * (most**5 - least**5) / (most**3 - least**3)
        orders = [ell * (ell + 1) for ell in self.ells]
        loss = np.outer(orders, mean_square / (24 * (self.shares @ self.bins.centres) ** 2))
        return 1 - np.minimum(loss.ravel(), _MOST_BLURRING)

    def _filters(self, k: Array, mu: Array) -> Array:
        legendre = np.array([2 * ell + 1 for ell in self.ells]) * legendre_table(self.ells, mu).T
        filters = legendre.T[:, None] * self.hats(k)
        return filters.reshape(len(self), *filters.shape[2:])


def _peaks(centres: Array) -> Array:
    """Evenly spaced bin centres, so that no two bands are alike however wide the bins are."""
    if not centres.size:
        return centres
    first = float(np.clip(_FIRST_PEAK, centres[0], centres[-1]))
    count = min(round((centres[-1] - first) / _SPACING) + 1, _MOST_PEAKS)
    wanted = np.linspace(centres[-1], first, count)
    return np.unique(centres[np.abs(centres - wanted[:, None]).argmin(axis=1)])


def _at_angles(power: Power, k: Array, mu: Array) -> Array:
    return (power(k) * legendre_table(power.ells, mu)).sum(axis=0)


@dataclass(frozen=True, eq=False)
class BandStatistics:
    """How the local power and the local density of one or more catalogues vary from place to place.

    Attributes
    ----------
    moments : (catalogue, region, field, field)
        The mean of u(p) u(p)† over the long modes p, as each region of the survey alone would give
        it. The fields u are the bands' power, then the relative density d, then L_2(p̂ · n̂) d.
    shell : (2,)
        The least and the greatest p, in h/Mpc.
    modes : ()
        How many independent long modes fit into the survey.
    super_sample : (shell, 4, 4)
        Times P_L in the `SUPER_SAMPLE_SHELLS`, this sums to the covariance of the survey's means of
        the linear δ and L_2(ν) δ: two weighted as the power is, then two as the count is.
    edges : (2, bin)
        The bins from which the bands were made.
    """

    moments: Array
    shell: Array
    modes: Array
    super_sample: Array
    edges: Array

    def arrays(self) -> dict[str, Array]:
        """Plain arrays, for `numpy.savez`."""
        return {field.name: getattr(self, field.name) for field in fields(self)}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, Array]) -> Self:
        return cls(*(np.asarray(arrays[field.name], float) for field in fields(cls)))

    @classmethod
    def combined(cls, catalogues: Iterable[Self]) -> Self:
        """Those of many catalogues of one survey."""
        first, *others = catalogues
        for other in others:
            same = (
                np.array_equal(getattr(first, n), getattr(other, n)) for n in ("shell", "edges")
            )
            if other.moments.shape[1:] != first.moments.shape[1:] or not all(same):
                raise InputError(
                    "The catalogues were measured with different bins, multipoles or meshes, so "
                    "their connected parts cannot be averaged. Measure them again, all alike."
                )
        moments = np.concatenate([each.moments for each in (first, *others)])
        return replace(first, moments=moments)
