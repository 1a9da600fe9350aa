from dataclasses import replace

import numpy as np
import pytest
from gaussian_window import gaussian_window, toy_power
from scipy.linalg import eigvalsh
from simulated_cases import Comparison
from simulated_fields import Survey

import covdisc_like as cd
from covdisc_like.window.effective import EffectivePower

POWER, BINS = toy_power(), cd.Bins.linear(0.01, 0.2, 0.01)
S = np.union1d(np.linspace(0.01, 30, 600), np.linspace(30, 1000, 500))
VOLUME = 4 * np.pi / 3 * 500**3


def ball(unmasked=1.0, hole_size=0.1):
    """A ball of radius 500 Mpc/h and unit density, whose holes are correlated over `hole_size`."""
    outline = VOLUME * (1 - 1.5 * S / 1000 + 0.5 * (S / 1000) ** 3)
    table = [outline * unmasked * (unmasked + (1 - unmasked) * np.exp(-((S / hole_size) ** 2)))]
    w0 = unmasked * VOLUME
    return cd.Window(S, *[np.array(table)] * 4, w0=w0, s0=w0, version=2)


def binned(window, **options):
    k, weights = BINS.quadrature(6)
    return (EffectivePower(window, **options)(POWER, k, POWER.ells) * weights).sum(axis=-1)


@pytest.mark.parametrize("window", [ball(), gaussian_window(300, 150)], ids=["ball", "Gaussian"])
def test_without_holes_it_is_the_mean_of_the_true_and_the_convolved_power(window):
    true, convolved = (cd.convolve(w, POWER, BINS) for w in (None, window))
    assert np.abs(convolved / true[0] - true / true[0]).max() > 0.02
    np.testing.assert_allclose(
        binned(window) / true[0], (true + convolved) / 2 / true[0], atol=1e-3
    )
    np.testing.assert_allclose(binned(window, edges=False) / true[0], true / true[0], atol=2e-3)


def test_tiny_holes_dilute_the_power_whatever_the_normalisation():
    window = ball(0.8).for_estimator(normalisation=0.5 * VOLUME)
    assert EffectivePower(window).unmasked == pytest.approx(0.8, abs=1e-3)
    np.testing.assert_allclose(binned(window)[0], 0.8 * binned(ball())[0], rtol=1e-3)


def test_larger_holes_count_in_full_and_edges_by_half():
    holed, whole = ball(0.8, hole_size=8), ball()
    true, with_holes, without = (cd.convolve(w, POWER, BINS)[0] for w in (None, holed, whole))
    assert (with_holes / without).max() > 0.85
    np.testing.assert_allclose(binned(holed)[0], with_holes + 0.8 * (true - without) / 2, rtol=1e-3)


def test_the_diagonal_limit_has_the_modes_of_the_outline():
    """(f P + P_shot)² / V, where the paper's has (P + P_shot)² / f V."""
    window = ball(0.8)
    expected = cd.DiagonalCovariance(VOLUME, 1.0, BINS)(cd.Power(POWER.k, 0.8 * POWER.values))
    matrix = cd.DiagonalCovariance.of_window(window, BINS)(POWER)
    np.testing.assert_allclose(eigvalsh(matrix, expected), 1, atol=5e-3)


def test_a_table_that_covers_only_the_bins_is_continued():
    kernel = cd.MultipoleCovariance(ball(0.9), cd.Bins.linear(0.01, 0.1, 0.005))
    short = cd.Power(kernel.bins.centres, POWER(kernel.bins.centres))
    np.testing.assert_allclose(kernel(short).diagonal(), kernel(POWER).diagonal(), rtol=0.01)
    with pytest.raises(cd.InputError, match="inside the bins"):
        kernel.on_grid(short.k)


def test_simulated_fields_with_small_holes():
    """A small version of benchmarks/simulations.py."""
    names = "P multipoles", "xi multipoles"
    survey = Survey(3, 30, 10.0, reach=1.6, holes=0.2)
    edges = np.linspace(0.35, 1.15, 4), np.linspace(3, 12, 4)
    comparison = Comparison(survey, *edges, 600, randoms=100_000, pairs=1e6, only=names)
    paper = [comparison.residuals(name) for name in names]
    comparison.window = replace(comparison.window, version=2)
    for name, without in zip(names, paper, strict=True):
        found = comparison.residuals(name)
        assert abs(found.trace - 1) < 3 * found.trace_error, found
        assert without.trace < 1 - 4 * without.trace_error, without


def test_a_projection_sees_the_holes_but_not_the_edges():
    diluted = cd.Power(POWER.k, 0.8 * POWER.values)
    found = cd.projected_power_covariance(ball(0.8), POWER, BINS[:4])
    expected = cd.projected_power_covariance(ball(0.8), diluted, BINS[:4], equations="paper")
    np.testing.assert_allclose(eigvalsh(found, expected), 1, atol=5e-3)
