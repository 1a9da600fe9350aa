"""The covariance of multipoles when each point has its own line of sight.

The endpoint estimator weights one of its two fields by F = (2ℓ+1) L_ℓ(k̂·x̂). Number the two points
of a window pair 1 and 2, and let F₁, F₂, u₁ and u₂ be taken about their lines of sight, where
u = 𝒲P + 𝒮. Write ⟨...⟩ for the mean of (...) e^(±ik·s) over a shell of wavevectors. The two Wick
pairings of section 2.2 of the paper then differ:

    Cov[X, Y] = 1 / W0² ∫d³x₁ d³x₂ [⟨F₁ u₁⟩_X ⟨F₂ u₂⟩_Y + ⟨F₁ u₁⟩_X ⟨F₁ u₂⟩_Y],

made symmetric in X and Y. In the first the two weights are *apart*, and in the second *together*.

The *simple* integrand takes the P of the last u₂ about the first line of sight too. It has the form
of the paper's, so it costs no more, and it is a square. The rest comes from the *turning* of the
redshift-space distortions between the two points, and matters only between neighbouring bins.
"""

from collections.abc import Sequence
from itertools import product

import numpy as np

from covdisc_like.covariance.machinery.couplings import Couplings, WindowTerms
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bessel import window_quadrature
from covdisc_like.numerics.filters import even_legendre, mu_quadrature
from covdisc_like.numerics.legendre import even_ells, legendre_table
from covdisc_like.window.sights import SightWindows, sight_functions

# An integrand below this share of the largest is zero but for round-off.
_ROUND_OFF = 1e-12


class CurvedSky:
    """The windows with two lines of sight, as weights on a few pairs of angles (θ₁, θ₂).

    The weights reproduce every moment of `sights`. A sum over them therefore integrates any product
    of two series in the Legendre polynomials `orders`, as far as those moments go.
    """

    def __init__(self, sights: SightWindows, s: Array, orders: Sequence[int]) -> None:
        self._s, self.orders = s, orders
        mu, weights = _half_rule(sights.order + 2 * orders[-1])
        angles = np.arccos(mu)
        # The second line of sight lies on either side of s, at half the weight.
        first, second = np.meshgrid(angles, np.r_[angles, -angles], indexing="ij")
        self.first, self.second = first.ravel(), second.ravel()
        shares = np.outer(weights, np.r_[weights, weights] / 2).ravel()

        norms = 2 * np.array(even_ells(sights.order))[:, None] + 1
        left, right = (norms * sight_functions(sights.order, a) for a in (self.first, self.second))
        expansion = np.einsum("mag,mbg,g->gmab", left, right, shares).reshape(shares.size, -1)
        self._tables = WindowTerms(
            *(
                expansion @ t.reshape(-1, s.size)
                for t in (sights.signal, sights.cross, sights.noise)
            )
        )

    def order_windows(self) -> WindowTerms:
        """The Q_LL' (L, L', s) of the simple integrand, in place of the paper's 3j sums."""
        first = legendre_table(self.orders, np.cos(self.first))
        second = legendre_table(self.orders, np.cos(self.second))
        apart = first[:, None] * second
        together = (first[:, None] * first + second[:, None] * second) / 2
        return WindowTerms(*((apart + together) / 2 @ table for table in self._tables))

    def radial_weights(self, frequency: float) -> tuple[Array, Array]:
        """`window_quadrature`'s weights (angles, s) for 𝒲 ⋆ 𝒲 and for 𝒲 ⋆ 𝒮."""
        signal, cross = (window_quadrature(self._s, t, frequency)[1] for t in self._tables[:2])
        return signal, cross


