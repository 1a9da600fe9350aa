"""Fisher forecasts, against closed forms and the chains that they set up."""

import json

import numpy as np
import pytest
from cobaya import get_model, run
from cobaya.yaml import yaml_dump, yaml_load_file
from quickstart import DATA, NAME, moments
from toy_boltzmann import ToyBoltzmann

import covdisc_like as cd
from covdisc_like.cli import main
from covdisc_like.tasks.forecast import forecast
from covdisc_like.tasks.forecast_products import write_forecast

BOX = {"volume": 2e10, "shot_noise": 2000.0, "z": 0.8, "k_edges": [0.02, 0.2, 0.01]}
SURVEY = {"area": 5000, "nz": [[0.5, 3e-4], [0.8, 3e-4]], "count": 20_000, "pairs": 5e5}


def box_input(blocks=None, **options):
    return {"likelihood": {NAME: BOX | options}, **(blocks or {})}


def white_input(params, **blocks):
    """A monopole a + b that is the same at every k."""

    def white(k, ells, a, b):
        return np.outer(np.equal(ells, 0), np.full(k.size, a + b))

    options = {"model": "external", "model_options": {"function": white}, "data_ells": [0]}
    return box_input({"params": params, **blocks}, **options)


# Of a constant power of 8000, from all the modes of the box.
MODES = BOX["volume"] * (0.2**3 - 0.02**3) / (6 * np.pi**2)
WHITE_ERROR = (8000 + BOX["shot_noise"]) * np.sqrt(2 / MODES)
WIDE = {"prior": [0, 2e4], "ref": 8000}


def test_the_error_of_an_amplitude_counts_the_modes():
    result = forecast(white_input({"a": WIDE, "b": 0, "twice": {"derived": "lambda a: 2 * a"}}))
    assert result.fiducial == {"a": 8000, "twice": 16000}
    assert result.errors == pytest.approx({"a": WHITE_ERROR, "twice": 2 * WHITE_ERROR}, rel=1e-4)


@pytest.mark.parametrize("where", ["params", "prior", "likelihood", "flat"])
def test_a_prior_breaks_a_degeneracy_wherever_it_stands(where):
    half_width = 20 * 3**0.5 if where == "flat" else 500
    info = white_input({"a": WIDE, "b": {"prior": [-half_width, half_width]}})
    if where == "params":
        info["params"]["b"]["prior"] = {"dist": "norm", "loc": 0, "scale": 20}
    elif where != "flat":
        info.setdefault(where, {})["other"] = "lambda b: -(b / 20) ** 2 / 2"
    result = forecast(info)
    assert result.errors == pytest.approx({"a": np.hypot(WHITE_ERROR, 20), "b": 20}, rel=1e-3)
    assert result.prior_limited == (["b"] if where == "flat" else [])


def test_integrating_a_parameter_out_leaves_every_error():
    sampled, marginalised = (forecast(box_input(marginalise=m)) for m in (False, True))
    assert "shot0" not in marginalised.sampled
    assert marginalised.errors == pytest.approx(sampled.errors, rel=1e-3)
    assert sampled.fiducial["fsigma8"] == cd.growth_rate(0.8, 0.31) * cd.read_template(z=0.8).sigma8


def test_two_samples_add_their_information(tmp_path):
    one = forecast(box_input({"params": {"shot0": 0}}))
    samples = {name: BOX | {"class": NAME, "prefix": name} for name in ("n", "s")}
    two = forecast({"likelihood": samples, "params": {"nshot0": 0, "sshot0": 0}})
    assert two.errors["fsigma8"] == pytest.approx(one.errors["fsigma8"] / 2**0.5, rel=1e-4)
    write_forecast(tmp_path, two, plots=False)
    assert set(get_model(str(tmp_path / "chain.yaml")).likelihood) == {"n", "s"}


def test_errors_are_those_of_a_chain_on_the_noiseless_measurement(tmp_path):
    result = forecast(box_input({"fiducial": {"b1": 2.3}}, marginalise=True, volume=5e10))
    write_forecast(tmp_path, result, plots=False)
    info = yaml_load_file(str(tmp_path / "chain.yaml")) | {"output": None}
    info["sampler"]["mcmc"] |= {
        "max_samples": 5000,
        "seed": 1,
        "Rminus1_stop": 0,
        "learn_every": 1e4,
    }
    means, widths = moments(run(info)[1].collection, result.sampled, skip=0.05)
    errors = np.sqrt(result.covmat.diagonal())
    np.testing.assert_allclose(widths, errors, rtol=0.1)
    assert (abs(means - [result.fiducial[name] for name in result.sampled]) < 0.3 * errors).all()


@pytest.mark.parametrize(
    "options",
    [
        {"k_range": {0: [0.02, 0.2], 4: [0.05, 0.1]}},
        {"mu_edges": [0, 0.3, 0.6, 1]},
        {"model": "bao", "model_options": {"reconstruction": "recsym"}, "data_ells": [0, 2]},
    ],
)
def test_the_measurement_is_the_model_plus_any_noise(tmp_path, options):
    for seed in (None, 4):
        result = forecast(box_input(**options), seed=seed)
        write_forecast(tmp_path, result, plots=False, overwrite=True)
        model = get_model(str(tmp_path / "chain.yaml"))
        chi2 = model.loglike({name: result.fiducial[name] for name in result.sampled})[1][0]
        points = len(model.likelihood[NAME].core.sample)
        assert chi2 < 1e-8 if seed is None else 0.3 * points < chi2 < 2 * points


