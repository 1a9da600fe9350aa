"""What the second release added still gives its numbers, from the files that it stored."""

import json
from pathlib import Path

import numpy as np
import pytest
from cobaya import get_model
from cobaya.yaml import yaml_load_file
from release import stored, stored_since

import covdisc_like as cd

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/forecast.yaml"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.name)
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    stored.unpack(request.param, folder)
    return folder


@pytest.fixture(scope="module")
def numbers(folder):
    return json.loads((folder / "numbers.json").read_text())


def test_the_second_release_is_recorded():
    assert "a5ccc2f" in [path.name for path in RELEASES]


def test_files_open_whole(folder, numbers):
    for name, found in stored_since.contents(folder).items():
        expected = numbers["further contents"][name]
        np.testing.assert_allclose(found, expected, rtol=1e-12, err_msg=name)


def test_samples_give_the_same_vectors_and_matrices(folder, numbers):
    for name, found in stored_since.sample_numbers(folder).items():
        expected = numbers["samples"][name]
        tolerance = 1e-6 * np.abs(expected).max(axis=-1, keepdims=True)
        assert np.all(np.abs(np.subtract(found, expected)) <= tolerance), name


@pytest.mark.parametrize("label", [*stored_since.SAMPLES, *stored_since.WRITTEN_INPUTS])
def test_inputs_give_the_same_posterior(folder, numbers, label):
    if "eft" in label or "emulator" in label:
        pytest.importorskip("velocileptors")
    expected, found = numbers["posteriors"][label], stored_since.posterior(folder, label)
    found = {name: found.get(name) for name in expected}  # there may be new derived parameters
    assert found == pytest.approx(expected, rel=1e-6, abs=1e-4)


@pytest.mark.parametrize("name", stored_since.MONTEPYTHON)
def test_installed_montepython_likelihoods_give_the_same(folder, numbers, name):
    found = stored_since.montepython_loglike(folder, name)
    assert found == pytest.approx(numbers["montepython"][name], rel=1e-6, abs=1e-4)


def test_the_model_power_is_the_same(folder):
    expected = cd.read_power(folder / "model.txt")
    found = stored_since.model_spectrum(folder).power(expected.k)
    monopole = expected.values[0]
    np.testing.assert_allclose(found / monopole, expected.values / monopole, rtol=0, atol=1e-6)


def test_the_forecast_is_the_same(folder, tmp_path):
    old, new = folder / "forecast", tmp_path
    cd.write_forecast(new, cd.forecast(folder / "forecast.yaml", seed=1), plots=False)
    assert {path.name for path in old.iterdir()} <= {path.name for path in new.iterdir()}
    before, now = (json.loads((each / "forecast.json").read_text()) for each in (old, new))
    assert before.keys() <= now.keys() and before["sampled"] == now["sampled"]
    for part in ("fiducial", "errors"):
        assert now[part] == pytest.approx(before[part], rel=1e-4)
    before, now = (cd.read_measurement(each / "pk.txt").values for each in (old, new))
    np.testing.assert_allclose(now / before[0], before / before[0], rtol=0, atol=1e-6)


def test_the_stored_reweighting_still_runs(folder):
    """Its weight is the emulator's error, which was below 0.02."""
    pytest.importorskip("velocileptors")
    emulated = yaml_load_file(str(folder / "emulator/emulated.yaml"))
    post = yaml_load_file(str(folder / "emulator/reweight.yaml"))["post"]
    (options,) = post["add"]["likelihood"].values()
    options["chain_input"] = str(folder / "emulator/emulated.yaml")
    params = {name: entry for name, entry in emulated["params"].items() if "prior" in entry}
    model = get_model({"likelihood": {"weight": options}, "params": params})
    point = {name: entry["ref"]["loc"] for name, entry in params.items()}
    assert 0 < abs(model.loglike(point, return_derived=False)) < 0.02
