from dataclasses import replace

import numpy as np
import pytest
from gaussian_window import gaussian_window, toy_power
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import eigvalsh

import covdisc_like as cd
from covdisc_like.cli import main

WINDOW, POWER, BINS = gaussian_window(), toy_power(), cd.Bins.linear(0.01, 0.21, 0.01)
ELLS = (0, 2)


def divergence(truth, model):
    ratios = eigvalsh(truth, model)
    return np.sum(ratios - 1 - np.log(ratios)) / 2


@pytest.fixture(scope="module")
def disconnected():
    return cd.MultipoleCovariance(WINDOW, BINS, ells=ELLS)(POWER)


def planted(disconnected, rank):
    x = np.linspace(0, 1, len(disconnected))
    shapes = np.array([0.6 * x, 0.35 * np.cos(2 * np.pi * x), 0.3 * np.sin(4 * np.pi * x)])[:rank]
    factors = shapes * np.sqrt(disconnected.diagonal())
    return factors.T @ factors


def draw_mocks(covariance, count, seed):
    white = np.random.default_rng(seed).standard_normal((count, len(covariance)))
    return white @ np.linalg.cholesky(covariance).T


@pytest.mark.parametrize(("rank", "count"), [(0, 1000), (0, 25), (1, 1000), (3, 1000)])
def test_automatic_rank_finds_what_was_planted(disconnected, rank, count):
    truth = disconnected + planted(disconnected, rank)
    for seed in range(3):
        sample = np.cov(draw_mocks(truth, count, seed), rowvar=False)
        part = cd.fit_connected(sample, WINDOW, POWER, BINS, ells=ELLS, n_mocks=count)
        assert part.rank == rank
        assert divergence(truth, disconnected + part.matrix) < 0.15


def test_exact_mocks_give_back_the_planted_part(disconnected):
    extra = planted(disconnected, 2)
    part = cd.fit_connected(disconnected + extra, WINDOW, POWER, BINS, ells=ELLS, rank=2)
    np.testing.assert_allclose(part.matrix, extra, atol=1e-9 * extra.max())


def test_the_sum_is_positive_even_if_the_mocks_vary_less(disconnected):
    sample = 0.5 * np.cov(draw_mocks(disconnected, 30, 0), rowvar=False)
    part = cd.fit_connected(sample, WINDOW, POWER, BINS, ells=ELLS, rank=3)
    assert eigvalsh(disconnected + part.matrix, disconnected)[0] > 1 - 1e-9


def test_a_fit_beyond_the_analytic_part_holds_only_the_rest(disconnected):
    analytic = planted(disconnected, 1)
    rest = planted(disconnected, 2) - analytic
    mocks = disconnected + analytic + rest
    part = cd.fit_connected(mocks, WINDOW, POWER, BINS, ells=ELLS, rank=1, analytic=analytic)
    np.testing.assert_allclose(part.matrix, rest, atol=1e-9 * rest.max())
    assert part.restricted(BINS[2:5], [0]).beyond_analytic


def test_the_fit_uses_the_equations_that_are_asked_for(disconnected):
    mocks, newer = disconnected + planted(disconnected, 1), replace(WINDOW, version=2)
    paper, best = (
        cd.fit_connected(mocks, newer, POWER, BINS, ells=ELLS, rank=1, equations=equations).matrix
        for equations in ("paper", None)
    )
    np.testing.assert_allclose(paper, mocks - disconnected, atol=1e-9 * paper.max())
    assert np.abs(best - paper).max() > 1e-3 * paper.max()


def test_the_analytic_part_is_neither_left_out_nor_counted_twice():
    whole, rest = example_part(1), replace(example_part(1), beyond_analytic=True)
    wedges = {"bins": BINS, "mu_edges": [0, 0.5, 1]}
    assert np.array_equal(
        cd.connected_wedges(rest, with_analytic=True, **wedges),
        cd.connected_wedges(whole, **wedges),
    )
    with pytest.raises(cd.InputError, match="would count twice"):
        cd.connected_wedges(whole, with_analytic=True, **wedges)
    with pytest.raises(cd.InputError, match="too small alone"):
        cd.connected_wedges(rest, **wedges)
    with pytest.raises(cd.InputError, match="too small alone"):
        cd.xi_covariance(WINDOW, POWER, cd.Bins([20], [40]), ells=(0,), connected=rest)


def test_rank_4_on_the_patchy_covariance(shared, tmp_path):
    folder = shared / "boss_dr12/ngc_z3"
    common = ["--window", folder / "window.txt", "--power", folder / "patchy_unwindowed_mean.txt"]
    common += ["--k-edges", 0.01, 0.25, 0.005, "--ells", 0, 2]
    own = ["--mock-covariance", folder / "patchy_covariance.txt", "--n-mocks", 2048, "--rank", 4]
    assert main(list(map(str, ["connected", *own, *common, "-o", tmp_path / "part.txt"]))) == 0
    assert main(list(map(str, ["covariance", *common, "-o", tmp_path / "matrix.txt"]))) == 0
    total = np.loadtxt(tmp_path / "matrix.txt") + cd.read_connected(tmp_path / "part.txt").matrix
    assert divergence(np.loadtxt(folder / "patchy_covariance.txt"), total) < 1.6


