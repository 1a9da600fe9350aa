"""`connected: analytic` follows the parameters, in the likelihood and in the commands."""

from dataclasses import replace

import numpy as np
import pytest
from cobaya import get_model, run
from cobaya.yaml import yaml_load_file
from quickstart import DATA, NAME, OPTIONS, POINT, TRUTH, cobaya_input, likelihood
from scipy.linalg import eigvalsh
from toy_boltzmann import TEMPLATE, ToyBoltzmann

import covdisc_like as cd
from covdisc_like.cli import main
from covdisc_like.models.halo import Halo
from covdisc_like.models.template import growth_factor

WINDOW, BINS = cd.read_window(DATA / "window.txt"), cd.Bins.linear(0.02, 0.2, 0.01)
LINEAR = cd.read_template(z=OPTIONS["z"])
EXACT = {"update_every": 1, "k_range": [0.02, 0.2]}
ANALYTIC = EXACT | {"connected": "analytic"}


def added(point, **options):
    """What the options add to the disconnected covariance."""
    plain = {name: value for name, value in options.items() if name.startswith("model")}
    total = likelihood(**ANALYTIC | options).evaluate(point).gaussian.matrix
    return total - likelihood(**EXACT | plain).evaluate(point).gaussian.matrix


def assert_same(found, expected, tolerance=1e-6):
    scale = np.abs(expected).max()
    np.testing.assert_allclose(found / scale, expected / scale, atol=tolerance)


@pytest.fixture(scope="module")
def part():
    return cd.AnalyticConnected(WINDOW, BINS, LINEAR)


@pytest.mark.parametrize(("b1", "fsigma8"), [(2.0, 0.47), (1.5, 0.3)])
def test_a_template_fit_follows_b1_and_f(part, b1, fsigma8):
    expected = part(b1=b1, growth_rate=fsigma8 / LINEAR.sigma8)
    assert_same(added(POINT | {"b1": b1, "fsigma8": fsigma8}), expected)


@pytest.mark.parametrize("trispectrum", [True, "damped"])
def test_the_conventions_reach_the_part(trispectrum):
    options = {"shot_noise_from": "fixed", "normalisation_from": "product"}
    conventions = cd.EstimatorConventions(**options)
    own = cd.AnalyticConnected(
        WINDOW, BINS, LINEAR, conventions=conventions, trispectrum=trispectrum
    )
    expected = own(b1=POINT["b1"], growth_rate=POINT["fsigma8"] / LINEAR.sigma8)
    assert_same(added(POINT, trispectrum=trispectrum, **options), expected)


def test_a_direct_fit_follows_the_cosmology():
    amplitude, omega_m, z = 1.3, 0.36, OPTIONS["z"]
    params = {name: TRUTH[name] for name in ("b1", "sigma_fog", "shot0")}
    params |= {"amplitude": amplitude, "omega_m": omega_m}
    matrices = []
    for options in (ANALYTIC, EXACT):
        info = cobaya_input(params, fit="direct", fiducial_omega_m=0.31, **options)
        model = get_model(info | {"theory": {"toy": ToyBoltzmann}})
        model.loglike([])
        matrices.append(model.likelihood[NAME].latest.gaussian.matrix)
    growth = growth_factor(z, omega_m) / growth_factor(0, omega_m)
    linear = replace(TEMPLATE, power=amplitude * growth**2 * TEMPLATE.power)
    expected = cd.AnalyticConnected(WINDOW, BINS, linear)(
        b1=TRUTH["b1"], growth_rate=cd.growth_rate(z, omega_m)
    )
    assert_same(matrices[0] - matrices[1], expected, 2e-3)


def test_an_external_model_names_its_bias(part):
    def power(k, ells, bias, f=0.7):
        return np.outer(np.equal(ells, 0), bias**2 * LINEAR(k))

    settings = {"function": power, "b1": "bias", "growth_rate": "f"}
    found = added({"bias": 1.7}, model="external", model_options=settings)
    assert_same(found, part(b1=1.7, growth_rate=0.7))
    with pytest.raises(cd.InputError, match="needs the external model's b1"):
        likelihood(**ANALYTIC, model="external", model_options={"function": power})


def test_the_halo_models_bias_is_that_of_its_large_scale_power():
    pytest.importorskip("velocileptors")
    k, params = np.array([0.008, 0.009]), {name: p.value for name, p in Halo.parameters.items()}
    params["nbar"] = 1e3  # no one-halo terms
    model = Halo(k, (0,))
    power = model.power(model.project(Halo.tabulate(LINEAR), cd.Geometry(0.0, 1, 1)), params)
    np.testing.assert_allclose(np.sqrt(power[0] / LINEAR(k)), model.linear_bias(params), rtol=0.01)


def test_the_first_covariance_estimates_the_bias_from_the_data():
    fit = likelihood(**ANALYTIC)
    low, high = fit.initial.variance_ratios(fit.evaluate(POINT).gaussian)
    assert 0.8 < low < high < 1.25