class Turning:
    """What the simple integrand leaves out, as couplings between the bin means of the power.

    A bin's *sources* are its mean P_a for each of `power_ells`, and last a 1 for the shot noise.
    `filters`, of shape (component, ell), holds each component's F as a series in L_0, L_2, ...
    """

    def __init__(
        self, sky: CurvedSky, couplings: Couplings, filters: Array, power_ells: Sequence[int]
    ) -> None:
        self._means = couplings.mean_bessels
        signal_weights, cross_weights = sky.radial_weights(couplings.frequency)
        sources = [*power_ells, 0]
        signs = (-1.0) ** (np.array(sky.orders) // 2)

        def series(of_filter: Array, of_power: Array) -> Array:
            return _product_series(filters, sources, sky.orders, of_filter, of_power)

        # The transforms of F₁ P₁ and F₂ P₂, and what changes when P is about the other point.
        first, second = series(sky.first, sky.first), series(sky.second, sky.second)
        to_second = series(sky.first, sky.second) - first
        to_first = series(sky.second, sky.first) - second
        scale = couplings.prefactor / 4 * np.outer(signs, signs)[..., None, None, None]

        def integrand(a: int, b: int) -> Array:
            """(L, L', component, component, angles), for source a at point 1 and b at point 2."""
            at_first = np.einsum("xLg,yMg->LMxyg", first[:, a], to_second[:, b])
            at_second = np.einsum("xLg,yMg->LMxyg", to_first[:, a], second[:, b])
            return scale * (at_first + at_second)

        noise = len(sources) - 1
        self.pairs = turning_pairs(power_ells)
        self._terms = []
        for a, b in self.pairs:
            if a == noise:  # 𝒲 is at point 1 in the cross window
                self._terms.append((integrand(b, a).transpose(1, 0, 3, 2, 4), cross_weights))
            else:
                self._terms.append(
                    (integrand(a, b), cross_weights if b == noise else signal_weights)
                )
        self._n_components = len(filters)
        self._negligible = _ROUND_OFF * couplings.prefactor * np.abs(first).max() ** 2

    def of_neighbours(self, start: int, stop: int) -> Array:
        """Bin j - d with bin j for start <= d < stop: (pair, component, component, bin j, d)."""
        n_bins, n_orders, _ = self._means.shape
        n_terms = len(self.pairs) * self._n_components**2
        result = np.zeros((n_terms, n_bins, stop - start))
        for first, second in product(range(n_orders), repeat=2):
            integrands = [term[first, second].reshape(-1, len(w)) for term, w in self._terms]
            # Most vanish, because L is at most ℓ + a.
            used = [np.abs(rows).max(axis=1) > self._negligible for rows in integrands]
            weights = np.concatenate(
                [rows[u] @ w for rows, u, (_, w) in zip(integrands, used, self._terms, strict=True)]
            )
            chosen = np.concatenate(used)
            for offset in range(start, stop):
                bessels = self._means[: n_bins - offset, first] * self._means[offset:, second]
                result[chosen, offset:, offset - start] += weights @ bessels.T
        return result.reshape(len(self.pairs), self._n_components, -1, n_bins, stop - start)


def turning_pairs(power_ells: Sequence[int]) -> list[tuple[int, int]]:
    """The pairs of sources of which at least one depends on the line of sight."""
    sources = list(enumerate([*power_ells, 0]))
    return [(a, b) for (a, first), (b, second) in product(sources, repeat=2) if first or second]


def _half_rule(degree: int) -> tuple[Array, Array]:
    return mu_quadrature(np.array([0.0, 1.0]), degree)


def _product_series(
    filters: Array,
    sources: Sequence[int],
    orders: Sequence[int],
    of_filter: Array,
    of_power: Array,
) -> Array:
    """(2L+1) times the mean over k̂ of F(k̂·x̂) L_a(k̂·ŷ) L_L(k̂·ŝ): (component, a, L, angles).

    ŝ is the z axis. x̂ and ŷ lie in the xz plane, at the angles `of_filter` and `of_power` to it.
    """
    mu, weights = _half_rule(2 * orders[-1])
    n_azimuths = orders[-1] // 2 + 1
    azimuths = np.pi * (np.arange(n_azimuths) + 0.5) / n_azimuths
    across = np.sqrt(1 - mu**2)[:, None] * np.cos(azimuths)

    def cosines(angles: Array) -> Array:
        """Between k̂ and these directions, with shape (angles, mu, azimuth)."""
        return np.cos(angles)[:, None, None] * mu[:, None] + np.sin(angles)[:, None, None] * across

    weighting = np.tensordot(
        filters, even_legendre(2 * filters.shape[1] - 2, cosines(of_filter)), 1
    )
    rings = np.einsum("xgmp,agmp->xagm", weighting, legendre_table(sources, cosines(of_power)))
    projector = (2 * np.array(orders)[:, None] + 1) * legendre_table(orders, mu) * weights
    return np.einsum("xagm,Lm->xaLg", rings, projector) / n_azimuths
