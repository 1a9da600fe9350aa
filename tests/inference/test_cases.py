"""Inputs that once gave a wrong answer in silence. tests/cases has the README of each."""

import json
import logging
import re
import shutil
import subprocess
import sys

import numpy as np
import pytest
from cobaya import get_model
from cobaya.yaml import yaml_load_file
from quickstart import DATA, NAME, OPTIONS, POINT, TRUTH, cobaya_input, likelihood
from scipy.linalg import eigvalsh
from scipy.stats import chi2 as chi2_distribution
from toy_functions import LINEAR, local_non_gaussianity, scaled_template

import covdisc_like as cd
from covdisc_like.cli import main

WINDOW, MEASURED = cd.read_window(DATA / "window.txt"), cd.read_measurement(DATA / "pk.txt")


@pytest.fixture
def case(root, tmp_path, monkeypatch):
    """Go into a copy of a case's folder."""

    def enter(name):
        monkeypatch.chdir(shutil.copytree(root / "tests/cases" / name, tmp_path / name))

    return enter


def fitted(source):
    return cd.best_fit(source, starts=1)


def warnings(caplog):
    return "\n".join(
        each.getMessage() for each in caplog.records if each.levelno >= logging.WARNING
    )


def write_data(path, values, header):
    table = np.transpose([MEASURED.bins.lower, MEASURED.bins.upper, *values])
    np.savetxt(path, table, header=f"{header}\nk_min k_max P0 P2 P4")
    return str(path)


@pytest.mark.parametrize(("kept", "states_noise"), [(0.685, True), (0.5, False), (0.15, True)])
def test_a_stated_normalisation_is_used_however_much_the_holes_take(
    tmp_path, caplog, kept, states_noise
):
    """Dividing by a smaller W0 raises the data and their shot noise, and must change no fit."""
    header = (
        f"wnorm = {kept * WINDOW.w0}" + f"\nshotnoise = {WINDOW.shot_noise / kept}" * states_noise
    )
    data = write_data(tmp_path / "pk.txt", MEASURED.values / kept, header)
    plain = write_data(tmp_path / "plain.txt", MEASURED.values, "")
    found, expected = (
        cd.Likelihood(**OPTIONS | {"data": each}).derived(TRUTH) for each in (data, plain)
    )
    assert found["true_chi2"] == pytest.approx(expected["true_chi2"], rel=1e-4)
    assert "Using the data's, which rescales" in caplog.text
    assert "Is the window that of this sample" not in caplog.text


def test_a_normalisation_that_no_holes_explain_is_not_guessed_at(tmp_path):
    data = write_data(tmp_path / "pk.txt", MEASURED.values, f"wnorm = {100 * WINDOW.w0}")
    with pytest.raises(cd.InputError, match="100 times the window's") as refusal:
        cd.read_sample(data, DATA / "window.txt")
    advised = float(re.search(r"`normalisation: (\S+)`", str(refusal.value))[1])
    assert advised == pytest.approx(WINDOW.w0)


def test_a_templates_title_gives_its_redshift(case, caplog):
    case("class_template_redshift")
    titled, stated = (
        cd.read_template(f"{name}.dat", z=0.61) for name in ("linear", "linear_stated")
    )
    assert np.array_equal(titled.power, stated.power)
    assert "linear.dat is at z = 0, and is scaled to z = 0.61 with Omega_m = 0.31" in caplog.text
    pytest.importorskip("velocileptors")
    fit = fitted("fit.yaml")
    assert (fit.params["b1"], fit.params["alpha_par"]) == pytest.approx((1.939, 1.033), abs=1e-3)


