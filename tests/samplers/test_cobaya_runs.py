"""Every way of running Cobaya, in each refresh mode."""

import shutil
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from cobaya import get_model, load_samples, run
from cobaya.sampler import get_sampler
from cobaya.yaml import yaml_dump_file, yaml_load_file
from quickstart import NAME, OPTIONS, POINT, TRUTH, cobaya_input, likelihood, moments
from toy_boltzmann import ToyBoltzmann

import covdisc_like as cd

modes = pytest.mark.parametrize("mode", [0, 1, 20])
COBAYA_RUN = [sys.executable, "-m", "cobaya", "run"]


@pytest.fixture(scope="module")
def fit():
    return cd.best_fit(cobaya_input())


def chain_input(fit, samples, /, seed=1, params=None, **options):
    mcmc = {"max_samples": samples, "seed": seed, "Rminus1_stop": 0, "learn_every": 10**6}
    mcmc |= {"covmat": fit.covmat.tolist(), "covmat_params": list(fit.params)}
    return cobaya_input(params, **options) | {"sampler": {"mcmc": mcmc}}


def assert_near_the_fit(collection, fit, sigmas):
    names = [name for name in fit.params if name in collection.sampled_params]
    mean, _ = moments(collection, names)
    assert (
        max(abs(m - fit.params[n]) / fit.errors[n] for n, m in zip(names, mean, strict=True))
        < sigmas
    )


def test_quickstart_converges_on_its_truth(root):
    info = yaml_load_file(str(root / "yaml/quickstart.yaml")) | {"output": None}
    info["sampler"]["mcmc"] |= {"seed": 1}
    sampler = run(info)[1]
    assert sampler.converged and sampler.Rminus1_last < 0.03
    mean, width = moments(sampler.collection, TRUTH)
    assert (np.abs(mean - list(TRUTH.values())) < 2 * width).all()
    assert sampler.collection["ln_det_cov"].nunique() > 100


def test_refreshing_chains_match_the_frozen_one(fit, tmp_path):
    """A small seeded version of benchmarks/refresh.py, with its tolerances set by its length."""
    np.save(tmp_path / "frozen.npy", fit.samples[NAME].covariance)
    frozen = run(chain_input(fit, 6000, covariance=str(tmp_path / "frozen.npy")))[1].collection
    mean, width = moments(frozen, fit.params, skip=0.1)
    far = {"b1": {"prior": [0.2, 5], "ref": 2.2}, "fsigma8": {"prior": [0, 1.2], "ref": 0.3}}
    for seed, (mode, shift) in enumerate([(10, 0.2), (1000, 0.2), (1, 0.4)]):
        chain = run(chain_input(fit, 6000, seed, far, update_every=mode))[1].collection
        own_mean, own_width = moments(chain, fit.params, skip=0.2)
        assert np.abs((own_mean - mean) / width).max() < shift
        np.testing.assert_allclose(own_width, width, rtol=0.15)


def test_a_model_that_never_fits_is_not_stranded(fit, tmp_path, caplog):
    table = np.loadtxt(OPTIONS["data"])
    table[:, 2] *= 1 + 0.1 * (-1) ** np.arange(len(table))
    np.savetxt(tmp_path / "jagged.txt", table, header="k_min k_max P0 P2 P4")
    info = chain_input(fit, 1500, data=str(tmp_path / "jagged.txt"), update_every=10)
    chain = run(info)[1].collection
    assert chain["true_chi2"].min() > 1000 and chain["ln_det_cov"].nunique() > 50
    assert "fits poorly" in caplog.text


@modes
@pytest.mark.parametrize("drag", [False, True])
def test_oversampling_and_dragging(fit, mode, drag):
    params = {"amplitude": 1.0, "omega_m": {"prior": [0.2, 0.5], "ref": 0.31, "proposal": 0.02}}
    info = chain_input(
        fit, 150, params=params, update_every=mode, fit="direct", fiducial_omega_m=0.31
    )
    blocking = [[1, ["omega_m"]], [3, ["b1", "sigma_fog", "shot0"]]]
    info["sampler"]["mcmc"] |= {"drag": drag, "blocking": blocking}
    sampler = run(info | {"theory": {"toy": ToyBoltzmann}})[1]
    assert sampler.drag == drag
    assert (sampler.collection["ln_det_cov"].nunique() > 10) == bool(mode)
    assert_near_the_fit(sampler.collection, fit, 2)


@modes
def test_evaluate_and_minimize_see_a_pure_function(fit, mode):
    pure = likelihood(update_every=min(mode, 1))
    info = cobaya_input(update_every=mode)
    row = run(info | {"sampler": {"evaluate": {"override": TRUTH}}})[1].products()["sample"]
    assert row[f"chi2__{NAME}"].iloc[0] == -2 * pure.evaluate(POINT).loglike

    options = {"seed": 1, "best_of": 1, "override_bobyqa": {"rhoend": 0.002}}
    minimum = run(info | {"sampler": {"minimize": options}})[1].products()["minimum"]
    point = {name: minimum[name] for name in fit.params}
    assert minimum[f"chi2__{NAME}"] == pytest.approx(-2 * pure.evaluate(POINT | point).loglike)
    assert max(abs(point[name] - fit.params[name]) / fit.errors[name] for name in point) < 0.3


