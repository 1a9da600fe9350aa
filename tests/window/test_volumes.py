"""The effective volumes that were summed over randoms, in the diagonal limit."""

from dataclasses import replace

import numpy as np
from gaussian_window import gaussian_window, toy_power

import covdisc_like as cd

BINS, POWER = cd.Bins.linear(0.02, 0.3, 0.04), toy_power()


def measured(*shape):
    window = gaussian_window(*shape)
    return replace(window, measured_volumes=window.volumes)


def unnormalised_variances(window):
    """Those of |δ_W|², before the estimator divides it by W0."""
    return window.w0**2 * cd.DiagonalCovariance.of_window(window, BINS)(POWER).diagonal()


def test_the_normalisation_only_divides_the_estimate():
    window = measured()
    other = window.for_estimator(normalisation=0.8 * window.w0)
    np.testing.assert_allclose(unnormalised_variances(other), unnormalised_variances(window))


def test_regions_of_unequal_density_add_their_variances():
    regions = measured(300, 200, 1e-4), measured(150, 180, 5e-4)
    expected = sum(map(unnormalised_variances, regions))
    np.testing.assert_allclose(unnormalised_variances(regions[0] + regions[1]), expected)
