"""`covdisc power`: the model where it makes sense, and a power law beyond."""

import json

import numpy as np
import pytest
from cobaya.yaml import yaml_dump
from quickstart import DATA, NAME, OPTIONS, POINT, TRUTH, cobaya_input
from toy_boltzmann import ToyBoltzmann

import covdisc_like as cd
from covdisc_like.cli import main
from covdisc_like.models.kaiser import Kaiser
from covdisc_like.tasks.model_power import model_power


@pytest.fixture
def source(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "in.yaml").write_text(yaml_dump(cobaya_input(marginalise=True)))
    return "in.yaml"


def by_angle(power, k):
    coefficients = np.zeros((power.ells[-1] + 1, len(k)))
    coefficients[list(power.ells)] = power(k)
    return np.polynomial.legendre.legval(np.linspace(0, 1, 11), coefficients)


def test_fixed_parameters_give_the_model_between_the_rows_too():
    result = model_power(cobaya_input(TRUTH | {"alpha_par": 1.05}))
    template, k = cd.read_template(z=OPTIONS["z"]), np.geomspace(2e-4, 0.6, 300)
    model = Kaiser(k, (0, 2, 4))
    geometry = cd.Geometry(TRUTH["fsigma8"] / template.sigma8, 1.05, 1.0)
    expected = model.power(model.project(Kaiser.tabulate(template), geometry), POINT)
    np.testing.assert_allclose(result.power(k) / expected[0], expected / expected[0], atol=2e-4)


@pytest.mark.parametrize(
    "options",
    [
        {"model": "bao"},
        {"model": "eft", "marginalise": True},
        {"fit": "direct", "fiducial_omega_m": 0.31},
    ],
)
def test_the_best_fit_is_that_of_the_likelihood_and_stays_sensible(options):
    info = cobaya_input(**options)
    if options.get("model") == "eft":
        pytest.importorskip("velocileptors")
    if "fit" in options:
        info |= {"theory": {"toy": ToyBoltzmann}, "params": {"amplitude": 1.0, "omega_m": 0.31}}
    fit = cd.best_fit(info, starts=1)
    result, fitted = model_power(info, params=fit.params), fit.samples[NAME].power
    k = fitted.k[fitted.k < 0.2]
    np.testing.assert_allclose(result.power(k) / fitted(k)[0], fitted(k) / fitted(k)[0], atol=2e-3)
    beyond = result.power.k[result.power.k >= 0.2]
    assert by_angle(result.power, beyond).min() > -1e-9
    assert result.power(beyond)[0].max() < 1.1 * result.power(0.2)[0]


@pytest.mark.parametrize(
    ("shape", "join"),
    [
        (lambda k: 1 / (1 + k), 0.8),
        (lambda k: 0.401 - k, 0.4),
        (lambda k: 1 + 10 * np.maximum(k - 0.301, 0), 0.31),
    ],
)
def test_the_power_law_takes_over_where_the_model_ends_or_strays(shape, join):
    def function(k, ells, height):
        return np.outer(np.equal(ells, 0), height * shape(k))

    settings = {"function": function, "k_max": 0.8}
    result = model_power(cobaya_input({"height": 1e4}, model="external", model_options=settings))
    assert result.continued_from == pytest.approx(join)
    assert result.power(50.0)[0] == pytest.approx(1e4 * shape(join) * (join / 50) ** 2, rel=1e-4)


def test_the_table_serves_the_correlation_function_without_a_warning(source, capsys):
    assert main(["power", source, "-o", "power.txt"]) == 0
    assert np.loadtxt("power.txt")[[0, -1], 0].tolist() == pytest.approx([1e-4, 100])
    capsys.readouterr()
    words = ["covariance", "--statistic", "xi-multipoles", "--s-edges", "20", "60", "4"]
    words += ["--ells", "0", "--window", str(DATA / "window.txt"), "--power", "power.txt"]
    assert main([*words, "-o", "xi.txt"]) == 0
    assert "warning" not in capsys.readouterr().err


def test_a_stored_fit_is_overridden_by_single_values(source, tmp_path):
    stored = {"covdisc_format": 1, "params": {"b1": 1.5, "sigma_fog": 5.0}}
    (tmp_path / "fit.json").write_text(json.dumps(stored))
    assert (
        main(["power", source, "--best-fit", "fit.json", "--param", "b1=2.1", "-o", "p.txt"]) == 0
    )
    expected = model_power(source, params={"b1": 2.1, "sigma_fog": 5.0}).power
    np.testing.assert_array_equal(cd.read_power("p.txt").values, expected.values)


def test_one_of_several_samples_is_chosen_by_name():
    samples = {name: OPTIONS | {"class": NAME, "prefix": name} for name in ("n", "s")}
    info, params = {"likelihood": samples}, {"nb1": 1.0, "sb1": 3.0, "fsigma8": 0.0}
    with pytest.raises(cd.InputError, match="samples: n, s"):
        model_power(info, params=params)
    north, south = (model_power(info, params=params, sample=name).power for name in samples)
    assert south(0.01)[0] == pytest.approx(9 * north(0.01)[0])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--param", "b1"], "needs NAME=VALUE"),
        (["--param", "b1=nan"], "must be a number"),
        (["--param", "bao_damping=1"], "bao_damping is not a sampled parameter"),
        (["--best-fit", "in.yaml"], "not a bestfit.json"),
        (["--sample", "south"], "Set --sample to one of"),
        (["--force", "-o", "in.yaml"], "would destroy the input"),
    ],
)
def test_bad_input_is_refused(source, capsys, words, message):
    assert main(["power", source, "-o", "p.txt", *words]) == 2
    assert message in capsys.readouterr().err


def test_template_refuses_h0_for_h(tmp_path, capsys):
    assert main(["template", "--h", "67.6", "-o", str(tmp_path / "t.txt")]) == 2
    assert "h must be from 0.1 to 2" in capsys.readouterr().err