@pytest.mark.parametrize(
    ("title", "z"),
    [
        ("Matter power spectrum P(k) at redshift z=1.5", 1.5),
        ("linear P(k), z_eff = 1.50, h = 0.7", 1.5),
        ("computed at redshift 1.5.", 1.5),
        ("redshift: 1.5", 1.5),
        ("\x1b[32mz = 1.5\x1b[0m", 1.5),
        ("k [h/Mpc] P_z=0.6 for k_z=1.5", 0.6),
        ("a mean from redshift 0 to redshift 1.5", 0.6),
    ],
)
def test_other_titles(tmp_path, title, z):
    own = cd.read_template(z=z)
    np.savetxt(tmp_path / "linear.txt", np.c_[own.k, own.power], header=f"{title}\nk P")
    assert cd.read_template(tmp_path / "linear.txt", z=0.6).power == pytest.approx(LINEAR.power)


@pytest.mark.parametrize(("z", "omega_m"), [(0.6, 0.31), (1.5, 0.31), (0.6, 0.45)])
def test_bao_takes_the_growth_rate_of_its_template_at_the_samples_redshift(tmp_path, z, omega_m):
    """On large scales P2 / P0 is Kaiser's, and f is close to Ωm(z)^0.55."""
    np.savetxt(
        tmp_path / "linear.txt", np.c_[LINEAR.k, LINEAR.power], header=f"Omega_m = {omega_m}"
    )
    core = likelihood(model="bao", z=z, template=tmp_path / "linear.txt", update_every=0)
    point = {name: prior.value for name, prior in core.parameters.priors.items()}
    monopole, quadrupole, _ = core.evaluate(point).terms[-1][:, 2]
    beta = (omega_m / (omega_m + (1 - omega_m) / (1 + z) ** 3)) ** 0.55 / point["b1"]
    kaiser = (4 * beta / 3 + 4 * beta**2 / 7) / (1 + 2 * beta / 3 + beta**2 / 5)
    assert quadrupole / monopole == pytest.approx(kaiser, rel=5e-3)


def test_the_connected_part_takes_the_conventions_of_the_datas_format(root):
    data = root / "tests/cases/pypower_convention/pk.txt"
    options = OPTIONS | {"data": data, "connected": "analytic"}
    default, product, randoms = (
        cd.Likelihood(**options, normalisation_from=source).covariance(TRUTH)
        for source in (None, "product", "randoms")
    )
    assert np.array_equal(default, product)
    assert np.ptp(eigvalsh(randoms, product)) > 0.3


def test_a_covariance_that_is_ordered_by_bin_is_read_so(case, caplog):
    case("xi_covariance_by_bin")
    options = yaml_load_file("fit.yaml")["likelihood"]["covdisc_like.CorrelationFunction"]
    sample = cd.XiLikelihood(**options).sample
    assert "cov_by_bin.txt has no header, and its rows repeat a pattern every 2" in warnings(caplog)
    caplog.clear()
    right = sample.read_covariance("cov.txt")
    assert not warnings(caplog)
    assert np.array_equal(sample.read_covariance("cov_by_bin.txt"), right)
    fit = fitted("fit.yaml")
    assert fit.chi2 == pytest.approx(12.31, abs=0.01)
    assert fit.errors["alpha_par"] == pytest.approx(0.030, abs=1e-3)


@pytest.mark.parametrize("read", [cd.read_sample, cd.read_xi_sample])
@pytest.mark.parametrize("angles", [{"ells": (0, 2, 4)}, {"mu_edges": [0, 1 / 3, 2 / 3, 1]}])
@pytest.mark.parametrize("by_bin", [False, True])
def test_either_order_of_a_noisy_matrix_is_told(tmp_path, read, angles, by_bin):
    bins = cd.Bins.linear(0.02, 0.2, 0.01) if read is cd.read_sample else cd.Bins.linear(40, 130, 5)
    sample = read(bins=bins, volume=1e9, shot_noise=3000, **angles)
    true = sample.covariance(cd.Power(LINEAR.k, scaled_template(LINEAR.k, (0, 2, 4), 5)))
    mocks = np.random.default_rng(0).multivariate_normal(0 * true[0], true, 1000, method="cholesky")
    rows = np.arange(54).reshape(3, 18).T.ravel() if by_bin else np.arange(54)
    np.save(tmp_path / "cov.npy", np.cov(mocks[:, rows].T))
    assert sample.read_covariance(tmp_path / "cov.npy") == pytest.approx(np.cov(mocks.T))


