from dataclasses import replace

import numpy as np
import pytest
from gaussian_window import gaussian_window, toy_power
from numpy.testing import assert_allclose, assert_array_equal
from scipy.linalg import eigh

from covdisc_like.covariance.multipoles import MultipoleCovariance
from covdisc_like.errors import InputError
from covdisc_like.io.formats.field_window import read_field_window
from covdisc_like.io.stored.any_window import read_any_window
from covdisc_like.io.stored.power import read_power
from covdisc_like.io.stored.window import read_window, write_window
from covdisc_like.numerics.bins import Bins
from covdisc_like.window.convolution import convolve
from covdisc_like.window.field import FieldWindow, approximate_window
from covdisc_like.window.window import TABLES, EffectiveVolumes

WINDOW = gaussian_window(n_s=80)


@pytest.fixture
def path(tmp_path):
    write_window(tmp_path / "window.txt", WINDOW)
    return tmp_path / "window.txt"


def publish(path, table, header="s Q0 Q2 Q4 Q6 Q8 Q10"):
    np.savetxt(path, np.vstack([WINDOW.s, table]).T, header=header)
    return path


@pytest.mark.parametrize("volumes", [None, EffectiveVolumes(1e9 / 3, 2e9, np.inf)])
def test_a_window_reads_back_exactly(path, caplog, volumes):
    write_window(path, replace(WINDOW, measured_volumes=volumes), overwrite=True)
    window = read_window(path)
    for name in ("s", "w0", "s0", *TABLES):
        assert_array_equal(getattr(window, name), getattr(WINDOW, name))
    assert window.measured_volumes == volumes
    assert np.loadtxt(path).shape == (len(WINDOW.s), 25)
    assert not caplog.records and not isinstance(read_any_window(path), FieldWindow)


def test_several_windows_add_up(path):
    write_window(path.with_name("south.txt"), WINDOW)
    window = read_window([path, path.with_name("south.txt")])
    assert_allclose(window.cross, 2 * WINDOW.cross)
    assert window.w0 == 2 * WINDOW.w0


@pytest.mark.parametrize(
    ("rows", "ells", "warning"), [(20, 6, "% of its peak"), (None, 3, "stops at ell = 4")]
)
def test_a_window_that_is_cut_short_is_warned_of(path, caplog, rows, ells, warning):
    tables = {name: getattr(WINDOW, name)[:ells, :rows] for name in TABLES}
    write_window(path, replace(WINDOW, s=WINDOW.s[:rows], **tables), overwrite=True)
    read_window(path)
    (record,) = caplog.records
    assert warning in record.message


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("# W0", "# X0", "needs the header lines"),
        ("# W0 = ", "# W0 = -", "needs W0 > 0"),
        ("QX4", "QX5", "no column QX4"),
        ("QX4", "QX2", "two columns named QX2"),
        ("# s Q", "# Q", "lacks its line of column names"),
        ("# content", "# V_W = 1e9\n# content", "all of V_W, V_X and V_S"),
        ("# content", "# geometry = angular\n# content", r"another kind \(angular\)"),
    ],
)
def test_a_damaged_window_is_refused(path, old, new, message):
    path.write_text(path.read_text().replace(old, new))
    with pytest.raises(InputError, match=f"window.txt.*{message}"):
        read_window(path)


def test_a_field_window_convolves_but_gives_no_covariance_unasked(path):
    bins, power = Bins.linear(0.02, 0.1, 0.02), toy_power(0.3)
    expected = convolve(WINDOW, power, bins)
    for table, header, normalisation in (
        (WINDOW.field / WINDOW.w0, "", None),
        (WINDOW.field / WINDOW.w0, "s Q0 Q2 Q4 Q6 Q8 Q10", 7.0),
        (WINDOW.field, f"W0 = {WINDOW.w0}", None),
        (WINDOW.field, "", WINDOW.w0),
    ):
        field = read_field_window(publish(path, table, header), normalisation=normalisation)
        assert_allclose(convolve(field, power, bins), expected)
        assert isinstance(read_any_window(path, normalisation=normalisation), FieldWindow)
        assert normalisation in (None, field.w0)
        with pytest.raises(InputError, match=r"covdisc window.*approximate"):
            read_window(path)


def test_a_field_window_of_unknown_normalisation_is_refused(path):
    with pytest.raises(InputError, match=r"peaks at 40.*# W0 = "):
        read_field_window(publish(path, 40 * WINDOW.field / WINDOW.w0))


def test_the_approximation_is_exact_for_a_uniform_sphere(caplog):
    radius, density = 500, 3e-4
    s, volume = np.linspace(0, 2 * radius, 500), 4 * np.pi / 3 * radius**3
    overlap = volume * (1 - 3 * s / (4 * radius) + (s / radius) ** 3 / 16)
    field = FieldWindow(s, [density**2 * overlap], density**2 * volume)
    window = approximate_window(field, shot_noise=1 / density)
    exact = np.outer([density**4, density**3, density**2], overlap)
    assert_allclose([window.signal[0], window.cross[0], window.noise[0]], exact, rtol=1e-4)
    assert window.s0 == pytest.approx(density * volume)
    assert "only approximate" in caplog.text


def test_the_warning_says_how_wrong_the_approximation_is_for_boss(shared):
    folder, bins = shared / "boss_dr12/ngc_z3", Bins.linear(0.01, 0.25, 0.005)
    window, power = read_window(folder / "window.txt"), read_power(shared / "reference/power.txt")
    exact = MultipoleCovariance(window, bins)(power)
    with pytest.raises(InputError, match="Give the effective volume"):
        approximate_window(read_field_window(folder / "published_window.txt"), shot_noise=1.0)
    for name, volume, variances, worst in (
        ("window.txt", None, (0.91, 1.06), 1.56),
        ("published_window.txt", 1.95e9, (1.21, 1.41), 8.0),
    ):
        field = read_field_window(folder / name)
        rough = approximate_window(field, shot_noise=window.shot_noise, volume=volume)
        matrix = MultipoleCovariance(rough, bins)(power)
        ratios = matrix.diagonal() / exact.diagonal()
        assert (ratios.min(), ratios.max()) == pytest.approx(variances, abs=0.015)
        assert eigh(matrix, exact, eigvals_only=True)[-1] == pytest.approx(worst, rel=0.05)
