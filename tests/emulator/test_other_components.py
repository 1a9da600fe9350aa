"""An emulated input keeps the other theories and likelihoods, and can be run as it is printed."""

import shlex

import numpy as np
import pytest
from cobaya import get_model, run
from cobaya.yaml import yaml_load_file
from toy_emulation import PARAMS, SAMPLE, TOY, Strict, toy_input, written

from covdisc_like import InputError, emulate
from covdisc_like.cli import main
from covdisc_like.emulator import posterior, training
from covdisc_like.samplers.cobaya_theory import EMULATOR

X = {"x": {"prior": {"min": -5, "max": 5}, "ref": 0.5, "proposal": 0.1}, "y": None}
SUPERNOVAE = {"sn": {"class": "toy_emulation.Supernovae"}}


@pytest.fixture(autouse=True)
def short_training(monkeypatch):
    monkeypatch.setattr(posterior, "_LEGS", (20, 20, 100))
    monkeypatch.setattr(training, "_TEST_POINTS", 5)


def trained(folder, info):
    report = emulate(written(folder, info), folder / "out", processes=1)
    assert report.converged
    return report, yaml_load_file(str(folder / "out" / "emulated.yaml"))


def compared(exact, emulated, **values):
    """The emulated ln L and derived parameters, which must be the exact ones."""
    models = get_model(exact), get_model(emulated)
    point = models[1].prior.reference(random_state=np.random.default_rng(0))
    point = dict(zip(models[1].parameterization.sampled_params(), point, strict=True)) | values
    true, own = (model.loglikes(point, as_dict=True) for model in models)
    assert own[0] == pytest.approx(true[0], abs=0.01)
    assert own[1] == pytest.approx(true[1], rel=1e-3, abs=0.01)
    return own


@pytest.mark.parametrize(
    ("second", "kept_exact"),
    [
        ("toy_emulation.Doubler", {}),
        ("toy_emulation.Rescaled", {}),
        ("toy_emulation.Ruler", {"toy_emulation.Ruler": ["angular_diameter_distance"]}),
    ],
)
def test_a_second_theory_stays(tmp_path, second, kept_exact):
    exact = toy_input(
        theory={TOY: None, second: None},
        likelihood={"a": SAMPLE, "toy_emulation.OnY": None},
        params=PARAMS | X,
    )
    report, emulated = trained(tmp_path, exact)
    assert report.kept_exact == kept_exact and list(report.ranges) == ["logA", "omega_m"]
    assert list(emulated["theory"]) == [EMULATOR, *[TOY] * len(kept_exact), second]
    loglikes, derived = compared(exact, emulated, x=1.0)
    if second.endswith("Doubler"):
        assert derived["y"] == 2 and loglikes["toy_emulation.OnY"] == pytest.approx(-12.5)
        run(emulated | {"sampler": {"mcmc": {"max_samples": 100, "measure_speeds": False}}})
        rows = run(str(tmp_path / "out" / "reweight.yaml"))[1].samples(combined=True).data
        np.testing.assert_allclose(rows["y"], 2 * rows["x"], rtol=1e-12)


@pytest.mark.parametrize("others", [{}, SUPERNOVAE], ids=["alone", "kept"])
def test_a_theory_that_feeds_the_boltzmann_code_is_emulated_with_it(tmp_path, others):
    theory = {"toy_emulation.Inflation": None, "toy_emulation.Inflated": None}
    params = PARAMS | {"logA": PARAMS["logA"] | {"drop": False}, "amplitude": None}
    exact = toy_input(theory=theory, likelihood={"a": SAMPLE} | others, params=params)
    report, emulated = trained(tmp_path, exact)
    assert list(report.ranges) == ["logA", "omega_m"]
    assert list(emulated["theory"]) == [EMULATOR, *(theory if others else ())]
    compared(exact, emulated)


def test_a_kept_code_loses_the_settings_that_it_would_refuse(tmp_path, monkeypatch):
    monkeypatch.setattr("covdisc_like.emulator.kept.classy", Strict)
    theory = {"toy_emulation.Strict": {"extra_args": {"P_k_max_1/Mpc": 5, "N_ur": 2.9}}}
    exact = toy_input(theory=theory, likelihood={"a": SAMPLE} | SUPERNOVAE)
    _, emulated = trained(tmp_path, exact)
    assert emulated["theory"]["toy_emulation.Strict"]["extra_args"] == {"N_ur": 2.9}
    compared(exact, emulated)


def test_a_kept_class_loses_the_settings_of_its_spectrum(tmp_path):
    pytest.importorskip("classy")
    settings = {"P_k_max_1/Mpc": 5, "z_max_pk": 1, "non_linear": "none", "N_ur": 2.9}
    ruler = {
        "external": "lambda _self: -_self.provider.get_angular_diameter_distance(0.5)[0] / 1e3",
        "requires": {"angular_diameter_distance": {"z": [0.5]}},
    }
    params = {"omega_b": 0.022, "omega_cdm": 0.119, "n_s": 0.97, "A_s": 2.05e-9, "sigma8": None}
    exact = toy_input(
        theory={"classy": {"extra_args": settings}},
        likelihood={"a": SAMPLE, "ruler": ruler},
        params={"H0": {"prior": {"dist": "norm", "loc": 68, "scale": 0.5}, "ref": 68}} | params,
    )
    _, emulated = trained(tmp_path, exact)
    assert emulated["theory"]["classy"]["extra_args"] == {"non_linear": "none", "N_ur": 2.9}
    compared(exact, emulated)


def test_the_printed_commands_run_and_resume_whatever_the_names(tmp_path, capsys):
    folder = tmp_path / "it's #1 $HOME"
    folder.mkdir()
    info = toy_input(
        likelihood={"my sample: #1 $z_{3}*": SAMPLE},
        prior={"a wall": "lambda omega_m: 0.0"},
        sampler={"mcmc": {"max_samples": 100, "seed": 1, "measure_speeds": False}},
    )
    words = ["emulate", str(written(folder, info)), "-o", str(folder / "out put")]
    assert main([*words, "--processes", "1"]) == 0
    lines = capsys.readouterr().out.splitlines()[-2:]
    (_, chain), (_, check) = (shlex.split(line.partition(":")[2]) for line in lines)
    assert chain == str(folder / "out put" / "emulated.yaml")
    run(chain)
    longer = {"sampler": {"mcmc": {"max_samples": 150}}}
    assert len(run(chain, resume=True, override=longer)[1].samples()) == 150
    assert len(run(check)[1].samples(combined=True))


def test_names_that_a_chain_could_not_tell_apart_are_refused(tmp_path):
    info = toy_input(likelihood={"a b": SAMPLE, "a_b": SAMPLE | {"prefix": "b_"}})
    with pytest.raises(InputError, match="'a b', 'a_b' must differ by more"):
        emulate(written(tmp_path, info), tmp_path / "out")