@pytest.mark.parametrize(
    "model",
    [
        {"model": "external", "model_options": {"function": local_non_gaussianity}},
        {"model": "toy_functions:LocalNonGaussianity"},
    ],
)
@pytest.mark.parametrize("fnl", [0, 30, 100])
def test_a_steep_spectrum_is_convolved_as_a_fine_table_is(model, fnl):
    bins, k = cd.Bins.linear(0.005, 0.08, 0.005), np.geomspace(1e-5, 1, 900)
    mean = cd.convolve(WINDOW, cd.Power(k, local_non_gaussianity(k, (0, 2, 4), fnl)), bins)
    edges = [0.005, 0.08, 0.005]
    like = cd.Likelihood(data=mean, k_edges=edges, window=WINDOW, z=0.6, **model)
    assert like.model({"fnl": fnl})[:15] == pytest.approx(mean[0], rel=3e-3)
    assert like.derived({"fnl": fnl})["true_chi2"] < 0.01


def test_a_window_matrix_sees_the_model_past_its_end(case, caplog):
    """The case's spectrum, through a function that ends where eft does, or past the matrix."""
    pytest.importorskip("h5py")
    case("theta_cut_window")
    options = {"data": "obs.h5.gz", "covariance": "cov.h5.gz", "window_matrix": "thetacut.h5.gz"}
    options |= {"k_range": {0: [0.02, 0.2], 2: [0.02, 0.2]}, "model": "external"}

    def power(k, ells):
        return np.outer([1, 0.5, 0.05], 1.2e5 * (k / 0.02) / (1 + (k / 0.02) ** 2) ** 1.05)

    whole = cd.Likelihood(**options, model_options={"function": power, "k_max": 1.1}).model({})
    assert not warnings(caplog)
    short = cd.Likelihood(**options, model_options={"function": power, "k_max": 0.5}).model({})
    assert "`window_matrix` has weight up to k = " in warnings(caplog)
    assert whole[35] == pytest.approx(8170, abs=10)
    assert short == pytest.approx(whole, rel=1e-3)


@pytest.mark.parametrize("rotation", ["none", "neighbours", "multipoles"])
def test_a_rotated_window_matrix_is_not_given_the_analytic_covariance_in_silence(caplog, rotation):
    k, size = np.linspace(0.001, 0.4, 200), len(MEASURED.bins)
    plain = 0.93 * cd.convolution_matrix(WINDOW, MEASURED.bins, k).reshape(3 * size, -1)
    mixing = np.eye(3 * size)
    if rotation == "neighbours":
        mixing = np.kron(
            np.eye(3), 1.3 * np.eye(size) - 0.15 * (np.eye(size, k=1) + np.eye(size, k=-1))
        )
    elif rotation == "multipoles":
        mixing += 0.3 * np.eye(3 * size, k=-size)
    data = {
        "data": mixing @ MEASURED.values.ravel(),
        "k_edges": np.append(MEASURED.bins.lower, MEASURED.bins.upper[-1]),
    }
    options = OPTIONS | data | {"window_matrix": {"file": mixing @ plain, "k": k}}
    like = cd.Likelihood(**options)
    assert ("the analytic covariance knows only the latter" in warnings(caplog)) == (
        rotation != "none"
    )
    caplog.clear()
    cd.Likelihood(**options, covariance=like.covariance(TRUTH))
    assert not warnings(caplog)


