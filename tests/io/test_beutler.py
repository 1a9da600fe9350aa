"""Beutler & McDonald's published BOSS files."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import covdisc_like as cd
from covdisc_like.errors import InputError
from covdisc_like.io.covariances import read_covariance
from covdisc_like.io.describe import describe_file
from covdisc_like.io.measurements import read_measurement
from covdisc_like.io.window_matrix import read_window_matrix

Z3 = "ps1D_BOSS_DR12_NGC_z3_COMPnbar_TSC_700_700_700_400"
RECON_Z3 = "ps1D_BOSS_DR12_NGC_Recon_0.5_0.75_768_0.001_0.4_3500"


@pytest.fixture
def folder(shared):
    return shared / "boss_dr12/beutler"


@pytest.mark.parametrize(
    ("stem", "estimator"), [(Z3, (7380.51, 8.9771)), (RECON_Z3, (7264.25075, 8.96296845))]
)
def test_the_header_is_honoured(folder, caplog, stem, estimator):
    plain, renorm = (read_measurement(folder / f"{stem}{end}.dat") for end in ("", "_renorm"))
    for data in (plain, renorm):
        assert (data.shot_noise, data.normalisation) == estimator
        assert (data.ells, data.file_layout.ells) == ((0, 2, 4), (0, 1, 2, 3, 4))
    assert_allclose(renorm.values, 1.0985 * plain.values, rtol=1e-4)
    assert not caplog.text


def test_rescaled_spectra_are_known_under_any_name(folder, tmp_path):
    paths = list(folder.glob("ps1D*"))
    assert len(paths) == 8
    for path in paths:
        (tmp_path / "pk.txt").write_bytes(path.read_bytes())
        assert read_measurement(tmp_path / "pk.txt").rescaled == ("_renorm" in path.name)
        assert ("rescaled" in describe_file(path)) == ("_renorm" in path.name)


def test_mock_means(folder, caplog):
    path = folder / "mean_pk_2048_z3_NGC.dat"
    data = read_measurement(path)
    assert_allclose(data.values, np.loadtxt(path).T[[1, 5, 9]])
    assert_allclose(data.bins.lower, 0.008 * np.arange(37))
    assert not caplog.text


def test_the_averaged_window_takes_the_mean_of_the_theory_in_each_shell(folder, tmp_path, caplog):
    (published,), (wide_angle,) = folder.glob("W_*"), folder.glob("M_*")
    path = tmp_path / "renamed.gz"
    path.write_bytes(published.read_bytes())
    window = read_window_matrix(path, wide_angle=wide_angle)
    assert "constant across each bin" in caplog.text
    theory = np.outer([1, 0.5, 0.1], 1 / (window.k + 0.02))
    shells = np.diff(np.linspace(0, 0.4, 401) ** 3).reshape(40, 10)
    fine = (np.loadtxt(wide_angle) @ theory.ravel()).reshape(5, 40, 10)
    expected = np.loadtxt(path) @ ((fine * shells).sum(axis=2) / shells.sum(axis=1)).ravel()

    aligned = window.aligned(read_measurement(folder / f"{Z3}_renorm.dat", rebin=10))
    assert_allclose(np.tensordot(aligned.matrix, theory), expected.reshape(5, 40)[::2])
    assert "these were not" not in caplog.text
    window.aligned(read_measurement(folder / f"{Z3}.dat", rebin=10))
    assert "these were not" in caplog.text
    with pytest.raises(InputError, match="holds a window matrix, not a covariance"):
        read_covariance(path)


def test_the_cost_of_a_theory_that_is_constant_in_each_bin(shared, folder):
    """The figure in the manual, through the window of the stand-in randoms."""
    power = cd.read_power(shared / "reference/power.txt")
    fine = cd.Bins.linear(0, 0.4, 0.001)
    theory = np.array([np.interp(fine.centres, power.k, values) for values in power.values[:3]])
    shells = fine.volumes().reshape(40, 10)
    steps = np.repeat((theory.reshape(3, 40, 10) * shells).sum(axis=2) / shells.sum(axis=1), 10, 1)
    window = cd.read_window(shared / "boss_dr12/ngc_z3/window.txt")
    matrix = cd.convolution_matrix(window, cd.Bins.linear(0, 0.25, 0.01), fine.centres)
    shift = 1.0985 * np.tensordot(matrix.reshape(3, 25, 3, 400), steps - theory)
    (path,) = folder.glob("C_2048*z3*")
    sigma = np.sqrt(read_covariance(path).matrix.diagonal()).reshape(5, 40)[::2, :25]
    assert np.abs(shift / sigma).max() == pytest.approx(0.3, abs=0.02)
