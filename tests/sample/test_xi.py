"""The correlation function of a spectrum, and the kernel of its covariance."""

from dataclasses import replace

import numpy as np
import pytest
from gaussian_window import gaussian_window
from quickstart import DATA
from scipy.integrate import quad
from scipy.linalg import eigvalsh

import covdisc_like as cd
from covdisc_like.models.continuation import linear_continuation
from covdisc_like.models.grids import continued_upwards, xi_grid
from covdisc_like.sample.matched_window import MatchedWindow

BINS = cd.Bins.linear(20, 140, 15)
ANGLES = {"multipoles": {"ells": (0, 2, 4)}, "wedges": {"mu_edges": [0, 0.5, 1]}}
K, _ = continued_upwards(xi_grid(1.0))


def kaiser_power(b1, f, z=0.6):
    boosts = [b1**2 + 2 * b1 * f / 3 + f**2 / 5, 4 * b1 * f / 3 + 4 * f**2 / 7, 8 * f**2 / 35]
    fingers = (1 + (3 * K) ** 2) ** np.c_[[0, 1, 1]]
    return cd.Power(K, np.outer(boosts, cd.read_template(z=z)(K)) / fingers)


def test_a_gaussian_spectrum_has_its_closed_form():
    """P = exp(-k² R² / 2) (1 - k² R² L_2) has ξ = g(s) (1 + s² L_2 / R²), for a Gaussian g."""
    radius, k = 30.0, np.linspace(0, 3, 1501)
    gaussian = np.exp(-((k * radius) ** 2) / 2)
    power = cd.Power(k, [gaussian, -((k * radius) ** 2) * gaussian], (0, 2))

    def shell_means(order):
        def integrand(s):
            return 4 * np.pi * s**2 * (s / radius) ** order * np.exp(-((s / radius) ** 2) / 2)

        sums = [quad(integrand, *edges)[0] for edges in zip(BINS.lower, BINS.upper, strict=True)]
        return sums / BINS.volumes() / (2 * np.pi * radius**2) ** 1.5

    xi0, xi2 = shell_means(0), shell_means(2)
    multipoles = cd.read_xi_sample(bins=BINS, ells=(0, 2, 4)).convolve(power)
    assert multipoles == pytest.approx(np.r_[xi0, xi2, 0 * xi0], abs=1e-4 * xi0[0])
    wedges = cd.read_xi_sample(bins=BINS, mu_edges=[0, 0.5, 1]).convolve(power)
    assert wedges == pytest.approx(np.r_[xi0 - 3 / 8 * xi2, xi0 + 3 / 8 * xi2], abs=1e-4 * xi0[0])


def test_a_short_table_is_refused():
    k = np.linspace(0.01, 0.4, 40)
    with pytest.raises(cd.InputError, match=r"ends at k = 0.4.*to 2 or more"):
        cd.read_xi_sample(bins=BINS).convolve(cd.Power(k, np.ones((3, 40))))


def test_the_continuations_keep_the_shapes_that_they_assume():
    k = xi_grid(0.5)
    longer, to_longer = continued_upwards(k)
    assert to_longer @ k**-2 == pytest.approx(longer**-2, rel=1e-7)
    assert (to_longer @ k**-1.5)[longer < 5] == pytest.approx(longer[longer < 5] ** -1.5, rel=0.05)

    linear = cd.read_template(z=0.5)
    wild = 4 * linear(K) * np.where(K > 0.1, 50.0, 1.0) + 3000
    monopole, quadrupole = linear_continuation(K, (0, 2), 0.1, linear) @ wild
    outside = (K <= 0.1) | (K >= 0.15)
    assert monopole[outside] == pytest.approx(4 * linear(K)[outside], rel=1e-6)
    assert np.abs(quadrupole[K > 1]).max() < 1e-3


def test_a_box_has_the_closed_form_variance():
    """The monopole of P + N = A exp(-k² R² / 4) + N, from the overlap of two blurred shells."""
    volume, noise, amplitude, radius = 1e9, 3000.0, 2e4, 8.0
    k = np.linspace(0, 10, 2001)
    power = cd.Power(k, [amplitude * np.exp(-((k * radius) ** 2) / 4)], (0,))
    sample = cd.read_xi_sample(bins=BINS, ells=(0,), volume=volume, shot_noise=noise)

    s, weights = BINS.quadrature(40)

    def blurred(width):
        """The mean over two shells of a unit Gaussian of their points' distance."""
        near, far = (
            np.exp(-((s[..., None, None] + sign * s) ** 2) / (2 * width**2)) for sign in (-1, 1)
        )
        kernel = (near - far) / (s[..., None, None] * s) / (4 * np.pi * np.sqrt(2 * np.pi) * width)
        return np.einsum("ia,iajb,jb->ij", weights, kernel, weights)

    expected = amplitude**2 * blurred(radius) + 2 * amplitude * noise * blurred(radius / 2**0.5)
    expected = 2 / volume * (expected + np.diag(noise**2 / BINS.volumes()))
    assert eigvalsh(sample.covariance(power), expected) == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("angles", "version", "equations"),
    [
        ("multipoles", 1, None),
        ("multipoles", 2, None),
        ("multipoles", 2, "paper"),
        ("wedges", 2, None),
    ],
)
def test_the_kernel_agrees_with_the_full_function(angles, version, equations):
    window = replace(cd.read_window(DATA / "window.txt"), version=version)
    sample = cd.read_xi_sample(bins=BINS, equations=equations, **ANGLES[angles])
    sample = replace(sample, survey=MatchedWindow(window))
    kernel = sample.transform.kernel_on(K, (0, 2, 4), diagonal=False)
    for power in (kaiser_power(1.2, 0.9, z=1.0), kaiser_power(2.6, 0.3)):
        ratios = eigvalsh(kernel(power.values), sample.covariance(power))
        assert ratios == pytest.approx(1, abs=0.005)


def test_the_diagonal_limit_is_that_of_a_large_survey():
    window, power = gaussian_window(3e4, 3e4), kaiser_power(2.0, 0.8)
    sample = replace(cd.read_xi_sample(bins=BINS, ells=(0, 2)), survey=MatchedWindow(window))
    ratios = eigvalsh(sample.covariance(power, diagonal=True), sample.covariance(power))
    assert ratios == pytest.approx(1, abs=0.003)


def test_the_area_factor_is_the_window_added_to_itself():
    window, power = DATA / "window.txt", kaiser_power(2.0, 0.8)
    theory = {"linear": cd.read_template(z=0.6), "b1": 2.0, "growth_rate": 0.8, "power": power}
    scaled = cd.read_xi_sample(None, window, bins=BINS, ells=(0,), area_factor=2)
    doubled = replace(scaled, survey=MatchedWindow(scaled.window + scaled.window))
    assert scaled.covariance(power) == pytest.approx(doubled.covariance(power), rel=1e-6)

    part = cd.connected_for_xi(scaled.window, theory["linear"], b1=2.0, growth_rate=0.8)
    expected = cd.xi_covariance(scaled.window, power, BINS, ells=(0,), connected=part) / 2
    assert scaled.with_connected(scaled.covariance(power), **theory) == pytest.approx(expected)
