"""The synthetic files in tests/cases give the answers of their READMEs."""

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from covdisc_like.errors import InputError
from covdisc_like.io.covariances import read_covariance
from covdisc_like.io.describe import describe_file
from covdisc_like.io.measurements import read_measurement
from covdisc_like.io.window_matrix import read_window_matrix

FIRST_BIN = {0: 50480, 2: 20492, 4: 2524}
TRIUMVIRATE_NAMES = ["k_cen", "k_eff", "nmodes", "P0", "skip", "shot_noise", "skip"]


@pytest.fixture
def cases(root):
    return root / "tests/cases"


@pytest.mark.parametrize(
    ("name", "options", "ells", "shot_noise", "normalisation"),
    [
        ("powspec_columns/p02.txt", {}, (0, 2), 2500, 7.5),
        ("powspec_columns/p024.txt", {}, (0, 2, 4), 2500, 7.5),
        ("rustico_normalisation/pk.txt", {}, (0, 2, 4), 2500, 7.5),
        ("triumvirate/pk0.txt", {}, (0,), 2500, 5),
        ("triumvirate/pk0.txt", {"names": TRIUMVIRATE_NAMES}, (0,), 2500, 5),
        ("triumvirate/pk2.txt", {}, (2,), None, 5),
    ],
)
def test_multipoles(cases, caplog, name, options, ells, shot_noise, normalisation):
    data = read_measurement(cases / name, **options)
    assert name.startswith(data.format)
    assert (data.ells, data.shot_noise, data.normalisation) == (ells, shot_noise, normalisation)
    assert_allclose(data.values[:, 0], [FIRST_BIN[ell] for ell in ells])
    assert_allclose(data.bins.lower, np.arange(2, 12) / 100)
    assert data.modes[0] == 760 and not caplog.text


def test_a_triumvirate_quadrupole_cannot_be_renamed(cases):
    with pytest.raises(InputError, match=r"says that it holds ell = \[2\]"):
        read_measurement(cases / "triumvirate/pk2.txt", names=TRIUMVIRATE_NAMES)


def test_pypower_wedges(cases):
    data = read_measurement(cases / "pypower_wedges/wedges.txt")
    assert (data.format, data.mu_edges.tolist()) == ("pypower", [0, 0.5, 1])
    assert_allclose(data.bins.lower, np.arange(2, 12) / 100)
    assert data.values[:, 0].tolist() == [42908, 58052]


def test_nbodykit_five_wedges(cases):
    data = read_measurement(cases / "nbodykit_five_wedges/power.json")
    assert_allclose(data.mu_edges, [0, 0.2, 0.6, 1])
    assert_allclose(data.values[:, 0], [72727.27, 84363.64, 119272.7], rtol=1e-6)
    assert (data.shot_noise, data.modes[0]) == (3000, 40)


def test_covariance_ij_list(cases):
    path = cases / "covariance_ij_list/cov.txt"
    assert describe_file(path)["kind"] == "covariance"
    assert_array_equal(read_covariance(path).matrix, 1e5 + np.diag([1, 1, 5, 5, 9, 9]) * 1e6)
    with pytest.raises(InputError, match="holds a covariance, not a measurement"):
        read_measurement(path)


@pytest.mark.parametrize("bao_first", [False, True])
def test_lsstypes_with_bao(cases, tmp_path, caplog, bao_first):
    path = tmp_path / "like.h5"
    path.write_bytes((cases / "lsstypes_with_bao/like.h5").read_bytes())
    with h5py.File(path, "r+") as root:
        covariance, window = root["covariance/value"][:30, :30], root["window/value"][:30, :120]
        for group, axis in (("covariance", "observable"), ("window", "theory")) * bao_first:
            root[f"{group}/value"][...] = np.roll(root[f"{group}/value"], 2, axis=(0, 1))
            for tree in {"observable", axis}:
                root[f"{group}/{tree}/labels_values"][...] = [b"baorecon", b"spectrum"]
    data = read_measurement(path)
    assert (data.ells, len(data.bins)) == ((0, 2, 4), 10)
    assert data.values[0, 0] == pytest.approx(50480, abs=1)
    assert "only /observable/spectrum is read" in caplog.text
    assert_array_equal(read_covariance(path).matrix, covariance)
    assert_array_equal(read_window_matrix(path).aligned(data).matrix.reshape(30, 120), window)
    assert "0 2 4; bins 10 from 0.02" in describe_file(path)["its covariance"]


@pytest.mark.parametrize("name", ["short.h5", "no_p4.h5"])
def test_window_matrix_unfitted_bins(cases, name):
    folder = cases / "window_matrix_unfitted_bins"
    data, window = read_measurement(folder / "pk.h5"), read_window_matrix(folder / name)
    used = np.outer([True, True, False], data.bins.upper < 0.0801)
    aligned = window.aligned(data, used)
    assert_array_equal(aligned.matrix[:2, :6], window.matrix[:2, :6])
    assert not aligned.matrix[2, -1].any()
    with pytest.raises(InputError, match=r"cannot be made from its bins|no rows for P4"):
        window.aligned(data)
