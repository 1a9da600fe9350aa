"""Two lines of sight: small versions of benchmarks/curved_sky.py, and sums over wavevectors."""

from dataclasses import replace

import curved_cases as cases
import numpy as np
import pytest
from exact_sky import ExactSky, cap
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import eigvalsh
from scipy.special import eval_legendre
from synthetic_randoms import chunk, shell

import covdisc_like as cd
from covdisc_like.covariance.machinery.trials import at_least
from covdisc_like.numerics.legendre import wedge_means
from covdisc_like.window.sights import SightWindows, sight_functions
from covdisc_like.window.window import TABLES

CELLS, LINEAR = cap(400, 1000, 60, 64.0), cases.linear_power(0.04)
POWER = cases.power_table(cases.linear_power(1), 0.4)
BINS = cd.Bins.linear(0.01, 0.09, 0.01)


@pytest.fixture(scope="module")
def window():
    return cases.measured_window(CELLS, 40_000, 1e6, threads=1)


def test_a_wide_shallow_cap_against_the_exact_covariance(window):
    edges = np.linspace(0.01, 0.03, 5)
    exact = ExactSky(CELLS, LINEAR, edges).covariance(30, np.random.default_rng(0)).mean(axis=0)
    bins, power = cd.Bins.from_edges(edges), cases.power_table(LINEAR, 0.08)
    ours, paper = (
        cases.Agreement.of(cd.MultipoleCovariance(window, bins, equations=e)(power), exact, bins)
        for e in (None, "paper")
    )
    # The exact variances have a noise of up to 5%.
    np.testing.assert_allclose(ours.variances, 1, atol=0.15)
    assert ours.kl < 0.1 and paper.kl > 1 and paper.variances[8] > 3


def test_pairs_at_fixed_angles_against_sums_over_wavevectors():
    """Each window holds pairs of one shape only, for which the two Wick pairings are summed."""
    s, edges = np.linspace(0, 400, 801), np.array([0.02, 0.03, 0.045])
    profiles = {"signal": 1.0, "cross": 0.8, "noise": 0.5}
    profiles = {name: size * np.exp(-((size * s / 60) ** 2)) for name, size in profiles.items()}
    angles = {"signal": (1.1, 0.5), "cross": (2.0, 1.2), "noise": (0.7, 0.3)}
    moments = {
        name: np.einsum("ma,mb,s->mabs", *sight_functions(12, np.array(pair)).T.mT, profiles[name])
        for name, pair in angles.items()
    }
    tables = {name: profile[None] for name, profile in profiles.items()}
    window = cd.Window(
        s, tables["signal"], w0=1.0, s0=1.0, version=2, sights=SightWindows(**moments), **tables
    )
    multipoles = np.array([1.0, 0.9, 0.3])
    kernel = cd.MultipoleCovariance(window, cd.Bins.from_edges(edges), tolerance=0)
    matrix = kernel.from_nodes(multipoles[:, None, None] * np.ones(kernel.nodes.shape))

    mu, weights = np.polynomial.legendre.leggauss(40)
    phi = np.linspace(0, 2 * np.pi, 24, endpoint=False)
    k, shares = cd.Bins.from_edges(edges).quadrature(8)
    waves = np.einsum(
        "in,inms,m->ims", shares, np.cos(k[..., None, None] * mu[:, None] * s), weights / 2
    )

    def about(angle):
        cosine = mu[:, None] * np.cos(angle) + np.sqrt(1 - mu**2)[:, None] * np.sin(angle) * np.cos(
            phi
        )
        return np.array([eval_legendre(ell, cosine) for ell in (0, 2, 4)])

    def mean(of_filter, of_power):
        power = 1 if of_power is None else np.tensordot(multipoles, about(of_power), 1)
        weighted = np.array([1, 5, 9])[:, None, None] * about(of_filter) * power
        return np.einsum("lm,ims->lis", weighted.mean(axis=2), waves).reshape(6, -1)

    expected = 0
    for name, (one, two) in angles.items():
        first, second = (one if name != "noise" else None), (two if name == "signal" else None)
        measure = 4 * np.pi * s**2 * s[1] * profiles[name] * (2 if name == "cross" else 1)
        apart = mean(one, first) * measure @ mean(two, second).T
        together = sum(mean(x, first) * measure @ mean(x, second).T for x in (one, two)) / 2
        expected = expected + (apart + together + (apart + together).T) / 2
    np.testing.assert_allclose(matrix, expected, atol=2e-4 * expected.max())


