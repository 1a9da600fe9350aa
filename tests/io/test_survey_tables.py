"""Published windows and n(z) tables, however their columns are named."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from covdisc_like.errors import InputError
from covdisc_like.forecasts.redshift_density import read_redshift_density
from covdisc_like.io.describe import describe_file
from covdisc_like.io.formats.field_window import read_field_window
from covdisc_like.io.measurements import read_measurement


@pytest.fixture
def cases(root):
    return root / "tests/cases"


@pytest.mark.parametrize("name", ["smooth.dat", "noisy.dat", "two_indices.dat"])
def test_a_window_named_w(cases, name):
    path = cases / "window_named_W" / name
    assert describe_file(path)["kind"].startswith("field window")
    window = read_field_window(path)
    assert_allclose(window.field[0] / window.w0, (1 - window.s / 3000).clip(0) ** 3, atol=5e-4)
    smooth = np.loadtxt(cases / "window_named_W/smooth.dat")
    assert_array_equal(window.field[1:3], smooth[-len(window.s) :, [3, 5]].T)


@pytest.mark.parametrize(
    ("names", "kept"),
    [
        ("W00 W02 W04 W10 W12 W14", [0, 1, 2]),
        ("W_0_0 W_0_1 W_2_0 W_2_1 W_4_0 W_4_1", [0, 2, 4]),
        ("Q00 Q02 Q04 Q06 Q08 Q10", range(6)),
    ],
)
def test_two_digits_in_a_name(tmp_path, names, kept):
    s = np.linspace(1, 3000, 30)
    columns = np.outer(0.9 / np.arange(1, 7), (1 - s / 3000) ** 3)
    np.savetxt(tmp_path / "w.txt", np.c_[s, columns.T], header=f"s {names}")
    assert_array_equal(read_field_window(tmp_path / "w.txt").field, columns[list(kept)])


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("window_named_W/raw_counts.dat", "Divide each row by the volume of its shell"),
        ("window_without_s/window.dat", "the column of s is missing"),
        ("nz_empty_column/nz.csv", "densities is missing, empty"),
    ],
)
def test_refusals(cases, name, message):
    with pytest.raises(InputError, match=message):
        describe_file(cases / name)


def test_nz_tables(cases, tmp_path):
    folder = cases / "nz_tables"
    plain, biased = (read_redshift_density(folder / n) for n in ("plain.txt", "z_bias_density.txt"))
    assert_array_equal([biased.z, biased.values], [plain.z, plain.values])
    np.savetxt(bare := tmp_path / "bare.txt", np.loadtxt(folder / "shells.txt"))
    for path in (folder / "shells.txt", bare):
        facts = describe_file(path)
        assert (facts["kind"], facts["first"]) == ("n(z) table", "0.000199741")
        with pytest.raises(InputError, match=r"table of n\(z\)"):
            read_measurement(path)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("z_min,z_max,nbar\n0.05,0.1,\n0.1,0.15,\n", "densities is missing"),
        ("z_min\tz_max\tnbar\n0.05\t0.1\t\n0.15\t0.2\t\n", "densities is missing"),
        ("0.05 0.1\n0.1 0.15\n", "densities is missing"),
        ("z,z_max,nbar\n0.05,0.1,\n0.1,0.15,\n", "densities is missing"),
        ("0.6 1.3 1e-4\n0.7 1.4 2e-4\n", "middle column"),
    ],
)
def test_an_nz_table_without_densities(tmp_path, text, message):
    (tmp_path / "nz.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        read_redshift_density(tmp_path / "nz.csv")
