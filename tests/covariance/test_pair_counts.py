"""Correlation functions: multipoles, wedges, projected and angular."""

from dataclasses import replace

import numpy as np
import pytest
from gaussian_tracers import (
    ONE,
    TWO,
    Blob,
    cylinders,
    gauss,
    multipoles,
    power_table,
    shells,
    wedges,
    worst_error,
)
from gaussian_window import toy_power

from covdisc_like.covariance.angular import angular_correlation_covariance
from covdisc_like.covariance.low_rank import ConnectedCovariance
from covdisc_like.covariance.projected import projected_xi_covariance
from covdisc_like.covariance.xi import xi_covariance, xi_wedge_covariance
from covdisc_like.errors import InputError
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.power import Power

# Out to where 1 / Q_W varies with direction by a third.
BINS = Bins([0, 25, 130], [25, 50, 160])
WINDOWS = TWO.windows()
WINDOW = WINDOWS.window("a")
AA, AB, BB = TWO.pairs
XI = {pair: Blob(height, 22.0**2, 19.0**2) for pair, height in {AA: 0.2, AB: 0.1, BB: 0.07}.items()}
K = np.linspace(0, 0.4, 400)
POWERS = {
    pair: power_table(lambda k, mu, b=blob: b.fourier()(k * np.sqrt(1 - mu**2), k * mu), K, 8)
    for pair, blob in XI.items()
}
NO_POWER = Power([0, 1], [[0, 0]], (0,))
LENGTH = 650


def shell_mean(blob, mu):
    """Its mean along each direction in each bin, with shape (bin, mu)."""
    s, weights = gauss(BINS.lower[:, None], BINS.upper[:, None], 12)
    values = blob(s[..., None] * np.sqrt(1 - mu**2), s[..., None] * mu)
    return np.einsum("in,inm->im", weights * s**2, values) / (weights * s**2).sum(axis=1)[:, None]


def ring_mean(blob):
    s, weights = gauss(BINS.lower[:, None], BINS.upper[:, None], 12)
    return (weights * s * blob.projected(s)).sum(axis=1) / (weights * s).sum(axis=1)


class Shells:
    """The Landy-Szalay ratio in each bin and direction, weighted by filters."""

    def __init__(self, filters, pair, breaks=(0, 0.5, 1)):
        self.filters, self.pair = filters, pair
        rings = shells(BINS, filters, breaks=breaks, counts=(4, 9))
        random_pairs = shell_mean(TWO.field(*pair), rings.z / np.hypot(rings.rho, rings.z))
        self.rings = rings._replace(
            weights=rings.weights / np.resize(random_pairs, rings.weights.shape)
        )

    def __call__(self, s, mu):
        """The weight of a pair of objects, with shape (point, s, mu)."""
        inside = (s > BINS.lower[:, None]) & (s < BINS.upper[:, None])
        angular = self.filters(mu)[:, None] / shell_mean(TWO.field(*self.pair), mu)
        radial = inside / BINS.volumes()[:, None]
        return (angular[:, :, None] * radial[..., None]).reshape(-1, s.size, mu.size)


class Cylinders:
    def __init__(self, pair):
        self.pair, self.random_pairs = pair, ring_mean(TWO.field(*pair))
        rings = cylinders(BINS, LENGTH, counts=(4, 60))
        self.rings = rings._replace(weights=rings.weights / self.random_pairs[:, None])

    def __call__(self, s, mu):
        rho = np.outer(s, np.sqrt(1 - mu**2))
        inside = (rho > BINS.lower[:, None, None]) & (rho < BINS.upper[:, None, None])
        return inside / (BINS.volumes(2) * self.random_pairs)[:, None, None]


