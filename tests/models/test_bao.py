"""The bao model and its broadband, against direct integration and planted alphas."""

import numpy as np
import pytest
from cobaya import get_model
from hypothesis import given
from hypothesis import strategies as st
from planted_bao import ALPHAS, SETTINGS, fitted_alphas, planted_options, planted_power
from quickstart import NAME, cobaya_input, likelihood
from scipy.integrate import quad_vec
from scipy.special import eval_legendre

import covdisc_like as cd
from covdisc_like.data.layout import XI, Layout
from covdisc_like.inference import broadband
from covdisc_like.inference.likelihood import SampleLikelihood
from covdisc_like.inference.options import Options
from covdisc_like.models.bao import BAO

NUISANCE = {"b1": 1.9, "f_scale": 1.1, "sigma_fog": 3.0, "sigma_par": 7.0, "sigma_perp": 3.5}
POINT = NUISANCE | ALPHAS
K = np.linspace(0.005, 0.35, 24)


@pytest.mark.parametrize("reconstruction", SETTINGS)
def test_matches_direct_integration(linear, reconstruction):
    def amplitude(k, mu):
        left = 1 - np.exp(-((15 * k) ** 2) / 2) if reconstruction == "reciso" else 1
        return (1.9 + 1.1 * 0.8 * mu**2 * left) ** 2

    def integrand(mu):
        along, across = K * mu / 1.08, K * np.sqrt(1 - mu**2) / 0.95
        k = np.hypot(along, across)
        damping = np.exp(-((7.0 * along) ** 2 + (3.5 * across) ** 2) / 2)
        wiggles = amplitude(k, along / k) * (linear(k) - linear.no_wiggle(k)) * damping
        smooth = amplitude(K, mu) * linear.no_wiggle(K) / (1 + (3.0 * K * mu) ** 2 / 2) ** 2
        return np.outer([(2 * n + 1) * eval_legendre(n, mu) for n in (0, 2, 4)], smooth + wiggles)

    model = BAO(K, (0, 2, 4), **SETTINGS[reconstruction])
    found = model.power(model.project(BAO.tabulate(linear), cd.Geometry(0.8, 1.08, 0.95)), NUISANCE)
    expected = quad_vec(integrand, 0, 1, epsrel=1e-7)[0]
    np.testing.assert_allclose(found / expected[0], expected / expected[0], atol=3e-5)


@pytest.fixture(scope="module")
def both_pairs():
    pairs = ("par-perp", "ISO-AP")
    return [likelihood(model="bao", model_options={"alphas": p}, update_every=0) for p in pairs]


@given(par=st.floats(0.85, 1.15), perp=st.floats(0.85, 1.15))
def test_the_two_pairs_of_alphas_are_one_model(both_pairs, par, perp):
    plain = both_pairs[0].evaluate(NUISANCE | {"alpha_par": par, "alpha_perp": perp})
    combined = {"alpha_iso": (par * perp**2) ** (1 / 3), "alpha_ap": par / perp}
    assert both_pairs[1].evaluate(NUISANCE | combined).loglike == pytest.approx(plain.loglike)


@pytest.mark.parametrize("reconstruction", SETTINGS)
def test_recovers_planted_alphas_from_another_broadband(tmp_path, reconstruction):
    options, _ = planted_options(tmp_path, reconstruction)
    (alphas,), (errors,) = fitted_alphas(options, [0.0])
    assert (errors < 0.035).all()
    np.testing.assert_array_less(abs(alphas - list(ALPHAS.values())), 0.1 * errors)


def test_the_covariance_is_that_of_the_whole_fitted_power(tmp_path):
    options, true_covariance = planted_options(tmp_path, "recsym")
    core = SampleLikelihood(Options(**options, update_every=1))
    result = core.evaluate(POINT | {"b1": 2.1, "sigma_fog": 12.0, "sigma_par": 5.0})
    k, true = core.response.k, planted_power("recsym")(core.response.k)[0]
    fitted, near = (k > 0.02) & (k < 0.3), (k > 0.005) & (k < 0.36)
    assert (result.terms[-1, 0] / true)[fitted].mean() < 0.7  # without the broadband
    np.testing.assert_allclose(result.power[0, fitted], true[fitted], rtol=0.025)
    np.testing.assert_allclose(result.power[0, near], true[near], rtol=0.25)
    ratios = result.gaussian.matrix.diagonal() / true_covariance.diagonal()
    # P4 is not fitted, so it keeps the wrong fingers of God. That shows in the variance of P2.
    np.testing.assert_allclose(ratios[:28], 1, atol=0.02)
    np.testing.assert_allclose(ratios[28:], 1, atol=0.15)


