"""`covdisc compare`, against closed forms and against mocks that are really drawn."""

import json

import numpy as np
import pytest
from cobaya.yaml import yaml_dump_file
from quickstart import DATA, cobaya_input

import covdisc_like as cd
from covdisc_like.cli import main

BINS = cd.Bins.linear(0.01, 0.25, 0.01)


@pytest.fixture(scope="module")
def whole():
    sample = cd.read_sample(window=DATA / "window.txt", bins=BINS)
    return sample.covariance(cd.read_power(DATA / "pk.txt"))


def drawn(covariance, n_mocks, random):
    white = random.standard_normal((n_mocks, len(covariance)))
    return white @ np.linalg.cholesky(covariance).T


def test_a_scaled_matrix_has_the_closed_forms(whole):
    signal = np.sqrt(whole.diagonal())
    result = cd.compare_covariances(whole, 1.5 * whole, n_mocks=1000, signal=signal)
    assert result.kl == pytest.approx(72 / 2 * (0.5 - np.log(1.5)))
    np.testing.assert_allclose([*result.eigenvalues, *result.variance_ratios["all"]], 1.5)
    assert result.signal_to_noise_ratio == pytest.approx(np.sqrt(926 / 999 / 1.5))
    assert result.amplitude_error_ratio == pytest.approx(np.sqrt(1.5))
    assert "can tell" in result.verdict


def test_own_mocks_are_consistent_as_often_as_the_threshold_says(whole):
    random, own, trials = np.random.default_rng(1), whole[:30, :30], 1500
    results = [
        cd.compare_covariances(own, np.cov(drawn(own, 100, random), rowvar=False), n_mocks=100)
        for _ in range(trials)
    ]
    binomial = np.sqrt(0.05 * 0.95 / trials)
    assert np.mean([each.consistent for each in results]) == pytest.approx(0.95, abs=3 * binomial)
    low, high = results[0].eigenvalue_range
    inside = [low < each.eigenvalues[0] and each.eigenvalues[-1] < high for each in results]
    assert np.mean(inside) == pytest.approx(0.95, abs=3 * binomial)
    kl = np.array([each.kl for each in results])
    assert kl.mean() == pytest.approx(results[0].kl_floor, abs=3 * kl.std() / np.sqrt(trials))
    assert kl.std() == pytest.approx(results[0].kl_scatter, rel=0.08)


def test_one_wrong_direction_is_noticed_though_the_divergence_hides_it(whole):
    factor = np.linalg.cholesky(whole)[:, 0]
    mocks = drawn(whole + 1.5 * np.outer(factor, factor), 300, np.random.default_rng(0))
    result = cd.compare_covariances(whole, np.cov(mocks, rowvar=False), n_mocks=300)
    assert result.kl < result.kl_floor + 3 * result.kl_scatter
    assert not result.consistent


@pytest.mark.parametrize(
    ("mocks", "n_mocks", "message"),
    [(np.eye(3), 5, "over 5 mocks"), (np.ones((3, 3)), 99, "mock covariance is not positive")],
)
def test_refusals(mocks, n_mocks, message):
    with pytest.raises(cd.InputError, match=message):
        cd.compare_covariances(np.eye(3), mocks, n_mocks=n_mocks)


@pytest.fixture
def compare(tmp_path, monkeypatch):
    def run(words):
        assert main(f"compare {words} --json out.json --force".split()) == 0
        return json.loads((tmp_path / "out.json").read_text())

    monkeypatch.chdir(tmp_path)
    return run


def test_the_command_adds_a_connected_part_and_draws(whole, compare, tmp_path, capsys):
    factors = 0.5 * np.sqrt(whole.diagonal()).reshape(1, 3, -1)
    part = cd.ConnectedCovariance(BINS, (0, 2, 4), factors, np.ones(24))
    cd.write_connected("part.txt", part)
    cd.write_covariance("own.txt", whole, bins=BINS, ells=(0, 2, 4))
    mocks = drawn(whole + part.matrix, 500, np.random.default_rng(0))
    np.save("mocks.npy", mocks.reshape(500, 3, 24)[:, :2])
    assert not compare("--covariance own.txt --mocks mocks.npy")["consistent"]
    result = compare("--covariance own.txt --mocks mocks.npy --connected part.txt -o out.png")
    assert result["consistent"] and list(result["variance_ratios"]) == ["P0", "P2"]
    assert "500 mocks cannot tell the two matrices apart" in capsys.readouterr().out
    assert (tmp_path / "out.png").read_bytes().startswith(b"\x89PNG")


def test_bare_mocks_are_cut_to_a_fitted_covariance(compare):
    yaml_dump_file("input.yaml", cobaya_input())
    assert main(["fit", "input.yaml", "-o", "fit", "--starts", "1", "--no-plots"]) == 0
    sample = cd.read_sample(window=DATA / "window.txt", bins=BINS)
    np.savetxt("mocks.txt", 2 * sample.covariance(cd.read_power("fit/power.txt")))
    result = compare("--covariance fit/covariance.txt --mock-covariance mocks.txt --n-mocks 999")
    assert [len(ratios) for ratios in result["variance_ratios"].values()] == [18, 18, 13]
    np.testing.assert_allclose(result["eigenvalues"], 2, rtol=2e-3)


def test_two_bare_matrices_are_compared_row_by_row(whole, compare, capsys):
    np.save("own.npy", whole[:48, :48])
    np.save("mocks.npy", 2 * whole[:48, :48])
    words = "--covariance own.npy --mock-covariance mocks.npy"
    assert list(compare(f"{words} --n-mocks 99")["variance_ratios"]) == ["block 1", "block 2"]
    assert main(f"compare {words}".split()) == 2
    assert "Give --n-mocks" in capsys.readouterr().err


def test_the_papers_covariance_against_patchy(shared, compare):
    folder = shared / "boss_dr12/ngc_z3"
    survey = f"--window {folder}/window.txt --power {folder}/patchy_unwindowed_mean.txt"
    assert main(f"covariance {survey} --k-edges 0.01 0.25 0.005 -o own.txt".split()) == 0
    mocks = f"--mock-covariance {folder}/patchy_covariance.txt --n-mocks 2048"
    result = compare(f"--covariance own.txt {mocks}")
    assert (result["kl"], result["kl_floor"]) == pytest.approx((2.39, 1.16), abs=0.005)
    assert not result["consistent"]