@pytest.mark.parametrize(
    ("second", "warning"),
    [
        ({}, "same `data` as a"),
        (
            {"data": 1.01 * np.loadtxt(DATA / "pk.txt")[:, -3:].T, "k_edges": [0.01, 0.25, 0.01]},
            "same `window` and `z` as a",
        ),
        (
            {
                "data": np.ones(24),
                "k_edges": [0.01, 0.25, 0.01],
                "k_range": None,
                "z": 1.0,
                "template_prefix": "b_",
            },
            None,
        ),
    ],
)
def test_the_same_galaxies_twice_draw_a_warning(caplog, second, warning):
    a, b = ({"class": NAME, **OPTIONS, "prefix": prefix} for prefix in ("a_", "b_"))
    get_model({"likelihood": {"a": a, "b": b | second}})
    assert warning in warnings(caplog) if warning else not warnings(caplog)


def test_a_fit_gives_its_probability_to_exceed_and_warns_if_that_is_tiny(case, capsys):
    pytest.importorskip("velocileptors")
    case("bad_chi2_silent")
    assert main(["fit", "in.yaml", "-o", "a", "--starts", "1", "--no-plots"]) == 0
    output = capsys.readouterr()
    assert re.search(
        r"chi2 = 252.2\d for 108 points.*probability to exceed it is \S+e-1\d", output.out
    )
    assert "the errors cannot be trusted" in output.err
    with open("a/bestfit.json") as file:  # noqa: PTH123
        assert json.load(file)["probability_to_exceed"] < 1e-12


@pytest.mark.parametrize(("width", "counted"), [(1e5, 1), (1e-2, 0)])
@pytest.mark.parametrize("is_marginalised", [False, True])
def test_a_parameter_counts_as_far_as_the_data_constrain_it(
    caplog, width, counted, is_marginalised
):
    params = {name: value for name, value in TRUTH.items() if name not in ("b1", "shot0")}
    if is_marginalised:
        info = cobaya_input(params, marginalise={"shot0": [TRUTH["shot0"], width]})
    else:
        prior = {"dist": "norm", "loc": TRUTH["shot0"], "scale": width}
        info = cobaya_input(
            params | {"shot0": {"prior": prior, "ref": TRUTH["shot0"], "proposal": min(width, 100)}}
        )
    fit = fitted(info)
    freedom = fit.n_data - 1 - counted
    assert fit.degrees_of_freedom == pytest.approx(freedom, abs=0.01)
    assert fit.probability_to_exceed == pytest.approx(
        chi2_distribution.sf(fit.chi2, freedom), abs=1e-3
    )
    assert not warnings(caplog)


def test_a_trispectrum_that_leaves_a_nearly_singular_total_is_caught(caplog):
    box = {"volume": 1e9, "shot_noise": 500, "z": 0.6, "k_edges": [0.02, 0.3, 0.02]}
    point = POINT | {"b1": 2.0, "fsigma8": 0.8 * LINEAR.sigma8, "sigma_fog": 0, "shot0": 0}
    point |= {"alpha_par": 1, "alpha_perp": 1}
    plain = cd.Likelihood(data=np.ones((2, 14)), **box)
    disconnected, bins = plain.covariance(point), plain.sample.layout.bins
    part = cd.AnalyticConnected(
        cd.PeriodicBox(1e9, 500), bins, LINEAR, ells=(0, 2), trispectrum=True
    )
    assert 0 < eigvalsh(disconnected + part(b1=2.0, growth_rate=0.8), disconnected)[0] < 0.1

    like = cd.Likelihood(data=plain.model(point), **box, connected="analytic", trispectrum=True)
    direct = plain.sample.with_connected(
        disconnected, linear=LINEAR, b1=2.0, growth_rate=0.8, trispectrum=True
    )
    for total in (like.covariance(point), direct):
        assert eigvalsh(total, disconnected)[0] > 0.99
    assert "nearly singular" in warnings(caplog)


def test_a_forecast_warns_of_one_fsigma8_at_two_redshifts_and_ignores_their_order(case, caplog):
    case("forecast_shared_fsigma8")
    first, second = cd.forecast("ab.yaml"), cd.forecast("ba.yaml")
    assert warnings(caplog).count("shares fsigma8, alpha_par, alpha_perp with") == 2
    assert first.fiducial == pytest.approx(second.fiducial)
    assert first.errors == pytest.approx(second.errors, rel=1e-6)