def test_the_shared_exact_covariance(shared):
    folder = shared / "reference" / "curved_sky"
    window = cases.measured_window(cases.read_cells(folder / "cells.npz"), 300_000, 4e6)
    bins = cd.Bins.linear(0.01, 0.08, 0.005)
    matrix = cd.MultipoleCovariance(window, bins)(cd.read_power(folder / "power.txt"))
    found = cases.Agreement.of(matrix, np.load(folder / "covariance.npy"), bins)
    np.testing.assert_allclose(found.variances, 1, atol=0.04)
    assert found.kl <= 0.2 and 0.91 <= found.merged[0] <= found.merged[-1] <= 1.05


@pytest.mark.parametrize(("sample", "galaxies"), [("ngc_z3", 455363), ("ngc_z1", 448758)])
def test_the_hexadecapole_of_patchy_mocks(shared, sample, galaxies):
    boss = shared / "boss_dr12"
    chunks = cd.read_randoms(boss / sample / "randoms.fits")
    randoms = [chunk(c.positions[::10], c.nbar[::10], c.weight[::10]) for c in chunks]
    window = cd.measure_window(randoms, n_galaxies=galaxies, estimator_alpha=0.02, pairs=5e5)
    assert cases.hexadecapole_over_mocks(boss, sample, window, None) == pytest.approx(1, abs=0.12)
    assert cases.hexadecapole_over_mocks(boss, sample, window, "paper") > 1.2


def test_a_distant_narrow_survey_is_flat():
    cells = cap(50_000, 50_600, 0.5, 60.0)
    window = cases.measured_window(cells, 10_000, 3e5, ell_max=16, threads=1)
    kernel = cd.MultipoleCovariance(window, BINS)
    flat = cd.MultipoleCovariance(window, BINS, equations="paper")(POWER)
    assert kernel.curved
    np.testing.assert_allclose(eigvalsh(kernel.from_nodes(POWER(kernel.nodes)), flat), 1, atol=2e-3)


def test_the_papers_equations_are_those_of_a_version_1_window(window):
    old = cd.Window(window.s, *(getattr(window, name) for name in TABLES), window.w0, window.s0)
    bins, edges, s = BINS[:3], [0, 0.5, 1], cd.Bins.linear(20, 80, 20)
    statistics = [
        lambda w, **o: cd.MultipoleCovariance(w, bins, **o)(POWER),
        lambda w, **o: cd.WedgeCovariance(w, bins[:1], mu_edges=edges, **o)(POWER),
        lambda w, **o: cd.WedgeCovariance(w, bins, mu_edges=edges, ell_max=4, **o)(POWER),
        lambda w, **o: cd.DiagonalCovariance.of_window(w, bins, **o)(POWER),
        lambda w, **o: cd.cross_power_covariance(w, POWER, bins, ells=(0,), **o),
        lambda w, **o: cd.xi_covariance(w, POWER, s, ells=(0,), **o),
    ]
    for covariance in statistics:
        paper = covariance(replace(window, measured_volumes=None), equations="paper")
        np.testing.assert_array_equal(covariance(old), paper)
        assert not np.allclose(covariance(window), paper, rtol=1e-4, atol=0)
        with pytest.raises(cd.InputError, match="must be 'paper', or left out"):
            covariance(old, equations="flat")
    simple = cd.MultipoleCovariance(cd.one_shape(window), bins)
    assert not simple.curved and simple.effective_power is None


def test_wedges_from_multipoles_get_the_curved_sky(window):
    edges = [0, 0.3, 0.7, 1]
    mixing = np.kron(wedge_means(edges, (0, 2, 4)), np.eye(len(BINS)))
    expected = mixing @ cd.MultipoleCovariance(window, BINS, tolerance=0)(POWER) @ mixing.T
    matrix = cd.WedgeCovariance(window, BINS, mu_edges=edges, ell_max=4)(POWER)
    np.testing.assert_allclose(eigvalsh(matrix, expected), 1, atol=3e-3)