def test_one_model_can_pass_from_sampler_to_sampler(fit):
    model, pure = get_model(cobaya_input(update_every=20)), likelihood(update_every=1)
    expected = -2 * pure.evaluate(POINT).loglike
    for _ in range(2):
        evaluate = get_sampler({"evaluate": {"override": TRUTH}}, model)
        evaluate.run()
        assert evaluate.products()["sample"][f"chi2__{NAME}"].iloc[0] == expected
        chain = get_sampler(chain_input(fit, 200)["sampler"], model)
        chain.run()
        assert 10 < chain.collection["ln_det_cov"].nunique() < 100


@modes
def test_post_and_minimize_on_a_stored_chain(fit, mode, tmp_path):
    info = chain_input(fit, 400, update_every=mode) | {"output": str(tmp_path / "chain")}
    original = run(info)[1].collection
    again = {"remove": {"likelihood": NAME}, "add": {"likelihood": info["likelihood"]}}
    result = run({"output": info["output"], "post": {"suffix": "again", "skip": 100, **again}})[1]
    sample, pure = result.products()["sample"][0], likelihood(update_every=min(mode, 1))
    last = {name: sample[name].iloc[-1] for name in fit.params}
    assert sample[f"chi2__{NAME}"].iloc[-1] == pytest.approx(
        -2 * pure.evaluate(POINT | last).loglike
    )
    assert np.log(sample["weight"].to_numpy() / original["weight"].to_numpy()[100:]).std() < 0.4

    minimum = run(info, minimize=True)[1].products()["minimum"]
    assert minimum["true_chi2"] == pytest.approx(fit.chi2, abs=1)


@pytest.mark.parametrize("follows_the_recipe", [False, True])
def test_post_renews_derived_parameters_or_says_how(fit, tmp_path, caplog, follows_the_recipe):
    info = chain_input(fit, 30, marginalise=True) | {"output": str(tmp_path / "chain")}
    original = run(info)[1].collection
    assert "old values" not in caplog.text
    changed = {"k_range": [0.02, 0.1], "marginalise": True}
    remove, add = {"likelihood": NAME}, cobaya_input(**changed)
    derived = ["true_chi2", "ln_det_cov", "shot0"]
    if follows_the_recipe:
        remove["params"], add["params"] = derived, dict.fromkeys(derived)
    post = {"suffix": "cut", "remove": remove, "add": add}
    sample = run({"output": info["output"], "post": post})[1].products()["sample"][0]

    last = sample.data.iloc[-1]
    if follows_the_recipe:
        core = likelihood(update_every=1, **changed)
        expected = core.derived(core.evaluate(POINT | last.to_dict()))
        assert last[derived].to_dict() == pytest.approx(expected)
        assert "old values" not in caplog.text
    else:
        assert last["true_chi2"] == pytest.approx(original["true_chi2"].iloc[-1])
        assert "`params: [true_chi2, ln_det_cov, shot0]` under `remove`" in caplog.text


@pytest.mark.parametrize("mode", [0, 1, 1000])
def test_resume_after_a_kill(fit, mode, tmp_path):
    """The first covariance is far too wide, so a resumed chain starts far below its last value."""
    power = fit.samples[NAME].power
    cd.write_power(tmp_path / "power.txt", cd.Power(power.k, 3 * power.values))
    info = chain_input(fit, 10**6, update_every=mode, initial_power=str(tmp_path / "power.txt"))
    info["sampler"]["mcmc"]["output_every"] = 100
    yaml_dump_file(str(tmp_path / "run.yaml"), info | {"output": str(tmp_path / "chain")})
    path = tmp_path / "chain.1.txt"
    with subprocess.Popen(
        [*COBAYA_RUN, tmp_path / "run.yaml"], stdout=subprocess.DEVNULL
    ) as process:
        while process.poll() is None and not (path.exists() and path.read_text().count("\n") > 800):
            time.sleep(0.02)
        process.kill()
    assert process.returncode == -signal.SIGKILL
    # Cobaya cannot read a row that the kill cut short.
    text = path.read_text()
    path.write_text(text[: text.rindex("\n") + 1])

    before = text.count("\n")
    info["sampler"]["mcmc"]["max_samples"] = before + 500
    chain = run(info | {"output": str(tmp_path / "chain")}, resume=True)[1].collection
    assert len(chain) == before + 500
    assert chain["weight"].iloc[before - 5 :].max() < 120
    assert_near_the_fit(chain, fit, 1)


@modes
def test_two_mpi_ranks(fit, mode, tmp_path):
    mpirun = shutil.which("mpirun", path=Path(sys.executable).parent)
    if mpirun is None:
        pytest.skip("needs the extra `mpi`")
    info = chain_input(fit, 400, update_every=mode, cache=str(tmp_path / "cache"))
    yaml_dump_file(str(tmp_path / "run.yaml"), info | {"output": str(tmp_path / "chain")})
    command = [mpirun, "-n", "2", *COBAYA_RUN, tmp_path / "run.yaml"]
    output = subprocess.check_output(command, text=True, timeout=200)
    assert output.count("Building the covariance kernel") == 1
    assert output.count("The covariance was refreshed") == (2 if mode > 1 else 0)
    chains = load_samples(str(tmp_path / "chain"))
    assert len(chains) == 2
    for chain in chains:
        assert_near_the_fit(chain, fit, 1.5)
