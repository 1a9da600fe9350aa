import numpy as np
import pytest
import wavevector_sums as sums
from gaussian_window import gaussian_window, toy_power, toy_power_2d
from hypothesis import given, settings
from hypothesis import strategies as st

import covdisc_like as cd
from covdisc_like.models.grids import power_grid


def test_gaussian_window_against_sums_over_wavevectors():
    window = gaussian_window(sums.ACROSS, sums.ALONG, sums.DENSITY, n_s=3000)
    edges = np.linspace(0, 0.07, 8)
    expected = sums.convolved(toy_power_2d, edges)
    bins, power, k = cd.Bins.from_edges(edges), toy_power(), power_grid(0.07, 1.0)
    assert np.abs(cd.convolve(None, power, bins) / expected[0] - expected / expected[0]).max() > 0.1
    by_matrix = np.tensordot(cd.convolution_matrix(window, bins, k), power(k))
    for result in (cd.convolve(window, power, bins), by_matrix):
        assert np.abs((result - expected) / expected[0]).max() < 2e-4


def test_shared_reference(shared):
    window = cd.read_window(shared / "boss_dr12/ngc_z3/window.txt")
    power, bins = cd.read_power(shared / "reference/power.txt"), cd.Bins.linear(0.01, 0.4, 0.005)
    expected = np.loadtxt(shared / "reference/convolved.txt")[:, 2:].T
    sigma = np.sqrt(np.load(shared / "reference/covariance.npy").diagonal()).reshape(3, -1)
    k = power_grid(0.4, 1.0)
    by_matrix = np.tensordot(cd.convolution_matrix(window, bins, k), power(k))
    for result in (cd.convolve(window, power, bins), by_matrix):
        assert np.abs((result - expected) / sigma).max() < 0.02


def test_white_noise_keeps_the_windows_zero_lag_value():
    """A sphere's sharp edge brings in power from far above the bins."""
    s = np.linspace(0, 600, 601)
    overlap = [0.9 * (1 - 1.5 * s / 600 + 0.5 * (s / 600) ** 3)]
    sphere = cd.Window(s, overlap, overlap, overlap, overlap, w0=1.0, s0=1.0)
    white = cd.Power(np.geomspace(1e-4, 100, 60), np.ones((1, 60)), ells=(0,))
    result = cd.convolve(sphere, white, cd.Bins.linear(0, 0.2, 0.05), ells=(0, 2))
    beyond_reach = 4 / np.pi * (1.5 / 600) / 10.2  # the q⁻⁴ tail past k = 0.2 + 10
    np.testing.assert_allclose(result, [[0.9 * (1 - beyond_reach)] * 4, [0] * 4], atol=2e-6)


@settings(max_examples=25)
@given(st.integers(2, 30), st.sampled_from([0.002, 0.005, 0.01]), st.integers(51, 70))
def test_knots_may_fall_on_bin_edges(count, step, end):
    """A spline is exact for a cubic, so the table's spacing cannot matter."""
    window, bins = gaussian_window(40, 30, n_s=200), cd.Bins.linear(0, count / 100, 0.01)
    tables = (np.arange(0, end / 100 + 1e-9, step), np.linspace(0, end / 100, 7))
    results = [cd.convolve(window, cd.Power(k, [1 + k**3], ells=(0,)), bins[:-1]) for k in tables]
    np.testing.assert_allclose(*results, atol=1e-4)


def test_no_window_gives_shell_averages():
    k, bins = np.linspace(0.001, 0.5, 20), cd.Bins([0.01, 0.2], [0.1, 0.3])
    result = cd.convolve(None, cd.Power(k, [k**2, k], ells=(0, 4)), bins)
    means = [
        3
        / (3 + n)
        * (bins.upper ** (3 + n) - bins.lower ** (3 + n))
        / (bins.upper**3 - bins.lower**3)
        for n in (2, 1)
    ]
    np.testing.assert_allclose(result, [means[0], [0, 0], means[1]], rtol=1e-10)


def test_a_model_that_ends_inside_the_bins_is_refused():
    with pytest.raises(cd.InputError, match="inside the bins"):
        cd.convolution_matrix(None, cd.Bins.linear(0, 0.2, 0.1), [0.01, 0.05, 0.1])