def poisson_term(x, y):
    """The variance of the number of pairs that two statistics share."""
    (a, b), (c, d) = x.pair, y.pair
    windows = [TWO.noise(a, p).correlate(TWO.noise(b, q)) for p, q in ((c, d), (d, c))]
    if isinstance(x, Cylinders) and isinstance(y, Cylinders):
        shared = sum(map(ring_mean, windows))
        return np.diag(shared / (BINS.volumes(2) * x.random_pairs * y.random_pairs))
    s, lengths = (part.ravel() for part in gauss(BINS.lower[:, None], BINS.upper[:, None], 30))
    mu = (np.arange(1200) + 0.5) / 1200
    shared = sum(q(np.outer(s, np.sqrt(1 - mu**2)), np.outer(s, mu)) for q in windows)
    measure = shared * (4 * np.pi * s**2 * lengths / mu.size)[:, None]
    return np.tensordot(x(s, mu) * measure, y(s, mu), axes=((1, 2), (1, 2)))


def brute_force(*statistics):
    clustering = TWO.pair_count_covariance(XI, [(x.rings, x.pair) for x in statistics])
    return clustering + np.block([[poisson_term(x, y) for y in statistics] for x in statistics])


def test_multipoles_of_two_tracers_against_brute_force():
    expected = brute_force(*(Shells(multipoles(0, 2, 4), pair) for pair in TWO.pairs))
    assert worst_error(xi_covariance(WINDOWS, POWERS, BINS), expected) < 5e-3


def test_wedges_against_brute_force():
    edges = (0, 1 / 3, 2 / 3, 1)
    expected = brute_force(Shells(wedges(*edges), AA, edges))
    matrix = xi_wedge_covariance(WINDOW, POWERS[AA], BINS, mu_edges=edges)
    assert worst_error(matrix, expected) < 5e-3


@pytest.mark.parametrize("measured", [False, True])
def test_projected_with_multipoles_against_brute_force(measured):
    matrix = projected_xi_covariance(
        WINDOWS,
        POWERS,
        BINS,
        ells=(0, 2),
        projected_window=TWO.windows("projected") if measured else None,
        spectra=[AB],
        multipole_spectra=[AA],
    )
    expected = brute_force(Cylinders(AB), Shells(multipoles(0, 2), AA))
    assert worst_error(matrix, expected) < 5e-3


def test_angular_correlations_against_brute_force():
    """A projected survey, shrunk to fit on the sky."""
    flat, distance = TWO.windows("projected"), 3000
    tables = {"signal": flat.signal * distance**2, "noise": flat.noise / distance**2}
    windows = replace(
        flat, s=flat.s / distance, s0=flat.s0 / distance**2, geometry="angular", **tables
    )
    powers = {
        pair: Power(K * distance, [blob.fourier()(K, 0) / distance**2], (0,))
        for pair, blob in XI.items()
    }
    bins = Bins(BINS.lower / distance, BINS.upper / distance)
    expected = brute_force(*map(Cylinders, TWO.pairs))
    assert worst_error(angular_correlation_covariance(windows, powers, bins), expected) < 5e-3


def test_shot_noise_alone_is_the_poisson_variance_of_the_pair_count():
    bins = Bins.from_edges(np.geomspace(0.5, 20, 6))
    n_pairs = WINDOW.field[0, 0] * bins.volumes() / 2
    matrix = xi_covariance(WINDOW, NO_POWER, bins, ells=(0, 2))
    assert worst_error(matrix, np.kron(np.diag([1, 5]), np.diag(1 / n_pairs))) < 0.01


def test_white_power_acts_as_shot_noise():
    level, bins = 5000.0, Bins.linear(0, 100, 10)
    white = Power([0, 1e4], [[level, level]], (0,))
    as_noise = replace(WINDOW, noise=level**2 * WINDOW.signal)
    expected = xi_wedge_covariance(as_noise, NO_POWER, bins, mu_edges=(0, 0.5, 1))
    matrix = xi_wedge_covariance(
        WINDOW.for_estimator(shot_noise=0), white, bins, mu_edges=(0, 0.5, 1)
    )
    assert worst_error(matrix, expected) < 1e-3


