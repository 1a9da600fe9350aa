"""Files that a release stored still give its numbers, and all that it offered is still there."""

import json
from pathlib import Path

import numpy as np
import pytest
from release import interface, stored, stored_since

import covdisc_like as cd

RELEASES = sorted(path.parent for path in Path(__file__).parent.glob("*/numbers.json"))


@pytest.fixture(scope="module", params=RELEASES, ids=lambda path: path.name)
def folder(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("release")
    stored.unpack(request.param, folder)
    return folder


@pytest.fixture(scope="module")
def numbers(folder):
    return json.loads((folder / "numbers.json").read_text())


@pytest.fixture(scope="module")
def fit(folder):
    return cd.best_fit(folder / "input.yaml")


def test_the_first_release_is_recorded():
    assert "c5728fb" in [path.name for path in RELEASES]


def test_files_open_whole(folder, numbers):
    for name, found in stored.contents(folder).items():
        np.testing.assert_allclose(found, numbers["contents"][name], rtol=1e-12, err_msg=name)
    for name in ("window", "angular", "projected", "tracers", "covariance", "connected", "power"):
        assert cd.describe_file(folder / f"{name}.txt")


def test_windows_give_the_same_covariances(folder, numbers):
    for name, found in stored.covariances(folder).items():
        expected = np.array(numbers["covariances"][name])
        scale = np.sqrt(np.outer(expected.diagonal(), expected.diagonal()))
        np.testing.assert_allclose(found / scale, expected / scale, rtol=0, atol=1e-6, err_msg=name)


def test_the_window_gives_the_same_convolution(folder, numbers):
    np.testing.assert_allclose(stored.convolution(folder), numbers["convolution"], rtol=1e-6)


def test_inputs_give_the_same_likelihood(folder, numbers):
    assert stored.loglikes(folder) == pytest.approx(numbers["loglikes"], rel=0, abs=1e-4)


def test_mocks_give_the_same_connected_part(folder):
    found, expected = stored.fit_connected(folder), cd.read_connected(folder / "connected.txt")
    np.testing.assert_allclose(np.abs(found.factors), np.abs(expected.factors), rtol=1e-5)


def test_the_fit_is_the_same(folder, fit, tmp_path):
    cd.write_fit(tmp_path, fit, plots=False)
    old, new = (json.loads((f / "bestfit.json").read_text()) for f in (folder / "fit", tmp_path))
    assert {path.name for path in (folder / "fit").iterdir()} <= {
        p.name for p in tmp_path.iterdir()
    }
    assert old.keys() <= new.keys()
    assert new["chi2"] == pytest.approx(old["chi2"], abs=1e-3)
    assert new["errors"] == pytest.approx(old["errors"], rel=1e-3)
    for name, value in old["params"].items():
        assert new["params"][name] == pytest.approx(value, abs=0.01 * old["errors"][name])


def test_names_arguments_options_and_flags_are_all_there(folder, fit):
    old = json.loads((folder / "interface.json").read_text())
    values = stored.returned_values(folder, fit)
    if "forecast" in old["values"]:
        values |= stored_since.returned_values(folder, cd.forecast(folder / "forecast.yaml"))
    new = interface.interface(values)
    broken = interface.broken_promises(old, new)
    assert not broken, "\n".join(broken)


@pytest.mark.parametrize(
    ("new", "verdict"),
    [
        ({"k": {"position": 0, "default": "1"}, "z": {"default": "0"}, "h": {"default": "1"}}, ""),
        ({"k": {"position": 0, "required": True}}, "f/z is gone"),
        ({"k": {"position": 1}, "z": {"default": "0"}}, "f/k/position was 0, and is 1"),
        ({"k": {"position": 0}, "z": {"default": "1"}}, "f/z/default was '0', and is '1'"),
        (
            {"k": {"position": 0}, "z": {"default": "0"}, "h": {"required": True}},
            "f/h is newly required",
        ),
    ],
)
def test_only_additions_pass(new, verdict):
    old = {"k": {"position": 0, "required": True}, "z": {"default": "0"}}
    assert "".join(interface.broken_promises(old, new, "f")) == verdict
