"""What the likelihood adds to a covariance or integrates out, against plain linear algebra."""

import numpy as np
import pytest
from direct_xi import K as DIRECT_K
from direct_xi import direct_transform
from scipy.linalg import eigvalsh
from toy_functions import LINEAR, scaled_template
from toy_polynomial import precision

import covdisc_like as cd
from covdisc_like.inference.likelihood import SampleLikelihood
from covdisc_like.inference.options import Options
from covdisc_like.window.field import FieldWindow

EDGES = np.linspace(0.02, 0.2, 10)
BINS = cd.Bins.from_edges(EDGES)
BINNING = {"k_edges": [0.02, 0.2, 0.02], "z": 0.6}
BOX = BINNING | {"volume": 1e9, "shot_noise": 3000.0}
PARABOLA = {"model": "toy_polynomial:Parabola"}
FLAT = np.full((1, 9), 8000.0)
ONE_PER_CENT = cd.ConnectedCovariance(BINS, (0,), 0.01 * FLAT[None], FLAT[0])


def test_the_broadband_of_xi_has_its_prior():
    """Each multipole gains P_nw exp(-k² / 2σ²) for three σ, with a prior of 3 on each amplitude.

    If those give ξ the covariance S, the best model follows a change of the data as S (S + C)⁻¹.
    """
    layout = cd.read_xi_sample(bins=cd.Bins.linear(40, 160, 10), ells=(0, 2)).layout
    gaussians = np.exp(-((DIRECT_K / np.c_[[0.008, 0.016, 0.032]]) ** 2) / 2)
    terms = direct_transform(layout)[:, :2] @ (3 * LINEAR.no_wiggle(DIRECT_K) * gaussians).T
    prior = np.einsum("ilt,jlt->ij", terms, terms)
    errors = np.tile(np.geomspace(2e-2, 2e-3, 12), 2)  # so large that the prior matters
    options = {"s_edges": [40, 160, 10], "z": 0.6, "model": "bao", "covariance": np.diag(errors**2)}

    def best_model(data):
        like = cd.XiLikelihood(data=data.reshape(2, -1), **options)
        return like.model([like.parameters[name].value for name in like.sampled])

    change = errors * np.cos(np.arange(24) / 3)
    expected = prior @ np.linalg.solve(prior + np.diag(errors**2), change)
    found = best_model(errors + change) - best_model(errors)
    np.testing.assert_allclose(found / errors, expected / errors, atol=0.005)


def test_draws_of_correlated_parameters_have_their_conditional_covariance():
    options = {"covariance": 50.0**2 * np.eye(9), "marginalise": True, "draw_marginalised": True}
    like = cd.Likelihood(data=FLAT + 100, **BINNING, **PARABOLA, **options)
    derived = [like.derived([8000 + 1e-6 * step]) for step in range(1000)]
    found = np.cov([[each[name] for each in derived] for name in ("c1", "c2")])
    expected = np.linalg.inv(precision(EDGES, 50.0**2)[1:, 1:])
    assert eigvalsh(found, expected) == pytest.approx(1, abs=0.2)


def test_a_scaled_part_follows_the_monopole_bin_by_bin():
    """A 1% error of the amplitude stays one when the spectrum is tilted."""
    point, options = {"c0": 8000, "c1": -2e4, "c2": 0}, BOX | PARABOLA | {"data": FLAT}
    whole = cd.Likelihood(**options, connected=ONE_PER_CENT, scale_connected=True)
    added = whole.covariance(point) - cd.Likelihood(**options).covariance(point)
    change = 0.01 * (8000 - 2e4 * BINS.centres)
    np.testing.assert_allclose(added, np.outer(change, change), rtol=1e-6)


def test_hartlaps_factor_is_for_the_mocks_and_not_for_a_part_that_is_added():
    options = {"data": FLAT, "covariance": 1e4 * np.eye(9), "n_mocks": 41}
    like = cd.Likelihood(**options, **BINNING, **PARABOLA, connected=ONE_PER_CENT)
    np.testing.assert_allclose(like.covariance([8000, 0, 0]), 1e4 * np.eye(9) * 40 / 30 + 80**2)


def test_the_first_covariance_is_the_true_one_if_the_data_have_the_linear_shape():
    power = cd.Power(LINEAR.k, scaled_template(LINEAR.k, (0, 2, 4), 5.0))
    like = cd.Likelihood(data=cd.convolve(None, power, BINS), **BOX, update_every=0)
    first = like.covariance([like.parameters[name].value for name in like.sampled])
    assert eigvalsh(first, like.sample.covariance(power)) == pytest.approx(1, abs=0.01)


def test_a_refresh_takes_the_whole_best_fit():
    """Its shot0, which is integrated out; and a b1 and an f that the monopole does not tell."""
    point = {"b1": 1.2, "fsigma8": 0.9, "alpha_par": 1, "alpha_perp": 1, "sigma_fog": 3}
    point["bao_damping"] = 1
    options = BOX | {"data": np.ones((3, 9)), "connected": "analytic"}
    truth = cd.Likelihood(**options)
    options["data"] = truth.model(point | {"shot0": 2500}).reshape(3, 9)
    core = SampleLikelihood(Options(**options, marginalise=True, update_every=5))
    *_, last = (core.evaluate(point) for _ in range(6))
    expected = truth.covariance(point | {"shot0": 2500})
    assert core.refresher.refreshes == 1
    assert eigvalsh(last.gaussian.matrix, expected) == pytest.approx(1, abs=0.003)


def test_an_approximate_window_is_exact_for_a_uniform_ball():
    s, nbar, volume = np.linspace(0, 1000, 500), 2e-4, 4 * np.pi / 3 * 500**3
    overlap = volume * np.array([1 - 1.5 * s / 1000 + 0.5 * (s / 1000) ** 3])
    ball = cd.Window(s, *(nbar**n * overlap for n in (2, 4, 3, 2)), nbar**2 * volume, nbar * volume)
    power = cd.Power(LINEAR.k, scaled_template(LINEAR.k, (0,), 5.0), (0,))
    published = FieldWindow(s, overlap / volume)
    sample = cd.read_sample(
        window=published, bins=BINS, ells=(0,), approximate_window=True, shot_noise=1 / nbar
    )
    expected = cd.MultipoleCovariance(ball, BINS, ells=(0,))(power)
    assert eigvalsh(sample.covariance(power), expected) == pytest.approx(1, abs=1e-3)


def test_a_window_matrix_keeps_a_constant_past_the_end_of_the_model():
    k = np.linspace(0.01, 5, 500)
    rows = 0.8 * np.isclose(k, BINS.centres[:, None]) + 0.2 / k.size
    matrix = {"file": rows, "k": k}
    options = {"data": FLAT, "covariance": np.eye(9), "window_matrix": matrix}
    like = cd.Likelihood(**options, **BINNING, **PARABOLA)
    assert like.model([8000, 0, 0]) == pytest.approx(8000)