def test_the_command_shows_that_warning(case, capsys):
    case("forecast_shared_fsigma8")
    assert main(["forecast", "ab.yaml", "-o", "ab", "--no-plots"]) == 0
    assert "".join(capsys.readouterr()).count("To give it its own, set `template_prefix`") == 1


def test_a_forecast_does_not_warn_of_its_placeholder_data(case, caplog):
    case("forecast_false_indefinite")
    assert cd.forecast("dense.yaml").fiducial["b1"] == 0.8
    assert "indefinite" not in caplog.text


def test_a_folders_name_does_not_decide_a_forecasts_statistic(case):
    case("forecast_path_refused")
    assert 0 < cd.forecast("planned.yaml").errors["b1"] < 0.5


def test_a_forecast_advises_wider_bins_by_an_option_that_it_takes(case):
    case("forecast_rebin_advice")
    with pytest.raises(cd.InputError, match="widen those of `k_edges`") as refusal:
        cd.forecast("fine.yaml")
    assert "rebin`" not in str(refusal.value)


def test_the_power_at_given_parameters_is_not_fitted_to_the_data(case):
    case("power_marginalised")
    marginalised, sampled = (
        cd.model_power(f"{name}.yaml", params={"b1": 1}) for name in ("marginalised", "sampled")
    )
    assert marginalised.power.values == pytest.approx(sampled.power.values, abs=1e-8)
    assert marginalised.power([0.05, 0.1, 0.2])[0] == pytest.approx([10347, 4519, 1402], abs=1)
    assert marginalised.params["shot0"] == 0
    raised = cd.model_power("marginalised.yaml", params={"b1": 1, "shot0": 300})
    assert raised.power(0.1)[0] == pytest.approx(4819, abs=1)


def test_the_power_at_a_whole_best_fit_has_its_marginalised_values(case):
    case("power_marginalised")
    fit = fitted("marginalised.yaml")
    result = cd.model_power("marginalised.yaml", params=fit.params)
    assert result.params["shot0"] == pytest.approx(fit.derived["shot0"], rel=1e-3)
    assert result.power(0.1) == pytest.approx(fit.samples[NAME].power(0.1), rel=2e-3)


def test_example_names_work_in_readers_and_commands(capsys):
    sample = cd.read_sample("example:pk.txt", "example:window.txt")
    assert np.array_equal(sample.data, MEASURED.values.ravel())
    assert sample.window.w0 == WINDOW.w0
    assert main(["info", "example:window.txt"]) == 0
    assert f"{WINDOW.w0:.5g}"[:4] in capsys.readouterr().out


@pytest.mark.parametrize("b3", [0.7, {"prior": {"min": -1, "max": 1}}])
def test_a_linear_parameter_that_the_input_sets_is_not_integrated_out(b3):
    pytest.importorskip("velocileptors")
    others = ["c0", "c2", "c4", "shot0", "shot2"]
    listed = cd.Likelihood(**OPTIONS, model="eft", marginalise=others)
    point = {name: listed.parameters[name].value for name in listed.sampled} | {"b3": 0.7}
    model = get_model(cobaya_input({"b3": b3}, model="eft", marginalise=True))
    sampled = {name: point[name] for name in model.parameterization.sampled_params()}
    assert model.loglike(sampled)[0] == pytest.approx(listed.loglike(point), abs=1e-9)


@pytest.mark.parametrize("option", ["model: efft", "kmax: 0.2"])
def test_an_error_in_the_defaults_is_printed_once(tmp_path, option):
    (tmp_path / "in.yaml").write_text(
        f"likelihood: {{{NAME}: {{{option}}}}}\nsampler: {{evaluate: }}"
    )
    command = [sys.executable, "-m", "cobaya", "run", "in.yaml"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert result.returncode
    assert (
        len(
            re.findall("Unknown model 'efft'|Did you mean `k_range`", result.stdout + result.stderr)
        )
        == 1
    )
