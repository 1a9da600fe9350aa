"""`covdisc emulate` and the inputs that it writes, for a toy cosmology."""

import os
import shlex
import shutil
import signal
import subprocess
import sys
import time
from copy import deepcopy
from pathlib import Path

import numpy as np
import pytest
from cobaya import LoggedError, get_model, run
from cobaya.yaml import yaml_load_file
from toy_boltzmann import TiltedBoltzmann
from toy_emulation import PARAMS, SAMPLE, TOY, toy_input, written

from covdisc_like import InputError, model_power
from covdisc_like.cli import main
from covdisc_like.emulator import posterior, training
from covdisc_like.emulator.emulate import emulate
from covdisc_like.samplers.cobaya_theory import EMULATOR

ANALYTIC_CONNECTED = SAMPLE | {"connected": "analytic"}


@pytest.fixture(scope="module", autouse=True)
def short_explorations():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(posterior, "_LEGS", (50, 50, 300))
        yield


def trained(folder, info, **options):
    report = emulate(written(folder, info), folder / "out", processes=1, **options)
    assert report.converged
    return report, yaml_load_file(str(folder / "out" / "emulated.yaml"))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("emulator")


@pytest.fixture(scope="module")
def exact():
    # The posterior of the tilt is pressed against the end of its prior.
    tilt = {"prior": {"min": 0.0, "max": 0.5}, "ref": 0.05, "proposal": 0.02}
    return toy_input(likelihood={"a": ANALYTIC_CONNECTED}, params=PARAMS | {"tilt": tilt})


@pytest.fixture(scope="module")
def _emulated(folder, exact):
    return trained(folder, exact)[1]


@pytest.fixture
def emulated(_emulated):
    return deepcopy(_emulated)


def largest_differences(exact, emulated, count=8):
    """In each ln L, and relative in the derived parameters, at points where chains start."""
    models = get_model(exact), get_model(emulated)
    random, loglikes, derived = np.random.default_rng(0), [], []
    for _ in range(count):
        point = models[1].prior.reference(random_state=random)
        true, own = (model.logposterior(point, as_dict=True) for model in models)
        loglikes += [own["loglikes"][name] - value for name, value in true["loglikes"].items()]
        derived += [own["derived"][name] / true["derived"][name] - 1 for name in ("sigma8", "S8")]
    return np.abs(loglikes).max(), np.abs(derived).max()


def test_the_emulator_gives_the_exact_numbers(exact, emulated):
    """Outside a chain each point has its own covariance, which reads the linear spectrum."""
    assert list(emulated["theory"]) == [EMULATOR]
    loglike, derived = largest_differences(exact, emulated)
    assert loglike < 0.005 and derived < 1e-4


def test_the_power_of_an_emulated_input_is_the_exact_one(exact, emulated):
    point = {
        name: entry["ref"]["loc"] for name, entry in emulated["params"].items() if "prior" in entry
    }
    k = np.linspace(*SAMPLE["k_range"], 10)  # past the fit, an emulator knows few wavenumbers
    fast, slow = (model_power(info, params=point).power(k) for info in (emulated, exact))
    np.testing.assert_allclose(fast / slow[0], slow / slow[0], atol=2e-3)


def test_a_chain_refreshes_and_is_reweighted(folder, emulated, monkeypatch, caplog):
    with monkeypatch.context() as patch:
        patch.delattr(TiltedBoltzmann, "calculate")
        patch.delattr(TiltedBoltzmann, "get_Pk_grid")
        sampler = run(str(folder / "out" / "emulated.yaml"))[1]
    assert sampler.model.likelihood["a"].core.refresher.refreshes > 10
    assert "has kept inside the emulator's region" in caplog.text
    assert "reaches the edge" not in caplog.text

    # Under exact codes that differ from the emulator's, the weights must be the exact ratio.
    monkeypatch.setattr(TiltedBoltzmann, "get_angular_diameter_distance", stretched_distance)
    rows = run(str(folder / "out" / "reweight.yaml"))[1].samples(combined=True).data
    models = get_model(emulated | {"theory": {TOY: None}}), get_model(emulated)
    points = rows[list(models[0].parameterization.sampled_params())].to_numpy()[:5]
    ratios = np.array([models[0].loglike(x)[0] - models[1].loglike(x)[0] for x in points])
    assert np.ptp(ratios) > 0.05
    np.testing.assert_allclose(-rows["chi2__exact_over_emulated"][:5] / 2, ratios, atol=1e-6)
    sigma8 = 0.8 * np.exp(rows["logA"] / 2) * 1.3 ** rows["tilt"]
    np.testing.assert_allclose(rows["sigma8"], sigma8, rtol=1e-12)


