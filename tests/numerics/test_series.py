import numpy as np
from hypothesis import example, given
from hypothesis import strategies as st
from scipy.special import eval_legendre

from covdisc_like.numerics.filters import wedge_filters
from covdisc_like.numerics.series import (
    continued_multipoles,
    cylinder_multipoles,
    inverse_multipoles,
)

MU = (np.arange(20000) + 0.5) / 20000


def legendre(ell_max, mu=MU):
    return eval_legendre(np.arange(0, ell_max + 1, 2)[:, None], mu)


@given(st.lists(st.floats(-0.2, 0.2), min_size=1, max_size=3))
def test_inverse_multipoles_invert(higher):
    multipoles, table = np.array([1.0, *higher]), legendre(60, MU[::500])
    product = (multipoles @ table[: multipoles.size]) * (inverse_multipoles(multipoles, 60) @ table)
    np.testing.assert_allclose(product, 1, atol=1e-3)


def test_the_multipoles_of_a_narrow_band_are_continued():
    multipoles = legendre(30) @ np.exp(-(MU**2) / 0.02) / MU.size * (4 * np.arange(16) + 1)
    np.testing.assert_allclose(continued_multipoles(multipoles[:6], 30), multipoles, atol=5e-3)


@given(st.lists(st.floats(-50, 50).map(lambda x: round(x, 6)), min_size=1, max_size=9))
@example([6.1e-05, 45.0, 45.5, 0.0])
@example([6.1e-05, 1.0, 1.0])
@example([0.003587, -27.246969, 4e-06, 4e-06])
def test_any_multipoles_are_kept_and_continued_within_bounds(given_multipoles):
    """Noise can leave multipoles that no positive function has."""
    multipoles = np.array(given_multipoles)
    continued = continued_multipoles(multipoles, 24)
    assert np.array_equal(continued[: multipoles.size], multipoles)
    assert np.abs(continued).max() <= 49 * np.abs(multipoles).max()


def test_cylinder_multipoles_against_a_sum_over_directions():
    edges, s = np.array([0, 2.0, 5.0]), np.array([1.0, 3.0, 8.0])
    transverse = np.outer(s, np.sqrt(1 - MU**2))
    inside = (transverse >= edges[:-1, None, None]) & (transverse < edges[1:, None, None])
    expected = inside @ legendre(8).T / MU.size * (4 * np.arange(5) + 1)
    np.testing.assert_allclose(cylinder_multipoles(edges, s, 8), expected, atol=1e-3)


@given(st.lists(st.integers(0, 100), min_size=2, max_size=6, unique=True), st.integers(1, 100))
def test_wedge_quadrature_is_exact_to_its_degree(percents, half):
    edges, ell = np.sort(percents) / 100, 2 * half
    filters = wedge_filters(edges)
    mu, weights = filters.quadrature(ell)
    integrals = (eval_legendre(ell + 1, edges) - eval_legendre(ell - 1, edges)) / (2 * ell + 1)
    means = filters(mu) @ (weights * eval_legendre(ell, mu))
    np.testing.assert_allclose(means, np.diff(integrals) / np.diff(edges), atol=1e-9)
