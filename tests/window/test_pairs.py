import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import eval_legendre
from synthetic_randoms import directions, shell

from covdisc_like.window.counting.binning import make_geometry
from covdisc_like.window.counting.pairs import PairCounter, rebin
from covdisc_like.window.counting.weighted_points import (
    WeightedPoints,
    curve_order,
    stratified_draws,
)

PRODUCTS = [(0, 0), (0, 1), (1, 0)]


def weighted(positions, rng):
    positions = positions[curve_order(positions)]
    tilt = 1.5 + np.tanh(positions[:, 0] / positions[:, 0].std())
    return WeightedPoints(positions, np.array([tilt, rng.uniform(0.5, 2, len(positions))]))


def count(points, geometry="3d", sight="midpoint", *, pairs=1e9, seed=0, threads=1):
    binning = make_geometry(geometry, line_of_sight=sight, ell_max=12)
    counter = PairCounter(binning, pairs, np.random.default_rng(seed), threads, progress=False)
    return counter(points, PRODUCTS, n_variances=1)


def all_pairs(points, sight):
    """The distance, the cosines and the weights of every pair, straight from the vectors."""
    i, j = np.indices((len(points), len(points))).reshape(2, -1)
    apart = (points.positions[i] != points.positions[j]).any(axis=1)
    i, j = i[apart], j[apart]
    a, b = points.positions[i], points.positions[j]
    lines = {"midpoint": [a + b], "endpoint": [a, b], "y": [np.array([[0.0, 1.0, 0.0]])]}[sight]
    s = np.linalg.norm(b - a, axis=1)
    cosines = [((b - a) * line).sum(axis=1) / s / np.linalg.norm(line, axis=1) for line in lines]
    return s, cosines, [points.weights[p, i] * points.weights[q, j] for p, q in PRODUCTS]


@pytest.mark.parametrize("sight", ["midpoint", "endpoint", "y"])
def test_multipoles_equal_a_brute_force_count(sight):
    rng = np.random.default_rng(1)
    points = weighted(shell(300, rng, 200, 700, radius=2.0), rng)
    counts = count(points, sight=sight)
    s, cosines, weights = all_pairs(points, sight)
    squares = np.histogram(s, counts.edges, weights=weights[0] ** 2)[0]
    np.testing.assert_allclose(counts.variances, [squares], atol=1e-6)
    for ell, measured in zip(range(0, 13, 2), counts.sums.swapaxes(0, 1), strict=True):
        legendre = np.mean([eval_legendre(ell, mu) for mu in cosines], axis=0)
        exact = [np.histogram(s, counts.edges, weights=w * legendre)[0] for w in weights]
        # The monopole is exact. The others feel the finite bins in μ.
        tolerance = (2e-3 if ell else 1e-12) * counts.sums[:, 0].max()
        np.testing.assert_allclose(measured / (2 * ell + 1), exact, rtol=0, atol=tolerance)


def test_a_pencil_beam_keeps_its_high_multipoles():
    rng = np.random.default_rng(2)
    points = weighted(shell(300, rng, 1000, 3000, radius=0.003), rng)
    _, (mu,), weights = all_pairs(points, "midpoint")
    exact = 25 * weights[0] @ eval_legendre(12, mu)
    assert count(points).sums[0, -1].sum() == pytest.approx(exact, rel=1e-3)


def test_angular_and_transverse_counts_equal_brute_force_counts():
    rng = np.random.default_rng(3)
    sky, volume = weighted(directions(300, rng), rng), weighted(shell(300, rng, 200, 700), rng)
    chord, _, sky_weights = all_pairs(sky, "y")
    s, (mu,), weights = all_pairs(volume, "midpoint")
    for counts, distance, products in [
        (count(sky, "angular"), chord, sky_weights),
        (count(volume, "projected"), s * np.sqrt(1 - mu**2), weights),
    ]:
        exact = [np.histogram(distance, counts.edges, weights=w)[0] for w in products]
        np.testing.assert_allclose(counts.sums[:, 0], exact, atol=1e-8)


def test_both_ends_of_a_pair_enter_the_variance_of_transverse_counts():
    rng = np.random.default_rng(7)
    points = weighted(shell(100, rng, 200, 700), rng)
    counts = count(points, "projected", "endpoint")
    s, cosines, weights = all_pairs(points, "endpoint")
    across = [s * np.sqrt(1 - mu**2) for mu in cosines]
    exact = [np.histogram(x, counts.edges, weights=weights[0] ** 2)[0] for x in across]
    np.testing.assert_allclose(counts.variances[0], np.mean(exact, axis=0), atol=1e-8)


def test_subsampled_counts_scatter_about_the_complete_count():
    rng = np.random.default_rng(4)
    points = weighted(shell(1500, rng, 600, 700, radius=1.0), rng)

    def coarse(counts):
        return rebin(counts.sums[:, :2], counts.edges, np.array([0, 64, 128, 256, 512, 2048.0]))

    complete = coarse(count(points))
    draws = np.array([coarse(count(points, pairs=4e4, seed=seed)) for seed in range(16)])
    error = draws.std(axis=0, ddof=1) / 4
    assert (np.abs(draws.mean(axis=0) - complete) <= 4.5 * error + 1e-9).all()
    assert (error[:, 0, -1] > 0).all() and (error[:, 0, 2:] < 0.01 * complete[:, 0, 2:]).all()


def test_heaps_of_coincident_points_stay_within_the_budget():
    rng = np.random.default_rng(6)
    places = shell(20, rng, 500, 700)
    heaps = WeightedPoints(np.repeat(places, 5000, axis=0), np.ones((2, 100_000)))
    tracemalloc.start()
    total = count(heaps, pairs=1e5).sums[0, 0].sum()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert total == pytest.approx(20 * 19 * 5000**2, rel=0.05) and peak < 1e8


def test_the_result_depends_on_the_seed_but_not_on_the_threads():
    rng = np.random.default_rng(5)
    points = weighted(shell(4000, rng, 500, 700), rng)
    one, three, other = (
        count(points, pairs=3e5, seed=seed, threads=threads).sums[0].sum(axis=-1)
        for seed, threads in [(0, 1), (0, 3), (1, 1)]
    )
    assert np.array_equal(one, three) and not np.array_equal(one, other)


@given(st.lists(st.floats(0, 1), min_size=1, max_size=40), st.integers(0, 1000))
def test_a_stratified_draw_follows_the_running_sum_of_the_chances(chances, seed):
    chances = np.array(chances)
    index, repeats = next(stratified_draws(chances, np.random.default_rng(seed)))
    drawn = np.bincount(index, repeats, minlength=chances.size)
    assert (np.abs(np.cumsum(drawn - chances)) <= 1 + 1e-9).all()
    assert (drawn[chances == 1] == 1).all() and not drawn[chances == 0].any()


@given(st.lists(st.integers(1, 99), max_size=9), st.lists(st.integers(1, 99), max_size=9))
def test_rebinning_keeps_an_even_density_even(old, new):
    old, new = (np.unique([0.0, 100.0, *inner]) for inner in (old, new))
    np.testing.assert_allclose(rebin(3 * np.diff(old), old, new), 3 * np.diff(new))