def stretched_distance(self, z):
    return 1.01 * self.current_state["universe"].angular_distance(np.array(z))


def test_a_point_outside_is_refused_aloud(emulated, caplog):
    model = get_model(emulated)
    assert model.logpost({"logA": 1.4, "omega_m": 0.31, "tilt": 0.1, "b1": 1.0}) == -np.inf
    assert "logA = 1.4, omega_m = 0.31, tilt = 0.1 is outside" in caplog.text


def test_a_chain_at_the_edge_gives_a_command_that_widens(folder, emulated, tmp_path, caplog):
    emulated["params"]["omega_m"]["prior"]["loc"] = 0.45
    run(emulated | {"output": None, "sampler": {"mcmc": {"max_samples": 300, "seed": 0}}})
    warning = next(line for line in caplog.messages if "reaches the edge" in line)
    command = shlex.split(warning.partition("run: ")[2])
    assert command[:5] == ["covdisc", "emulate", f"{folder}/exact.yaml", "-o", f"{folder}/out"]

    shutil.copytree(folder / "out", tmp_path / "out")
    assert main([*command[1:], "-o", str(tmp_path / "out"), "--processes", "1"]) == 0
    wider = get_model(str(tmp_path / "out" / "emulated.yaml"))
    point = {"logA": -0.2, "omega_m": 0.435, "tilt": 0.03, "b1": 2.0}
    assert get_model(emulated).logpost(point) == -np.inf < wider.logpost(point)
    emulated["theory"][EMULATOR]["file"] = str(tmp_path / "out" / "emulator.npz")
    with pytest.raises(LoggedError, match="replaced or trained again"):
        get_model(emulated)


@pytest.mark.parametrize(
    ("block", "name", "change", "message"),
    [
        ("likelihood", "a", {"z": 0.5}, "a had z = 0.6"),
        ("likelihood", "a", {"fiducial_omega_m": 0.3}, "fiducial_omega_m = 0.31"),
        ("likelihood", "a", {"k_range": [0.03, 0.1]}, "a had other points"),
        ("likelihood", "a", {"model_options": {"loop": 2e-5}}, "models gave other numbers"),
        ("likelihood", "b", SAMPLE | {"prefix": "b_"}, "direct fits were a"),
        ("params", "amplitude", {"value": "lambda logA: 1 + logA"}, "amplitude was"),
        ("params", "amplitude", {"value": "lambda logA, b1: logA * b1"}, "parameters were logA"),
        ("params", "tilt", {"prior": {"min": -0.5, "max": 0.5}}, "prior of tilt ended at 0 "),
    ],
)
def test_another_input_is_refused(emulated, block, name, change, message):
    emulated["likelihood"]["a"]["connected"] = None
    emulated[block][name] = emulated[block].get(name, {}) | change
    with pytest.raises(LoggedError, match=f"made for another input: .*{message}.*covdisc emulate"):
        get_model(emulated)


def test_another_likelihood_keeps_the_exact_code_and_shapes_the_region(tmp_path):
    likelihoods = {"a": SAMPLE, "sn": {"class": "toy_emulation.Supernovae"}}
    exact, lines = toy_input(likelihood=likelihoods), []
    report, emulated = trained(tmp_path, exact, progress=lines.append)
    assert report.kept_exact == {"sn": ["angular_diameter_distance"]}
    assert f"Kept exact: angular_diameter_distance for sn, from {TOY}." in lines
    assert largest_differences(exact, emulated, 3)[0] < 0.005
    # d ln D / d omega_m = -0.53, so the distance and the prior give an error of 0.0078.
    assert np.ptp(report.ranges["omega_m"]) / 2 == pytest.approx(4.4 * 0.0078, rel=0.3)
    emulated["params"]["tilt"] = 0.01
    with pytest.raises(LoggedError, match=r"tilt was 0 at the best fit, and is 0\.01"):
        get_model(emulated)