def test_a_chain_refreshes_it():
    info = cobaya_input(k_range=[0.02, 0.2], connected="analytic", update_every=20)
    _, sampler = run(info | {"sampler": {"mcmc": {"max_samples": 150, "seed": 1}}})
    refresher = sampler.model.likelihood[NAME].core.refresher
    assert refresher.refreshes > 3
    with_it, without = (likelihood(**o).evaluate(POINT).gaussian.matrix for o in (ANALYTIC, EXACT))
    assert eigvalsh(refresher.gaussian.matrix, with_it)[-1] < 1.2
    assert eigvalsh(refresher.gaussian.matrix, without)[-1] > 1.3


def test_an_indefinite_total_is_mended_and_reported_once(caplog):
    fit = likelihood(**ANALYTIC, trispectrum=True)
    for fsigma8 in (1.1, 1.2):
        result = fit.evaluate(POINT | {"b1": 5.0, "fsigma8": fsigma8, "sigma_fog": 12.0})
        assert result.gaussian is not fit.initial
    assert caplog.text.count("directions in which it is negative were dropped") == 1


def test_a_frozen_fit_holds_it(tmp_path):
    fit = cd.best_fit(cobaya_input(**ANALYTIC, shot_noise_from="randoms"), starts=1)
    cd.write_fit(tmp_path, fit, plots=False)
    frozen = cd.best_fit(yaml_load_file(str(tmp_path / "frozen.yaml")), starts=1)
    assert frozen.chi2 == pytest.approx(fit.chi2, abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"trispectrum": True}, "need `connected: analytic`"),
        (ANALYTIC | {"shot_noise_from": "mocks"}, "must be galaxies, randoms, fixed"),
        (ANALYTIC | {"covariance": "matrix.txt"}, "holds the connected part already"),
        (ANALYTIC | {"scale_connected": True}, "to name a file"),
        ({"connected": ["a.txt", "b.txt"]}, "analytic, a file, or both"),
        ({"connected": "analytical"}, "analytic, or a file"),
        ({"equations": "flat"}, "`equations` must be one of paper"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(cd.InputError, match=message):
        likelihood(**options)


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("linear.txt", np.c_[LINEAR.k, LINEAR.power])
    cd.write_power("power.txt", cd.Power(LINEAR.k, np.outer([5, 2.3, 0.15], LINEAR.power)))
    analytic = "--connected analytic --linear-power linear.txt --b1 2 --growth-rate 0.8"

    def run_command(words, *, window=f"--window {DATA}/window.txt"):
        words = f"{words} {window} --power power.txt -o out.txt -f".replace("ANALYTIC", analytic)
        assert main(words.split()) == 0
        return np.loadtxt("out.txt")

    return run_command


@pytest.mark.parametrize(
    ("words", "survey", "angles"),
    [
        ("", WINDOW, {}),
        (
            "--statistic power-wedges --wedges 2 --ell-max 4",
            WINDOW,
            {"mu_edges": (0, 0.5, 1), "ell_max": 4},
        ),
        ("--statistic diagonal --volume 1e9 --shot-noise 3000", cd.PeriodicBox(1e9, 3000), {}),
    ],
)
def test_the_command_adds_it(command, words, survey, angles):
    window = {} if survey is WINDOW else {"window": ""}
    words = f"covariance --k-edges 0.02 0.2 0.01 {words}"
    found = command(f"{words} ANALYTIC", **window) - command(words, **window)
    assert_same(found, cd.AnalyticConnected(survey, BINS, LINEAR, **angles)(b1=2, growth_rate=0.8))


def test_the_command_carries_it_to_the_correlation_function(command):
    found = command("covariance --statistic xi-multipoles --s-edges 20 60 20 --ells 0 ANALYTIC")
    part = cd.connected_for_xi(WINDOW, LINEAR, b1=2, growth_rate=0.8)
    power, bins = cd.read_power("power.txt"), cd.Bins.linear(20, 60, 20)
    assert_same(found, cd.xi_covariance(WINDOW, power, bins, ells=(0,), connected=part))


def test_mocks_refine_it(command, tmp_path):
    words = "--k-edges 0.02 0.2 0.01 ANALYTIC"
    total = command(f"covariance {words}")
    planted = 0.2 * np.sqrt(total.diagonal())
    np.savetxt("mocks.txt", total + np.outer(planted, planted))
    command(f"connected --mock-covariance mocks.txt --rank 1 {words}")
    rest = (tmp_path / "out.txt").rename("rest.txt")
    assert_same(command(f"covariance {words} --connected {rest}"), np.loadtxt("mocks.txt"))
    both = added(POINT, connected=["analytic", "rest.txt"]) - added(POINT)
    assert_same(both, np.outer(planted, planted))
    with pytest.raises(cd.InputError, match=r"rest\.txt.*too small alone"):
        likelihood(connected="rest.txt")