def test_a_direct_fit_forecasts_the_cosmology():
    params = {"amplitude": 1.0, "omega_m": {"prior": [0.2, 0.5], "ref": 0.31, "proposal": 0.005}}
    blocks = {"params": params, "theory": {"toy": ToyBoltzmann}}
    small, large = (
        forecast(box_input(blocks, fit="direct", fiducial_omega_m=0.31, volume=volume)).errors
        for volume in (2e10, 8e10)
    )
    assert large["omega_m"] == pytest.approx(small["omega_m"] / 2, rel=0.01)


def test_the_command_goes_from_a_survey_to_a_chain_input(tmp_path, capsys):
    (tmp_path / "nz.txt").write_text("0.5 3e-4\n0.8 3e-4\n")
    options = {
        "survey": SURVEY | {"nz": "nz.txt"},
        "k_edges": [0.02, 0.2, 0.02],
        "data_ells": [0, 2],
    }
    (path := tmp_path / "in.yaml").write_text(yaml_dump({"likelihood": {NAME: options}}))
    words = ["forecast", str(path), "-o", str(folder := tmp_path / "out")]
    assert main(words) == 0
    summary = json.loads((folder / "forecast.json").read_text())
    assert summary["covdisc_format"] == 1
    assert 0.65 < summary["samples"][NAME]["z"] < 0.68
    assert (folder / "contours.png").read_bytes().startswith(b"\x89PNG")

    window = cd.read_window(folder / "window.txt")
    box = options | {"volume": window.volumes[0], "shot_noise": window.shot_noise, "z": 0.667}
    del box["survey"]
    assert summary["errors"] == pytest.approx(
        forecast({"likelihood": {NAME: box}}).errors, rel=0.15
    )
    assert cd.best_fit(folder / "chain.yaml", starts=1).chi2 < 1e-3
    assert main(words) == 2
    assert "--force" in capsys.readouterr().err


def test_a_window_in_the_output_folder_is_used_and_left_alone(tmp_path):
    (window := tmp_path / "window.txt").write_bytes((DATA / "window.txt").read_bytes())
    info = box_input(window=str(window), volume=None, shot_noise=None, data_ells=[0, 2])
    write_forecast(tmp_path, forecast(info), plots=False)
    assert window.read_bytes() == (DATA / "window.txt").read_bytes()
    (path := tmp_path / "chain.yaml").write_text(yaml_dump(info))
    with pytest.raises(cd.InputError, match="would destroy the input"):
        write_forecast(tmp_path, forecast(path), overwrite=True)


@pytest.mark.parametrize(
    ("info", "message"),
    [
        (box_input(data="pk.txt"), "remove `data`"),
        (box_input(k_edges=None), "set `k_edges`"),
        (box_input(survey=SURVEY), "needs one of"),
        (box_input(volume=None, survey=SURVEY | {"aera": 1}), "`survey`.* no option aera"),
        (box_input(volume=None, survey=SURVEY | {"nz": 3e-4}), "two or three columns"),
        (box_input(kmax=0.2), "Did you mean `k_range`"),
        (box_input(covariance="cov.txt"), "computes its own covariance"),
        (box_input({"fiducial": {"b2": 1}}), "b2 is not a sampled parameter"),
        (box_input({"fiducial": {"b1": 9}}), "outside its prior"),
        (box_input({"fiducial": [1]}), "must map"),
        ({"likelihood": {"one": None}}, "has no covdisc_like.PowerMultipoles"),
    ],
)
def test_bad_input_is_refused(info, message):
    with pytest.raises(cd.InputError, match=message):
        forecast(info)


def test_a_correlation_function_is_forecast_as_its_own_fit_would_measure_it(tmp_path):
    """And over all scales it holds what the power spectrum does, so their alphas' errors agree."""
    box = {"volume": 4e9, "shot_noise": 3000, "z": 0.6, "data_ells": [0, 2], "model": "bao"}
    of_xi = {"covdisc_like.CorrelationFunction": box | {"s_edges": [48, 160, 4]}}
    result = forecast({"likelihood": of_xi})
    write_forecast(tmp_path, result, plots=False)
    assert cd.read_measurement(tmp_path / "xi.txt", quantity="xi").values.shape == (2, 28)

    fit = cd.best_fit(tmp_path / "chain.yaml", starts=1)
    of_power = forecast({"likelihood": {NAME: box | {"k_edges": [0.02, 0.3, 0.005]}}})
    for name in ("alpha_par", "alpha_perp"):
        assert fit.params[name] == pytest.approx(1, abs=0.05 * result.errors[name])
        assert fit.errors[name] == pytest.approx(result.errors[name], rel=0.02)
        assert of_power.errors[name] == pytest.approx(result.errors[name], rel=0.1)