def test_regions_add_and_the_estimator_rescales(window):
    matrix = cd.MultipoleCovariance(window, BINS)(POWER)
    both = cd.MultipoleCovariance(window + window, BINS)(POWER)
    np.testing.assert_allclose(2 * both, matrix, rtol=1e-8, atol=1e-9 * matrix.max())
    other = window.for_estimator(normalisation=0.9 * window.w0)
    np.testing.assert_allclose(
        eigvalsh(cd.MultipoleCovariance(other, BINS)(POWER), matrix), 0.9**-2
    )
    # Twice the shot noise and twice the power are four times the covariance.
    noisier = cd.MultipoleCovariance(window.for_estimator(shot_noise=2 * window.shot_noise), BINS)
    np.testing.assert_allclose(eigvalsh(noisier(cd.Power(POWER.k, 2 * POWER.values)), matrix), 4)


@pytest.mark.parametrize(("ell", "curved", "ell_max"), [(6, True, 14), (10, False, 18)])
def test_too_many_multipoles_for_the_window_draw_a_warning(window, ell, curved, ell_max, caplog):
    assert cd.MultipoleCovariance(window, BINS[:2], ells=(0, ell)).curved == curved
    assert f"--ell-max {ell_max}" in caplog.text and ("taken as flat" in caplog.text) != curved


def test_a_curved_sky_that_is_not_positive_gives_way_to_a_flat_one(window, caplog):
    sights = replace(window.sights, signal=-window.sights.signal)
    kernel = cd.MultipoleCovariance(replace(window, sights=sights), BINS)
    flat = cd.MultipoleCovariance(replace(window, sights=None), BINS)
    np.testing.assert_array_equal(kernel(POWER), flat(POWER))
    assert not kernel.curved and "taken as flat" in caplog.text


@settings(max_examples=8)
@given(
    st.sampled_from([(0,), (0, 2), (0, 2, 4), (2, 6)]),
    st.sampled_from([(0,), (0, 2, 4)]),
    st.sampled_from([0.005, 0.03]),
    st.integers(1, 9),
)
def test_a_grid_and_a_refresh_give_the_same_matrix(window, ells, power_ells, width, count):
    bins = cd.Bins.from_edges(0.02 + width * np.arange(count + 1))
    kernel = cd.MultipoleCovariance(window, bins, ells=ells, power_ells=power_ells)
    on_grid, values = kernel.on_grid(POWER.k[::2]), POWER(POWER.k[::2], power_ells)
    np.testing.assert_allclose(eigvalsh(on_grid(values), kernel(POWER)), 1, atol=1e-3)
    quick = on_grid.for_refreshes()(values)
    assert np.array_equal(quick, quick.T)
    np.testing.assert_allclose(eigvalsh(quick, on_grid(values)), 1, atol=0.01)


def test_a_refresh_that_leaves_nothing_out_is_exact(window):
    kernel = cd.MultipoleCovariance(window, BINS, tolerance=0)
    np.testing.assert_allclose(eigvalsh(kernel.for_refreshes()(POWER), kernel(POWER)), 1, atol=1e-5)


@pytest.mark.parametrize("seed", [0, 1])
def test_noisy_windows_stay_positive_in_fine_bins(seed):
    window = cases.measured_window(cap(1300, 1750, 40, 60.0), 2000, 1e4, seed=seed, threads=1)
    matrix = cd.MultipoleCovariance(window, cd.Bins.linear(0.01, 0.05, 0.0025))(POWER)
    assert cases.least_correlation_eigenvalue(matrix) > 1e-6


def test_bins_that_are_too_fine_get_a_floor_and_a_warning(caplog):
    positions = shell(10_000, np.random.default_rng(0), 20, 500, radius=1.0)
    galaxies = 5e-3 * 2 * np.pi * (1 - np.cos(1)) * 500**3 / 3
    window = cd.measure_window(
        chunk(positions, 5e-3), n_galaxies=galaxies, estimator_alpha=0, pairs=2e5, threads=1
    )
    kernel = cd.MultipoleCovariance(window, cd.Bins.linear(0, 0.06, 0.005))
    assert cases.least_correlation_eigenvalue(kernel.for_refreshes()(POWER)) > 1e-7
    assert "finer than this survey resolves" in caplog.text


@given(st.integers(0, 1000))
def test_the_floor_raises_only_the_variances_below_it(seed):
    rng = np.random.default_rng(seed)
    axes, ratios = rng.standard_normal((5, 5)) + 4 * np.eye(5), np.sort(rng.uniform(-1, 4, 5))
    floor = axes @ axes.T
    raised = at_least(axes * ratios @ axes.T, floor)
    np.testing.assert_allclose(eigvalsh(raised, floor), np.maximum(ratios, 1), rtol=1e-8)
