"""What people type into a Cobaya input: it works, or the error names the option that mends it."""

from pathlib import Path

import numpy as np
import pytest
from cobaya import LoggedError, get_model
from cobaya.yaml import yaml_dump
from quickstart import NAME, OPTIONS, POINT, TRUTH, cobaya_input, likelihood

import covdisc_like as cd
from covdisc_like.models.kaiser import Kaiser


def test_a_template_fit_beside_a_measured_growth_rate(tmp_path, monkeypatch):
    pytest.importorskip("camb")
    # Its data are written here, so it need not look for a download.
    monkeypatch.setattr("cobaya.likelihoods.base_classes.BAO.install_options", {})
    (tmp_path / "growth.txt").write_text("0.38 0.497 f_sigma8\n0.38 10.27 DM_over_rs\n")
    np.savetxt(tmp_path / "covariance.txt", np.diag([0.045, 0.15]) ** 2)
    info = cobaya_input({"H0": 67.6, "omch2": 0.119, "ombh2": 0.022, "As": 2e-9})
    info["theory"] = {"camb": None}
    files = {"measurements_file": "growth.txt", "cov_file": "covariance.txt"}
    info["likelihood"]["bao.generic"] = {"path": str(tmp_path), **files}
    with pytest.raises(LoggedError, match=r"bao.generic needs fsigma8 .* `template_prefix: pk_`"):
        get_model(info)

    info["likelihood"][NAME]["template_prefix"] = "pk_"
    model = get_model(info)
    point = {n: TRUTH[n.removeprefix("pk_")] for n in model.parameterization.sampled_params()}
    ours, theirs = model.loglikes(point)[0]
    assert ours == likelihood(update_every=1).evaluate(POINT).loglike and -3 < theirs < 0


@pytest.mark.parametrize("second", [{}, {"model": "halo"}, {"template_prefix": "b_"}])
def test_two_samples_need_prefixes(second):
    samples = {"a": OPTIONS | {"class": NAME}, "b": OPTIONS | {"class": NAME} | second}
    with pytest.raises(LoggedError, match=r"samples a and b .* its own `prefix`"):
        get_model({"likelihood": samples})


def test_one_sample_may_go_without_a_prefix():
    samples = {NAME: OPTIONS, "b": OPTIONS | {"external": cd.PowerMultipoles, "prefix": "b_"}}
    assert {"b1", "b_b1"} < get_model(
        {"likelihood": samples}
    ).parameterization.sampled_params().keys()


@pytest.mark.parametrize(
    "cache", ["${UNSET}/covdisc_cache", "${UNSET}", "$UNSET/x", "${UNSET}/tmp"]
)
@pytest.mark.parametrize("load", [get_model, cd.best_fit])
def test_an_unset_variable_in_cache_is_refused(tmp_path, monkeypatch, cache, load):
    monkeypatch.delenv("UNSET", raising=False)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(Path, "mkdir", lambda *_, **__: pytest.fail("A folder was made."))
    Path("run.yaml").write_text(yaml_dump(cobaya_input(cache="CACHE")).replace("CACHE", cache))
    with pytest.raises((LoggedError, cd.InputError), match=r"`cache` .* UNSET is not set"):
        load("run.yaml")


def test_a_cache_that_has_lost_its_variable_is_refused(monkeypatch):
    monkeypatch.setattr(Path, "mkdir", lambda *_, **__: pytest.fail("A folder was made."))
    with pytest.raises(LoggedError, match=r"`cache` .* that is not set"):
        get_model(cobaya_input(cache="/covdisc_cache"))


def test_a_variable_in_cache_is_expanded_once(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("SCRATCH", str(tmp_path / "a$HOME"))
    get_model(cobaya_input(cache="$SCRATCH/kernels", k_range=[0.02, 0.05]))
    assert {path.parent for path in tmp_path.rglob("*.npz")} == {tmp_path / "a$HOME/kernels"}
    assert len(list(tmp_path.iterdir())) == 1


def test_a_model_in_capitals_and_priors_in_quotes():
    typed = likelihood(model="KAISER", marginalise={"shot0": ["0", "1e2"]}, update_every=0)
    plain = likelihood(model="kaiser", marginalise={"shot0": [0, 100]}, update_every=0)
    assert typed.evaluate(POINT).loglike == plain.evaluate(POINT).loglike


def test_model_options_in_quotes(monkeypatch):
    received = []

    class Labelled(Kaiser):
        def __init__(self, k, ells, *, scale=1.0, label="none"):
            super().__init__(k, ells)
            received.append((scale, label))

    monkeypatch.setattr(cd, "Labelled", Labelled, raising=False)
    likelihood(model="covdisc_like:Labelled", model_options={"scale": "1e-3", "label": "007"})
    assert set(received) == {(0.001, "007")}
    settings = {"function": lambda k, ells: None, "k_max": "0.6"}
    assert likelihood(model="external", model_options=settings).response.k.max() <= 0.6