def test_the_packaged_models_at_three_redshifts(tmp_path):
    pytest.importorskip("velocileptors")
    samples = {
        model: SAMPLE | {"model": model, "z": z, "prefix": f"{model}_", "update_every": 0}
        for model, z in (("kaiser", 0.5), ("halo", 0.6), ("eft", 0.7))
    }
    params = PARAMS | {"logA": {"value": -0.15, "drop": True}}
    exact = toy_input(likelihood=samples, params=params)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(posterior, "_LEGS", (10, 10, 30))
        patch.setattr(training, "_TEST_POINTS", 3)
        patch.setattr(training, "_TAIL_POINTS", 2)
        emulated = trained(tmp_path, exact)[1]
    assert largest_differences(exact, emulated, 2)[0] < 0.005


def test_a_missed_tolerance_fails_and_writes_no_emulator(tmp_path, capsys):
    command = ["emulate", str(written(tmp_path, toy_input())), "-o", str(tmp_path / "out")]
    assert main([*command, "--tolerance", "1e-12", "--max-points", "30", "--processes", "1"]) == 1
    output = capsys.readouterr()
    assert "was not met within 30 points" in output.err and "\r" not in output.err
    assert [path.name for path in (tmp_path / "out").iterdir()] == ["points"]


def test_failures_of_the_exact_code_are_reported(tmp_path, exact, caplog):
    info = exact | {"theory": {TOY: {"least_tilt": 0.01}}, "likelihood": {"a": SAMPLE}}
    get_model(trained(tmp_path, info)[1])
    assert caplog.text.count("the exact codes or a likelihood failed at") == 2


def test_bad_requests_are_refused(folder, emulated, tmp_path):
    source = written(tmp_path, toy_input())
    for arguments, options, message in [
        ((folder / "exact.yaml", folder / "out"), {}, "exists. To replace it, pass --force"),
        ((folder / "out" / "emulated.yaml", tmp_path), {}, "uses an emulator already"),
        (
            (shutil.copy(source, tmp_path / "reweight.yaml"), tmp_path),
            {"overwrite": True},
            "destroy",
        ),
        ((source, tmp_path), {"tolerance": float("nan")}, "must be a positive number"),
        ((source, tmp_path), {"reach": 0.5}, "must be from 2 to 20"),
    ]:
        with pytest.raises(InputError, match=message):
            emulate(*arguments, **options)
    template = {"likelihood": {"a": SAMPLE | {"fit": "template", "fiducial_omega_m": None}}}
    with pytest.raises(InputError, match="no sample with `fit: direct`"):
        emulate(written(tmp_path, template), tmp_path)


def start(folder, *launcher, processes):
    program = "import sys; from covdisc_like.cli import main; sys.exit(main())"
    command = ["emulate", str(written(folder, toy_input())), "-o", str(folder / "out")]
    return subprocess.Popen(
        [*launcher, sys.executable, "-c", program, *command, "--processes", str(processes)],
        env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
    )


def test_finished_points_survive_a_kill(tmp_path):
    process = start(tmp_path, processes=2)
    while len(list(tmp_path.glob("out/points/*/point-*"))) < 6:
        assert process.poll() is None, process.stdout.read()
        time.sleep(0.01)
    process.send_signal(signal.SIGKILL)
    process.communicate(timeout=60)  # the workers share that pipe, so they have ended too
    before = {path: path.stat().st_mtime_ns for path in tmp_path.glob("out/points/*/*.npz")}

    lines = []
    assert emulate(tmp_path / "exact.yaml", tmp_path / "out", processes=2, progress=lines.append)
    assert lines[0] == f"Taking up the best fit and {len(before) - 1} finished points."
    assert before == {path: path.stat().st_mtime_ns for path in before}
    assert (tmp_path / "out" / "emulated.yaml").exists()


def test_mpi_ranks_share_the_points(tmp_path):
    pytest.importorskip("mpi4py")
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent)
    if launcher is None:
        pytest.skip("needs the mpiexec of the mpich wheel")
    process = start(tmp_path, launcher, "-n", "2", processes=1)
    output = process.communicate(timeout=300)[0]
    assert process.returncode == 0, output
    # A point that the second rank did not do would count as failed.
    assert output.count("is met") == 1 and "failed" not in output
    emulated = yaml_load_file(str(tmp_path / "out" / "emulated.yaml"))
    assert largest_differences(toy_input(), emulated, 2)[0] < 0.005