def test_command_on_a_stack_of_mocks(disconnected, tmp_path, capsys):
    mocks = draw_mocks(disconnected + planted(disconnected, 1), 400, 0)
    np.save(tmp_path / "mocks.npy", mocks.reshape(400, 2, -1))
    cd.write_window(tmp_path / "window.txt", WINDOW)
    cd.write_power(tmp_path / "power.txt", POWER)
    command = f"connected --mocks {tmp_path}/mocks.npy --window {tmp_path}/window.txt"
    command += f" --power {tmp_path}/power.txt -o {tmp_path}/part.txt --ells 0 --k-edges 0.01 0.21"
    assert main([*command.split(), "0.02"]) == 2
    assert "in 10 bins from 0.01 to 0.21" in capsys.readouterr().err
    assert main([*command.split(), "0.01"]) == 0
    part = cd.read_connected(tmp_path / "part.txt")
    assert (part.rank, part.ells, len(part.bins)) == (1, (0,), 20)
    assert main([*command.split(), "0.01"]) == 2
    assert "--force" in capsys.readouterr().err


def example_part(rank):
    factors = np.random.default_rng(rank).standard_normal((rank, 2, len(BINS)))
    return cd.ConnectedCovariance(BINS, ELLS, factors, POWER(BINS.centres)[0])


@pytest.mark.parametrize("rank", [0, 3])
def test_stored_part_survives_other_cuts(tmp_path, rank):
    part = example_part(rank)
    cd.write_connected(tmp_path / "part.txt", part)
    cut = cd.read_connected(tmp_path / "part.txt").restricted(BINS[2:5], [2])
    assert np.array_equal(cut.matrix, part.matrix[22:25, 22:25])


@pytest.mark.parametrize(
    ("beyond", "content"), [(False, "connected"), (True, "connected remainder")]
)
def test_the_file_records_how_the_part_was_fitted(tmp_path, beyond, content):
    path, part = tmp_path / "part.txt", replace(example_part(2), beyond_analytic=beyond)
    cd.write_connected(path, part)
    assert path.read_text().startswith(f"# covdisc_format = 1\n# content = {content}\n")
    stored = cd.read_connected(path)
    assert stored.beyond_analytic == beyond
    assert "connected" in cd.describe_file(path)["kind"]
    assert np.array_equal(stored.factors, part.factors)


def test_format_version_1_opens(tmp_path):
    (tmp_path / "part.txt").write_text(
        "# covdisc_format = 1\n# content = connected\n# rank = 1\n# points = 2\n"
        "# ell k_min k_max monopole factor1\n0 0.1 0.2 5000 3\n2 0.1 0.2 5000 -2\n"
    )
    part = cd.read_connected(tmp_path / "part.txt")
    assert (part.ells, part.matrix.tolist()) == ((0, 2), [[9, -6], [-6, 4]])


@given(st.data())
def test_a_damaged_file_is_read_or_refused(tmp_path_factory, data):
    path = tmp_path_factory.mktemp("part") / "part.txt"
    cd.write_connected(path, example_part(1).restricted(BINS[:2], ELLS))
    text = path.read_text()
    start = data.draw(st.integers(0, len(text)))
    insert = data.draw(st.sampled_from(["", "\n", " 7", "-", "nan", "e99", "#"]))
    path.write_text(text[:start] + insert + text[start + data.draw(st.integers(0, 40)) :])
    try:
        assert cd.read_connected(path).factors.shape == (1, 2, 2)
    except cd.InputError as error:
        assert "part.txt" in str(error)


def test_refusals(disconnected):
    with pytest.raises(cd.InputError, match=r"covers the multipoles \[0, 2\], not \[4\]"):
        example_part(1).restricted(BINS, (0, 4))
    with pytest.raises(cd.InputError, match=r"no bin from k = 0\.01 to 0\.035"):
        example_part(1).restricted(cd.Bins.linear(0.01, 0.21, 0.025), ELLS)
    with pytest.raises(cd.InputError, match="3 multipoles in 20 bins make 60"):
        cd.fit_connected(disconnected, WINDOW, POWER, BINS, rank=1)
    with pytest.raises(cd.InputError, match="Give the rank, or the number of mocks"):
        cd.fit_connected(2 * disconnected, WINDOW, POWER, BINS, ells=ELLS)
    with pytest.raises(cd.InputError, match="rank must be from 0 to 40"):
        cd.fit_connected(2 * disconnected, WINDOW, POWER, BINS, ells=ELLS, rank=41)
