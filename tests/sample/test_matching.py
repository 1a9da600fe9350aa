"""Which rows of a matrix belong to which points: one rule, for the likelihood and the commands."""

import numpy as np
import pytest
from cobaya import LoggedError, get_model
from cobaya.yaml import yaml_load_file
from hypothesis import given
from hypothesis import strategies as st
from quickstart import DATA, NAME

import covdisc_like as cd
from covdisc_like.cli import main

BINS = cd.Bins.linear(0.01, 0.25, 0.01)


@pytest.fixture(scope="module")
def whole():
    """The covariance of all 3 x 24 points of the quickstart."""
    return cd.read_sample(DATA / "pk.txt", DATA / "window.txt").covariance(
        cd.read_power(DATA / "pk.txt")
    )


@pytest.fixture
def case(root, monkeypatch):
    def matrix_of(folder, name, **options):
        monkeypatch.chdir(root / "tests/cases" / folder)
        info = yaml_load_file(name)
        info["likelihood"][NAME] |= options
        model = get_model({"likelihood": info["likelihood"]})
        assert np.isfinite(model.logpost(model.prior.reference(random_state=0)))
        return model.likelihood[NAME].core.initial.matrix

    return matrix_of


def test_a_whole_matrix_is_cut_to_the_chosen_multipoles(case):
    matrix = case("bare_covariance_selection", "ells02.yaml")
    assert np.array_equal(matrix, np.diag(np.repeat([1e6, 5e6], 10)))


def test_a_whole_matrix_is_merged_as_the_data_are(case):
    matrix = case("bare_covariance_selection", "rebin.yaml")
    shells = np.diff(np.linspace(0.02, 0.12, 11) ** 3).reshape(5, 2)
    shares = (shells**2).sum(axis=1) / shells.sum(axis=1) ** 2
    np.testing.assert_allclose(matrix, np.diag(np.outer([1e6, 5e6, 9e6], shares).ravel()))


@pytest.mark.parametrize(
    ("name", "message", "ells", "size"),
    [
        ("ells04.yaml", r"cov02\.txt .* P0, P2 in .* or P0, P4 in", [0, 4], 20),
        ("rebin_p0.yaml", r"cov0\.txt .* P0 in the 10 bins .* or P0, P2 in the 5", [0], 5),
    ],
)
def test_an_ambiguous_matrix_is_refused_until_its_layout_is_stated(case, name, message, ells, size):
    with pytest.raises(LoggedError, match=f"{message}.*`covariance_ells`"):
        case("bare_covariance_selection", name)
    assert len(case("bare_covariance_selection", name, covariance_ells=ells)) == size


@pytest.mark.parametrize("name", ["short.yaml", "no_p4.yaml"])
def test_a_window_matrix_need_cover_only_the_fitted_points(case, name):
    pytest.importorskip("h5py")
    assert case("window_matrix_unfitted_bins", name).shape == (12, 12)


def test_a_real_matrix_shows_which_of_two_layouts_it_has(whole, tmp_path):
    """24 rows are P0 in the file's bins, or P0 and P2 in the merged ones."""
    sample = cd.read_sample(DATA / "pk.txt", rebin=2, k_range={0: [0, 1]})
    np.savetxt(tmp_path / "fine.txt", whole[:24, :24])
    np.savetxt(tmp_path / "whole.txt", whole)
    merged = cd.read_sample(DATA / "pk.txt", rebin=2).read_covariance(tmp_path / "whole.txt")
    np.savetxt(tmp_path / "merged.txt", merged[:24, :24])
    for name in ("fine.txt", "merged.txt"):
        np.testing.assert_allclose(sample.read_covariance(tmp_path / name), merged[:12, :12])


def test_merging_gives_the_covariance_of_the_wider_bins(whole, tmp_path):
    cd.write_covariance(tmp_path / "fine.txt", whole, bins=BINS, ells=(0, 2, 4))
    sample = cd.read_sample(window=DATA / "window.txt", bins=cd.Bins.linear(0.02, 0.23, 0.03))
    direct = sample.covariance(cd.read_power(DATA / "pk.txt"))
    ratios = cd.compare_covariances(
        direct, sample.read_covariance(tmp_path / "fine.txt"), n_mocks=100
    ).eigenvalues
    np.testing.assert_allclose(ratios, 1, atol=5e-3)


