"""The terms of low rank: modes longer than the survey, and the counts in the estimator.

A long mode changes the power inside the survey. It also changes the counts of `survey_sums`, as
Poisson noise does, and through them the estimator's normalisation and the shot noise that it leaves
in. The result is a quadratic form in five vectors, each projected as the data are:

    the response R to δ, and to ν²δ;   P = Z1² P_L;   b2 Z1² P_L²;   and 1.
"""

import numpy as np

from covdisc_like.connected.conventions import EstimatorConventions
from covdisc_like.connected.kernels import SYMBOLIC_BIAS, Bias, damping, response
from covdisc_like.connected.polynomial import monomials, tabulate
from covdisc_like.connected.survey_sums import NUMBER, SELF_PAIRS, SIGNAL, SurveySums
from covdisc_like.numerics.arrays import Array
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.filters import Filters

_N_VECTORS = 5
_RESPONSE, _TIDAL_RESPONSE, _POWER, _BISPECTRUM, _FLAT = range(_N_VECTORS)
# The functions of k that they are made of.
_N_PROFILES = 4
_LINEAR, _SLOPE, _SQUARE, _CONSTANT = range(_N_PROFILES)
_DEGREE_IN_MU = 6
# The fingers of God are no polynomial, but one of this degree in μ stands for them.
_DAMPING_DEGREE = 8


class SuperSampleTerms:
    """The five vectors and their quadratic form. The linear spectrum is read at `k`.

    `quadrature` is that of `Bins.quadrature`.
    """

    def __init__(
        self,
        sums: SurveySums,
        conventions: EstimatorConventions,
        bins: Bins,
        quadrature: tuple[Array, Array],
        filters: Filters,
        *,
        periodic: bool,
    ) -> None:
        nodes, self._weights = quadrature
        # An edge at zero has no weight, so any wavenumber will do for it.
        edges = np.array([np.where(bins.lower > 0, bins.lower, bins.upper), bins.upper])
        self.k = np.column_stack([nodes, edges.T]).ravel()
        self._edge_weights = 4 * np.pi * np.c_[-(bins.lower**3), bins.upper**3]
        self._edge_weights /= bins.volumes()[:, None]
        mu, weights = filters.quadrature(filters.degree + _DEGREE_IN_MU)
        self._exponents, self._angular = _angular_table(mu, filters(mu) * weights)

        # How the estimate changes with each count, as a sum of the vectors.
        self._by_count = np.zeros((3, _N_VECTORS))
        counts = [SIGNAL, NUMBER]
        self._by_count[counts, _POWER] -= conventions.normalisation_powers(periodic=periodic)
        if (powers := conventions.shot_noise_powers(periodic=periodic)) is not None:
            self._by_count[SELF_PAIRS, _FLAT] = 1
            self._by_count[counts, _FLAT] -= sums.shot_noise * np.array(powers)

        # A count meets a pair of galaxies through either of the two, or through a third.
        with_pairs = np.zeros((3, _N_VECTORS))
        with_pairs[:, _POWER], with_pairs[:, _BISPECTRUM] = 2 * sums.poisson[SIGNAL], sums.overlap
        cross = self._by_count.T @ with_pairs
        self._poisson_form = self._by_count.T @ sums.poisson @ self._by_count + cross + cross.T

        # How it changes with the long modes: directly, and through counts that go as b1 δ + f ν²δ.
        self._direct = np.zeros((6, _N_VECTORS))
        self._direct[[0, 1], [_RESPONSE, _TIDAL_RESPONSE]] = 1
        self._per_b1 = np.kron(self._by_count, [[1], [0]])
        self._per_f = np.kron(self._by_count, [[0], [1]])

    def profiles(self, linear: Array) -> Array:
        """The bin means of P_L, k dP_L/dk, P_L² and 1, from P_L at `k`; shape (4, bin)."""
        values = linear.reshape(len(self._weights), -1)
        inside, at_edges = values[:, :-2], values[:, -2:]
        mean = np.vecdot(self._weights, inside)
        slope = np.vecdot(self._edge_weights, at_edges) - 3 * mean  # integrated by parts
        return np.array([mean, slope, np.vecdot(self._weights, inside**2), np.ones(mean.size)])

    def vectors(self, bias: Bias, amplitude: float, profiles: Array) -> Array:
        """The five vectors, with shape (5, point), for `amplitude` times the profiles' P_L."""
        return _vectors(self._exponents, self._angular, bias, amplitude, profiles)

    def form(self, bias: Bias, long_modes: Array) -> Array:
        """The (5, 5) matrix M of C = vᵀ M v, for the (6, 6) covariance of the long modes."""
        by_mode = self._direct + bias.b1 * self._per_b1 + bias.f * self._per_f
        return by_mode.T.dot(long_modes).dot(by_mode) + self._poisson_form

    def forms_by_term(self, bias: Bias, long_modes: Array) -> dict[str, Array]:
        """The parts of `form`, which add up to it."""
        total = self.form(bias, long_modes)
        beat_coupling = self._direct.T @ long_modes @ self._direct
        is_flat = np.arange(_N_VECTORS) == _FLAT
        has_flat = is_flat | is_flat[:, None]
        return {
            "beat_coupling": beat_coupling,
            "local_average": (total - beat_coupling - self._poisson_form) * ~has_flat,
            "local_average_noise": self._poisson_form * ~has_flat,
            "unsubtracted_shot_noise": total * has_flat,
        }