def test_truncated_wedges_are_sums_of_multipoles():
    mixing = np.kron([[1, -3 / 8], [1, 3 / 8]], np.eye(3))
    expected = mixing @ xi_covariance(WINDOW, POWERS[AA], BINS, ells=(0, 2)) @ mixing.T
    matrix = xi_wedge_covariance(WINDOW, POWERS[AA], BINS, mu_edges=(0, 0.5, 1), ell_max=2)
    assert worst_error(matrix, expected) < 1e-8


def amplitude_mode(ells, scatter=0.1):
    """The connected part of a power spectrum whose height varies between realisations."""
    bins = Bins.linear(0.005, 0.2, 0.005)
    values = POWERS[AA](bins.centres, ells)
    return ConnectedCovariance(bins, ells, scatter * values[None], values[0])


def test_a_connected_change_of_amplitude_carries_over_to_one_of_xi():
    connected, arguments = amplitude_mode((0, 2, 4)), (WINDOW, POWERS[AA], BINS)
    statistics = Cylinders(AA), Shells(multipoles(0, 2), AA)
    mean = np.concatenate([x.rings.weights @ XI[AA](*x.rings[:2]) for x in statistics])
    change = 0.1 * WINDOW.w0 * mean
    added = projected_xi_covariance(*arguments, ells=(0, 2), connected=connected)
    added -= projected_xi_covariance(*arguments, ells=(0, 2))
    live = np.ix_(*[[0, 1, 3, 4, 6, 7]] * 2)  # ξ has vanished in the last bin
    np.testing.assert_allclose(added[live], np.outer(change, change)[live], rtol=0.02)
    assert np.abs(added[5]).max() < 1e-3 * np.abs(added[3]).max()


def test_a_connected_part_must_cover_the_multipoles_of_one_tracer():
    connected = amplitude_mode((0, 2))
    with pytest.raises(InputError, match=r"not \[4\]"):
        xi_covariance(WINDOW, POWERS[AA], BINS, connected=connected)
    with pytest.raises(InputError, match="for one tracer"):
        xi_covariance(WINDOWS, POWERS, BINS, ells=(0,), connected=connected)


def test_a_connected_part_of_rank_zero_adds_nothing():
    empty = replace(amplitude_mode((0,)), factors=np.zeros((0, 1, 39)))
    matrix = xi_covariance(WINDOW, POWERS[AA], BINS, ells=(0,), connected=empty)
    assert np.array_equal(matrix, xi_covariance(WINDOW, POWERS[AA], BINS, ells=(0,)))


@pytest.mark.parametrize(("k_max", "warns"), [(0.3, True), (8.0, False)])
def test_a_power_spectrum_that_ends_too_soon_gets_a_warning(caplog, k_max, warns):
    xi_covariance(WINDOW, toy_power(k_max), Bins.linear(20, 40, 4), ells=(0,))
    assert ("Extend the table" in caplog.text) == warns


def test_bins_that_the_survey_cannot_fill_are_refused():
    with pytest.raises(InputError, match="the window ends at"):
        xi_covariance(WINDOW, NO_POWER, Bins.linear(0, 2000, 1000))
    with pytest.raises(InputError, match="vanishes in some direction in the bin from 800"):
        xi_covariance(WINDOW, NO_POWER, Bins([10, 800], [20, 900]))
    angular = replace(ONE.windows("projected"), geometry="angular")
    with pytest.raises(InputError, match="radians"):
        angular_correlation_covariance(angular, NO_POWER, Bins.linear(0, 10, 1))


def test_jobs_that_would_take_hours_or_all_the_memory_are_refused():
    with pytest.raises(InputError, match="more than the limit"):
        xi_covariance(WINDOW, NO_POWER, Bins([100], [100.005]))
    with pytest.raises(InputError, match="more than the limit"):
        xi_wedge_covariance(WINDOW, NO_POWER, Bins.linear(0, 200, 0.1), mu_edges=(0, 0.3, 0.6, 1))