@given(
    cuts=st.dictionaries(
        st.sampled_from([0, 2, 4]),
        st.tuples(st.integers(0, 11), st.integers(12, 24)),
        min_size=1,
    ),
    stored=st.sampled_from(["header", "bare", "own"]),
)
def test_any_cut_finds_its_own_rows(whole, tmp_path_factory, cuts, stored):
    edges = np.linspace(0.01, 0.25, 25)
    ranges = {ell: edges[list(ends)] for ell, ends in cuts.items()}
    sample = cd.read_sample(DATA / "pk.txt", k_range=ranges)
    rows = np.concatenate([12 * ell + np.arange(*cuts[ell]) for ell in sorted(cuts)])
    path = tmp_path_factory.mktemp("matrix") / "matrix.txt"
    if stored == "own":
        sample.write_covariance(path, whole[np.ix_(rows, rows)])
    else:
        header = {"bins": BINS, "ells": (0, 2, 4)} if stored == "header" else {}
        cd.write_covariance(path, whole, **header)
    assert np.array_equal(sample.read_covariance(path), whole[np.ix_(rows, rows)])
    assert np.array_equal(sample.data, cd.read_measurement(DATA / "pk.txt").values.ravel()[rows])


def test_a_stated_layout_must_agree_with_a_header(whole, tmp_path):
    cd.write_covariance(tmp_path / "matrix.txt", whole, bins=BINS, ells=(0, 2, 4))
    with pytest.raises(cd.InputError, match=r"matrix\.txt states another layout than `ells`"):
        cd.read_sample(DATA / "pk.txt").read_covariance(tmp_path / "matrix.txt", ells=(0, 2))


@pytest.mark.parametrize(
    "command", ["plot slices -o out.png", "connected --rank 1 -o out.txt", "compare -o out.png"]
)
def test_two_multipoles_are_not_taken_for_three(whole, tmp_path, monkeypatch, capsys, command):
    monkeypatch.chdir(tmp_path)
    np.savetxt("mocks.txt", 1.2 * whole[:48, :48])
    words = f"{command} --window {DATA}/window.txt --power {DATA}/pk.txt --n-mocks 500"
    words += " --mock-covariance mocks.txt --k-edges 0.01 0.17 0.01"
    assert main(words.split()) == 2
    message = capsys.readouterr().err
    assert "mocks.txt" in message and "every 24 rows" in message and "--mock-k-edges" in message
    assert not list(tmp_path.glob("out.*"))
    assert main(f"{words} --ells 0 2 --mock-k-edges 0.01 0.25 0.01".split()) == 0


@pytest.mark.parametrize("command", ["plot slices -o out.png", "connected --rank 1 -o out.txt"])
def test_patchy_is_not_taken_for_three_multipoles(shared, tmp_path, monkeypatch, capsys, command):
    monkeypatch.chdir(tmp_path)
    folder = shared / "boss_dr12/ngc_z3"
    words = f"{command} --window {folder}/window.txt --power {folder}/patchy_unwindowed_mean.txt"
    words += f" --mock-covariance {folder}/patchy_covariance.txt --k-edges 0.01 0.17 0.005"
    assert main(words.split()) == 2
    assert "every 48 rows" in capsys.readouterr().err


def test_connected_takes_a_field_window_as_covariance_does(root, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(root / "tests/cases/connected_field_window")
    words = "connected --mock-covariance cov.txt --n-mocks 1000 --window win.txt --shot-noise 2500"
    words += f" --power power.txt --k-edges 0.02 0.12 0.01 -o {tmp_path}/c.txt"
    assert main(words.split()) == 2
    assert "--approximate-window" in capsys.readouterr().err
    assert main([*words.split(), "--approximate-window"]) == 0
    assert cd.read_connected(tmp_path / "c.txt").ells == (0, 2, 4)