class DampedLongModes:
    """The same terms, with fingers of God in what responds to the long modes.

    The power there is multiplied by the `damping` of k μ f σ, where σ² is the `variance` of the
    linear displacement. The Poisson part is left alone, since it nearly cancels the shot noise's
    bispectrum, which is not damped. So there are ten vectors: five damped ones, then the usual.
    """

    def __init__(
        self, plain: SuperSampleTerms, bins: Bins, filters: Filters, variance: float
    ) -> None:
        self._plain, self.k, self.profiles = plain, plain.k, plain.profiles
        mu, weights = filters.quadrature(filters.degree + _DEGREE_IN_MU + _DAMPING_DEGREE)
        self._projection = filters(mu) * weights
        self._exponents, self._at_mu = _angular_table(mu, np.eye(mu.size))
        k, shares = bins.quadrature(2)
        self._k2_sigma2 = np.outer(mu**2, np.vecdot(shares, k**2)) * variance

    def vectors(self, bias: Bias, amplitude: float, profiles: Array) -> Array:
        at_mu = _vectors(self._exponents, self._at_mu, bias, amplitude, profiles)
        at_mu = at_mu.reshape(_N_VECTORS, *self._k2_sigma2.shape)
        damped = at_mu[:_FLAT] * damping(bias.f**2 * self._k2_sigma2)
        both = np.concatenate([damped, at_mu[_FLAT:], at_mu])
        return (self._projection @ both).reshape(len(both), -1)

    def form(self, bias: Bias, long_modes: Array) -> Array:
        return _split(self._plain.form(bias, long_modes), self._plain._poisson_form)

    def forms_by_term(self, bias: Bias, long_modes: Array) -> dict[str, Array]:
        forms, poisson = (self._plain.forms_by_term(bias, m) for m in (long_modes, 0 * long_modes))
        return {name: _split(form, poisson[name]) for name, form in forms.items()}


def _split(form: Array, poisson: Array) -> Array:
    """The form for ten vectors, whose last five take its Poisson part."""
    both = np.zeros((2 * _N_VECTORS, 2 * _N_VECTORS))
    both[:_N_VECTORS, :_N_VECTORS], both[_N_VECTORS:, _N_VECTORS:] = form - poisson, poisson
    return both


def _vectors(
    exponents: Array, table: Array, bias: Bias, amplitude: float, profiles: Array
) -> Array:
    angular = monomials(bias, exponents).dot(table).reshape(-1, _N_PROFILES)
    angular *= (amplitude, amplitude, amplitude**2, 1.0)
    return angular.dot(profiles).reshape(_N_VECTORS, -1)


def _angular_table(mu: Array, projection: Array) -> tuple[Array, Array]:
    """Exponents, and each monomial's share (monomial, vector × component × profile).

    `projection` (component, μ) takes a function at `mu` to the components.
    """
    bias = SYMBOLIC_BIAS
    kaiser = bias.b1 + bias.f * mu**2
    across, along = response(bias, mu, 0.0), response(bias, mu, 1.0)
    parts = {
        (_RESPONSE, _LINEAR): across[0],
        (_RESPONSE, _SLOPE): across[1],
        (_TIDAL_RESPONSE, _LINEAR): along[0] - across[0],
        (_TIDAL_RESPONSE, _SLOPE): along[1] - across[1],
        (_POWER, _LINEAR): kaiser * kaiser,
        (_BISPECTRUM, _SQUARE): bias.b2 * kaiser * kaiser,
        (_FLAT, _CONSTANT): 0 * bias.b1 + 1,
    }
    exponents, at_mu = tabulate(list(parts.values()), mu.shape)
    projected = at_mu @ projection.T
    table = np.zeros((len(exponents), _N_VECTORS, len(projection), _N_PROFILES))
    for index, (vector, profile) in enumerate(parts):
        table[:, vector, :, profile] = projected[:, index]
    return exponents, table.reshape(len(exponents), -1)