def test_the_priors_of_the_broadband_do_not_matter(monkeypatch):
    def rise():
        core = likelihood(model="bao", update_every=0)
        return core.evaluate(POINT).loglike - core.evaluate(POINT | {"alpha_par": 0.9}).loglike

    usual = rise()
    monkeypatch.setattr(broadband, "SPLINE_WIDTH", 30 * broadband.SPLINE_WIDTH)
    assert abs(usual) > 1
    assert rise() == pytest.approx(usual, abs=1e-3)


@given(first=st.integers(0, 10), count=st.integers(1, 40))
def test_splines_sum_to_the_smooth_power_of_each_fitted_multipole(linear, first, count):
    bins = cd.Bins.from_edges(0.01 * np.arange(first, first + count + 1))
    k = np.geomspace(1e-3, 1, 50)
    terms = broadband.broadband_terms(Layout.of(bins, ells=(0, 4)), linear, k, (0, 2, 4))
    assert terms.min() >= 0
    expected = np.outer([1, 0, 1], broadband.SPLINE_WIDTH * linear.no_wiggle(k))
    np.testing.assert_allclose(terms.sum(axis=0), expected)


@pytest.mark.parametrize("quantity", ["power", XI])
def test_two_wedges_free_two_multipoles(linear, quantity):
    layout = Layout.of(cd.Bins.linear(0.02, 0.2, 0.01), mu_edges=[0, 0.5, 1], quantity=quantity)
    terms = broadband.broadband_terms(layout, linear, K, (0, 2, 4))
    assert terms.any(axis=(0, 2)).tolist() == [True, True, False]


def test_cobaya_samples_the_alphas_and_no_growth():
    settings = {"reconstruction": "RecIso", "smoothing": "15", "alphas": "iso-ap"}
    options = {"marginalise": True, "draw_marginalised": True, "template_prefix": "post_"}
    model = get_model(cobaya_input(model="bao", model_options=settings, **options))
    sampled = model.parameterization.sampled_params_info()
    assert [*sampled] == [
        "post_alpha_iso",
        "post_alpha_ap",
        "b1",
        "f_scale",
        "sigma_par",
        "sigma_perp",
    ]
    assert sampled["sigma_par"]["prior"]["loc"] == 6.0
    assert np.isfinite(model.logposterior([1, 1, 2, 1, 6, 3]).derived).all()


def test_the_connected_part_follows_the_fitted_monopole_not_the_wiggles():
    core = likelihood(model="bao", connected="analytic", update_every=1)
    plain = likelihood(model="bao", update_every=1)
    # Between distant bins of P0 there is little but the connected part.
    low, high = (core.evaluate(POINT | {"b1": b1}).gaussian.matrix[8, 17] for b1 in (1.7, 2.3))
    assert low == pytest.approx(high, rel=0.05)
    assert abs(high) > 5 * abs(plain.evaluate(POINT).gaussian.matrix[8, 17])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"fit": "direct", "fiducial_omega_m": 0.3}, "Remove `fit: direct`"),
        ({"model_options": {"reconstruction": True}}, "must be one of none, recsym, reciso"),
        ({"model_options": {"reconstruction": "reciso"}}, "reciso needs smoothing"),
        ({"model_options": {"reconstruction": "reciso", "smoothing": -1}}, "needs smoothing"),
        ({"model_options": {"smoothing": 15}}, "only with `reconstruction: reciso`"),
        ({"model_options": {"alphas": "epsilon"}}, "must be one of par-perp, iso-ap"),
        ({"model_options": {"recon": "recsym"}}, "no option recon"),
        ({"model_options": SETTINGS["recsym"], "connected": "analytic"}, "before reconstruction"),
        ({"covariance": "c.txt", "n_mocks": 999, "correction": "sellentin-heavens"}, "hartlap"),
    ],
)
def test_refuses_what_it_cannot_do(options, message):
    with pytest.raises(cd.InputError, match=message):
        likelihood(model="bao", **options)


def test_the_real_spectrum_gives_the_same_alphas_under_the_mocks_covariance(root, shared):
    ours = cd.best_fit(root / "yaml/boss_dr12_bao.yaml", starts=1)
    options = ours.info["likelihood"][NAME]
    patchy = "C_997_BOSS_DR12_NGC_z3_V6C_1_1_1_1_1_10_200_200_postrecon.matrix.gz"
    changes = {
        "data": options["data"].replace(".dat", "_renorm.dat"),
        "rescaled": 1.0985,
        "covariance": str(shared / "boss_dr12/beutler" / patchy),
        "n_mocks": 997,
    }
    theirs = cd.best_fit({"likelihood": {NAME: options | changes}}, starts=1)
    assert ours.converged and ours.chi2 < ours.n_data
    for name in ALPHAS:
        assert abs(ours.params[name] - theirs.params[name]) < 0.5 * theirs.errors[name]
        assert ours.errors[name] == pytest.approx(theirs.errors[name], rel=0.2)
