"""Growth and distances in cosmologies that have closed forms, far from the usual one."""

import numpy as np
import pytest

from covdisc_like.inference.cosmology import Cosmology
from covdisc_like.models.fiducial import Fiducial
from covdisc_like.models.linear import LinearPower


def test_the_alphas_compare_with_the_given_cosmology():
    """At z = 3, H is 8 H0 and the distance is c / H0."""
    alphas = Fiducial(3.0, 1.0).alphas(8 / 1.1, 0.9 * 2997.92458)
    assert alphas == pytest.approx((1.1, 0.9))


def test_a_bare_spectrum_grows_as_the_given_cosmology_does(linear):
    fiducial = Fiducial(1.0, 1.0, LinearPower(linear.k, linear.power))
    assert fiducial.growth_rate == pytest.approx(1)
    np.testing.assert_allclose(fiducial.linear.at(0).power, 4 * linear.power)


@pytest.mark.parametrize("b1", [0.8, 2.5])
def test_the_bias_is_read_from_kaisers_monopole(b1):
    fiducial, k = Fiducial(0.6), np.linspace(0.01, 0.2, 400)
    mu = (np.arange(1000) + 0.5) / 1000
    monopole = np.mean((b1 + fiducial.growth_rate * mu**2) ** 2) * fiducial.linear(k)
    assert fiducial.bias_of(k, monopole) == pytest.approx(b1, rel=1e-4)


def test_a_growth_rate_that_depends_on_scale_is_taken_at_a_tenth_of_h_per_mpc(linear):
    """Massive neutrinos make it do so. Here P goes as a^2f, with f = 0.8 - 0.02 ln(k / 0.1)."""
    h, redshifts = 0.6, np.linspace(0.8, 1.2, 6)
    growth = (1 + redshifts[:, None]) ** -(0.8 - 0.02 * np.log(linear.k / 0.1))
    _, geometry = Cosmology.from_boltzmann(
        Fiducial(1.0, 1.0),
        k=h * linear.k,
        redshifts=redshifts,
        power=growth**2 * linear.power,
        hubble_today=h / 2997.92458,
        hubble=1.0,
        angular_distance=1.0,
    )
    assert geometry.growth_rate == pytest.approx(0.8)
