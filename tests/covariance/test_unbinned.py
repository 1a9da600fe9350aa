import numpy as np
import pytest
from gaussian_tracers import ONE, Rings, multipoles, rsd_power, rsd_powers, worst_error

from covdisc_like.covariance.multipoles import MultipoleCovariance
from covdisc_like.covariance.unbinned import double_bessel_covariance, unbinned_covariance
from covdisc_like.errors import InputError
from covdisc_like.io.stored.power import read_power
from covdisc_like.io.stored.window import read_window
from covdisc_like.numerics.bins import Bins

WINDOW, POWER = ONE.windows().window("a"), rsd_powers()["a", "a"]


def test_unbinned_values_against_brute_force():
    k, matrix = unbinned_covariance(WINDOW, POWER, (0.01, 0.05), ells=(0, 2), log_step=0.04)
    mu, weights = (part[20:] for part in np.polynomial.legendre.leggauss(40))
    rho, z = np.outer(np.sqrt(1 - mu**2), k).ravel(), np.outer(mu, k).ravel()
    spheres = Rings(rho, z, np.kron(multipoles(0, 2)(mu) * weights, np.eye(k.size)))
    expected = ONE.power_covariance(rsd_power, [(spheres, ("a", "a"))])
    sigma = np.sqrt(expected.diagonal())
    assert np.abs((matrix - expected) / np.outer(sigma, sigma)).max() < 2e-3


@pytest.mark.parametrize("start", [0.0, 0.02])
def test_binned_route_matches_the_fast_kernel(start):
    bins = Bins.linear(start, 0.1, 0.02)
    fast = MultipoleCovariance(WINDOW, bins, ells=(0, 2))(POWER)
    assert worst_error(double_bessel_covariance(WINDOW, POWER, bins, ells=(0, 2)), fast) < 0.01


def test_binned_route_matches_the_fast_kernel_on_boss(shared):
    window = read_window(shared / "boss_dr12/ngc_z3/window.txt")
    power, bins = read_power(shared / "reference/power.txt"), Bins.linear(0.01, 0.12, 0.005)
    fast = MultipoleCovariance(window, bins)(power)
    assert worst_error(double_bessel_covariance(window, power, bins), fast) < 0.01


@pytest.mark.parametrize(
    ("k_range", "step", "message"),
    [
        ((0, 0.1), 0.01, "0 < MIN < MAX"),
        ((0.01, 5), 0.01, "Extend the table"),
        ((0.01, 0.1), 0, "step in ln k"),
        ((0.01, 0.1), 1e-5, "more than the limit"),
    ],
)
def test_refusals(k_range, step, message):
    with pytest.raises(InputError, match=message):
        unbinned_covariance(WINDOW, POWER, k_range, log_step=step)
