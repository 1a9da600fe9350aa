"""The likelihood as a Cobaya component: parameters, requirements, files and errors."""

import os
import subprocess
import sys
from typing import ClassVar

import numpy as np
import pytest
from cobaya import LoggedError, get_model
from cobaya.input import get_default_info
from cobaya.theory import Theory
from cobaya.yaml import yaml_dump_file, yaml_load_file
from quickstart import DATA, NAME, OPTIONS, POINT, TRUTH, cobaya_input, likelihood
from toy_boltzmann import TEMPLATE, ToyBoltzmann

from covdisc_like import read_template
from covdisc_like.models.kaiser import Kaiser
from covdisc_like.models.template import growth_factor, growth_rate
from covdisc_like.numerics.distances import comoving_distance, expansion_rate

NUISANCE = {name: TRUTH[name] for name in ("b1", "sigma_fog", "shot0")}
DIRECT = OPTIONS | {"class": NAME, "fit": "direct", "fiducial_omega_m": 0.31, "update_every": 1}
COSMOLOGY = {
    "amplitude": {"prior": {"min": 0.5, "max": 1.5}},
    "omega_m": {"prior": {"min": 0.2, "max": 0.5}},
}


def test_value_and_derived_are_the_cores():
    core = likelihood(update_every=1)
    result = get_model(cobaya_input(update_every=1)).logposterior(TRUTH, as_dict=True)
    assert result["loglikes"][NAME] == core.evaluate(POINT).loglike
    assert result["derived"] == core.derived(core.evaluate(POINT))


def test_direct_fit_is_the_template_fit_at_the_matching_point():
    amplitude, omega_m, z = 1.2, 0.36, OPTIONS["z"]
    info = {"theory": {"toy": ToyBoltzmann}, "likelihood": {"a": DIRECT}}
    info["params"] = COSMOLOGY | {"bao_damping": 0.0}
    direct = get_model(info).loglike(NUISANCE | {"amplitude": amplitude, "omega_m": omega_m})[0]

    sigma8 = (
        np.sqrt(amplitude) * TEMPLATE.sigma8 * growth_factor(z, omega_m) / growth_factor(0, omega_m)
    )
    scale = sigma8 / read_template(z=z).sigma8
    matching = POINT | {
        "fsigma8": growth_rate(z, omega_m) * sigma8,
        "alpha_par": expansion_rate(z, 0.31) / expansion_rate(z, omega_m),
        "alpha_perp": comoving_distance(z, omega_m) / comoving_distance(z, 0.31),
        "b1": TRUTH["b1"] * scale,
    }
    # Without BAO damping, the amplitude enters through b1 and f alone.
    expected = likelihood(update_every=1).evaluate(matching | {"bao_damping": 0.0}).loglike
    assert direct == pytest.approx(expected, abs=0.1)


class CountingKaiser(Kaiser):
    tabulations = 0

    @classmethod
    def tabulate(cls, linear):
        cls.tabulations += 1
        return super().tabulate(linear)


def test_samples_at_one_redshift_share_the_loops_and_nuisance_steps_skip_them(monkeypatch):
    monkeypatch.setattr("covdisc_like.models.kaiser.Counting", CountingKaiser, raising=False)
    base = DIRECT | {"model": "covdisc_like.models.kaiser:Counting"}
    samples = {name: base | {"prefix": f"{name}_"} for name in "abc"}
    samples["c"] |= {"z": 0.4}
    model = get_model({"theory": {"toy": ToyBoltzmann}, "likelihood": samples, "params": COSMOLOGY})
    point = {f"{name}_{key}": value for name in samples for key, value in NUISANCE.items()}
    point |= {"amplitude": 1.0, "omega_m": 0.31}

    CountingKaiser.tabulations = 0  # a user's class is first tried on the template
    first = model.loglikes(point)[0]
    second = model.loglikes(point | {"b_b1": 2.1})[0]
    assert first[0] == first[1] != first[2]
    assert (second == first).tolist() == [True, False, True]
    assert (model.theory["toy"].runs, CountingKaiser.tabulations) == (1, 2)
    model.loglikes(point | {"amplitude": 1.1})
    assert (model.theory["toy"].runs, CountingKaiser.tabulations) == (2, 4)

    blocks, factors = model.get_param_blocking_for_sampler(oversample_power=0.4)
    assert blocks[0] == ["amplitude", "omega_m"]
    assert sorted(block[0] for block in blocks[1:]) == ["a_b1", "b_b1", "c_b1"]
    assert min(factors[1:]) > 5 * factors[0]


def test_template_parameters_are_shared_unless_prefixed(caplog):
    samples = {name: OPTIONS | {"class": NAME, "prefix": f"{name}_"} for name in "ab"}
    samples["b"] |= {"z": 0.4}
    assert len(get_model({"likelihood": samples}).parameterization.sampled_params()) == 9
    assert "shares fsigma8, alpha_par, alpha_perp with a" in caplog.text
    caplog.clear()
    samples["b"] |= {"template_prefix": "low_"}
    assert "low_fsigma8" in get_model({"likelihood": samples}).parameterization.sampled_params()
    assert "shares" not in caplog.text


def scaled_truth(k, ells, amplitude, tilt=0.0):
    assert ells == (0, 2, 4)
    terms, _ = likelihood(update_every=0).block.power_on(k)(POINT, None)
    return amplitude * terms[0] * k**tilt


