import numpy as np
import pytest
from format_writers import WRITERS, synthetic_spectrum
from gaussian_window import toy_power
from numpy.testing import assert_allclose, assert_array_equal

from covdisc_like.errors import InputError
from covdisc_like.io.stored.power import read_power, write_power
from covdisc_like.numerics.power import Power


def test_a_power_spectrum_reads_back_exactly(tmp_path):
    power = Power([0, 0.1, 1 / 3], np.random.default_rng(0).normal(size=(2, 3)), (0, 4))
    write_power(tmp_path / "p.txt", power)
    read = read_power(tmp_path / "p.txt")
    assert read.ells == (0, 4)
    assert_array_equal([read.k, *read.values], [power.k, *power.values])


@pytest.mark.parametrize("count", [1, 2, 3])
def test_bare_columns_of_a_smooth_model_are_its_even_multipoles(tmp_path, count):
    power = toy_power()
    np.savetxt(tmp_path / "p.txt", np.vstack([power.k, power.values[:count]]).T)
    assert_array_equal(read_power(tmp_path / "p.txt").values, power.values[:count])


@pytest.mark.parametrize("layout", WRITERS)
def test_a_measurement_can_serve_as_the_power(tmp_path, layout):
    spectrum = synthetic_spectrum()
    WRITERS[layout](tmp_path / "p", spectrum)
    assert_allclose(read_power(tmp_path / "p").values, spectrum.values)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.1 5\n0.2 nan\n0.3 3", "line 2: P0 is nan"),
        ("0.1 5\n0.3 4\n0.2 3", "line 3: k = 0.2 follows 0.3"),
        ("k P2\n0.1 5\n0.2 4", "starting with P0"),
        ("0.1\n0.2", "at least one of the power"),
        ("0.1 5", "at least two values"),
    ],
)
def test_bad_tables_are_refused(tmp_path, text, message):
    (tmp_path / "p.txt").write_text(text)
    with pytest.raises(InputError, match=f"p.txt.*{message}"):
        read_power(tmp_path / "p.txt")
