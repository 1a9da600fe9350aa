"""What a header says of the columns, the shot noise or the normalisation is used or reported."""

import numpy as np
import pytest
from format_writers import errors, synthetic_spectrum
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from covdisc_like.errors import InputError
from covdisc_like.io.contents.unlabelled import looks_like_a_model
from covdisc_like.io.measurements import read_measurement

SPECTRUM, MODEL = synthetic_spectrum(), synthetic_spectrum(noise=0).values


@pytest.fixture
def read(tmp_path):
    def save_and_read(header, columns=SPECTRUM.values, **options):
        np.savetxt(tmp_path / "pk.txt", np.vstack([SPECTRUM.k, *columns]).T, header=header)
        return read_measurement(tmp_path / "pk.txt", **options)

    return save_and_read


@pytest.mark.parametrize(
    ("line", "finding"),
    [
        ("Normalization 7.5", "seems to give the normalisation"),
        ("Normalisation factor: 2.0e-01 (particle)", "seems to give the normalisation"),
        ("randoms.norm = 7,5", "seems to give the normalisation"),
        ("wnorm = 7.5 norm = 2", "seems to give the normalisation"),
        ("the shot noise is 2500 (Mpc/h)^3", "seems to give the shot noise"),
        ("Poisson shotnoise = 2.5e3", "seems to give the shot noise"),
        ("P0 includes the shot noise", "suggests that the values still hold"),
        ("no shot-noise subtraction", "suggests that the values still hold"),
        ("remove_shotnoise = False", "suggests that the values still hold"),
        ("x data other more", "seems to name the columns, but none of them k"),
        ("k mono pole quadrupole hexadecapole", "seems to name 5 columns"),
    ],
)
def test_a_line_that_was_not_used_is_named(read, caplog, line, finding):
    assert_array_equal(read(f"BOSS\n{line}").values, SPECTRUM.values)
    assert f"pk.txt, line 2 {finding}" in caplog.text


@pytest.mark.parametrize(
    "line",
    [
        "Shot noise: 2500 , normalisation: 7.5",
        "shot noise subtracted from P0, z = 0.61",
        "with shot noise subtracted",
        "P0 does not include shot noise",
        "the errors include shot noise\nshot_noise_subtracted = 1",
        "snapshot 42 of a log-normal mock, seed 3",
        "k(1) P0(2) P2(3) P4(4)",
        "k P(0) P(2) P(4)",
    ],
)
def test_a_line_that_was_used_or_says_nothing_is_not(read, caplog, line):
    data = read(line)
    assert data.ells == (0, 2, 4) and not caplog.text


def test_unknown_names_are_reported_or_refused(read, caplog):
    assert read("k Pgg0 Pgg2 Pgg4", ells=(0, 2, 4)).ells == (0, 2, 4)
    assert not caplog.text
    assert read("k Pgg0 Pgg2 Pgg4").ells == (0, 2, 4)
    assert "the names Pgg0, Pgg2, Pgg4 are not understood" in caplog.text
    for names in ("k Pgg2 Pgg0 Pgg4", "k P_1h P_2h total", "k P_2(6) P_4(7) P_6(9)", "k y dy fit"):
        with pytest.raises(InputError, match=r"not understood, and do not seem to be P0, P2"):
            read(names)


@pytest.mark.parametrize(
    "names", ["k data error theory", "k Pk_data Pk_err Pk_model", "k P0_obs sigma P0_fit"]
)
def test_named_data_error_and_theory_are_one_multipole(read, caplog, names):
    data = read(names, [SPECTRUM.values[0], errors(SPECTRUM)[0], MODEL[0]])
    assert_array_equal(data.values, SPECTRUM.values[:1])
    assert f"ignored the columns {names.split()[-1]}" in caplog.text


@given(seed=st.integers(0, 999), ell=st.integers(0, 2), order=st.integers(0, 3))
def test_bare_data_error_and_theory_are_refused(tmp_path_factory, seed, ell, order):
    spectrum = synthetic_spectrum(seed=seed)
    data, sigma, model = spectrum.values[ell], errors(spectrum)[ell], MODEL[ell]
    columns = [[sigma, model], [model, sigma], [model], [0.05 * np.abs(data), model]][order]
    path = tmp_path_factory.getbasetemp() / "fit.txt"
    np.savetxt(path, np.transpose([spectrum.k, data, *columns]))
    with pytest.raises(InputError, match="Name the columns"):
        read_measurement(path)


def test_no_multipole_of_a_patchy_mock_is_taken_for_a_model(shared):
    for p0, p2, p4 in np.load(shared / "boss_dr12/ngc_z3/patchy_unwindowed_mocks.npy"):
        assert not looks_like_a_model(p2, p0, may_be_quadrupole=True)
        assert not looks_like_a_model(p4, p0, may_be_quadrupole=False)