class ScaledTruth(Theory):
    params: ClassVar = {"amplitude": None}

    def must_provide(self, power_multipoles):
        self.request = power_multipoles

    def calculate(self, state, want_derived=True, amplitude=None):
        state["power"] = scaled_truth(np.array(self.request["k"]), self.request["ells"], amplitude)

    def get_power_multipoles(self, z, k, ells):
        assert z == self.request["z"] == OPTIONS["z"]
        return self.current_state["power"]


@pytest.mark.parametrize("source", ["function", "theory"])
def test_external_model(source):
    settings = {"function": scaled_truth} if source == "function" else None
    params = {"amplitude": COSMOLOGY["amplitude"]}
    info = cobaya_input(params, model="external", model_options=settings, update_every=1)
    model = get_model(info | {"theory": {"truth": ScaledTruth} if source == "theory" else None})
    expected = likelihood(update_every=1).evaluate(POINT).loglike
    # Its grid is finer at low k, where it might be steep.
    assert model.loglike([1.0])[0] == pytest.approx(expected, abs=2e-3)
    assert model.loglike([1.2])[0] < expected - 50


@pytest.mark.parametrize(
    "function",
    [lambda k, ells, x: np.ones((k.size, 3)), lambda k, ells, x: [[np.nan] * k.size] * 3],
)
def test_a_broken_external_model_stops_the_run(function):
    info = cobaya_input(
        {"x": {"prior": [0, 1]}}, model="external", model_options={"function": function}
    )
    with pytest.raises(LoggedError, match=r"returned shape|not finite"):
        get_model(info).loglike([0.5])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"update_evry": 1}, "did you mean 'update_every'"),
        ({"model": "kaisr"}, "Unknown model 'kaisr'"),
        ({"kmax": 0.2}, "Did you mean `k_range`"),
        ({"k_range": [1, 2]}, "leaves no bins"),
        ({"fit": "direct", "fiducial_omega_m": 0.3}, "add camb or classy"),
    ],
)
def test_bad_input_is_a_logged_error(options, message):
    with pytest.raises(LoggedError, match=message):
        get_model(cobaya_input(**options))


def test_unset_data_folder_is_named(root, monkeypatch):
    monkeypatch.delenv("COVDISC_DATA", raising=False)
    with pytest.raises(LoggedError, match="export COVDISC_DATA="):
        get_model(str(root / "yaml/boss_dr12_ngc_z3.yaml"))


def test_relative_names_are_found_beside_the_input(tmp_path, monkeypatch):
    for folder in ("inputs", "elsewhere"):
        (tmp_path / folder).mkdir()
    (tmp_path / "inputs/pk.txt").write_bytes((DATA / "pk.txt").read_bytes())
    yaml_dump_file(path := str(tmp_path / "inputs/run.yaml"), cobaya_input(data="pk.txt"))
    monkeypatch.chdir(tmp_path / "elsewhere")
    assert get_model(path).info()["likelihood"][NAME]["data"] == str(tmp_path / "inputs/pk.txt")
    (tmp_path / "elsewhere/pk.txt").touch()
    with pytest.raises(LoggedError, match="both beside the input"):
        get_model(path)


def test_a_folder_with_all_the_files_wins_over_one_with_some(tmp_path, monkeypatch):
    (folder := tmp_path / "survey").mkdir()
    for name in ("pk.txt", "window.txt"):
        (folder / name).write_bytes((DATA / name).read_bytes())
    (tmp_path / "pk.txt").touch()
    info = cobaya_input(data="pk.txt", window="window.txt")
    yaml_dump_file(path := str(folder / "fit.yaml"), info)
    monkeypatch.chdir(tmp_path)
    assert get_model(path).info()["likelihood"][NAME]["data"] == str(folder / "pk.txt")


@pytest.mark.parametrize("name", [NAME, "covdisc_like.CorrelationFunction"])
def test_cobaya_doc_shows_the_options_with_their_comments(name):
    text = get_default_info(name, return_yaml=True, yaml_expand_defaults=False)
    assert "update_every: 100" in text and "\n# " in text


def test_blas_gets_one_thread():
    script = f"""
import cobaya, threadpoolctl
threadpoolctl.threadpool_limits(2)
cobaya.get_model({cobaya_input()!r})
pools = threadpoolctl.threadpool_info()
print({{pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}})
"""
    plain = {name: value for name, value in os.environ.items() if not name.endswith("_NUM_THREADS")}
    output = subprocess.check_output([sys.executable, "-c", script], env=plain, text=True)
    assert output.splitlines()[-1] == "{1}"


def test_lcdm_input_evaluates_alike_with_camb_and_class(root, shared):
    pytest.importorskip("camb")
    pytest.importorskip("velocileptors")
    info = yaml_load_file(str(root / "yaml/boss_dr12_lcdm.yaml"))
    model = get_model(info)
    point = model.prior.reference(random_state=np.random.default_rng(0))
    derived = model.logposterior(point, as_dict=True)["derived"]
    assert 60 < derived["z1_true_chi2"] < 140 and 60 < derived["z3_true_chi2"] < 140

    pytest.importorskip("classy", reason="the CAMB half passed; the CLASS half needs classy")
    settings = {"N_ncdm": 1, "N_ur": 2.0308, "non_linear": "none"}
    info["theory"] = {"classy": {"extra_args": settings}}
    renames = {"omch2": "omega_cdm", "ombh2": "omega_b", "mnu": "m_ncdm"}
    info["params"] = {renames.get(name, name): value for name, value in info["params"].items()}
    other = get_model(info).logposterior(point, as_dict=True)["derived"]
    for name in ("z1_true_chi2", "z3_true_chi2"):
        assert other[name] == pytest.approx(derived[name], abs=0.25)
