"""Synthetic randoms, against closed forms and the window that they give."""

import shlex

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad

import covdisc_like as cd
from covdisc_like.cli import main
from covdisc_like.forecasts.randoms import make_randoms
from covdisc_like.numerics.distances import comoving_distance

SKY = 4 * np.pi * np.degrees(1) ** 2
SHELLS = [[0.4, 0.5, 3e-4], [0.5, 0.6, 1e-4], [0.7, 0.8, 2e-4]]


def test_galaxies_and_their_redshifts_follow_the_shells():
    randoms = make_randoms(SHELLS, area=SKY / 4, omega_m=1.0, count=50_000)
    lower, upper, nbar = np.transpose(SHELLS)
    near, far = (2 * 2997.92458 * (1 - (1 + z) ** -0.5) for z in (lower, upper))
    galaxies = nbar * np.pi / 3 * (far**3 - near**3)
    assert randoms.n_galaxies == pytest.approx(galaxies.sum(), rel=1e-9)
    counts = np.histogram(randoms.z, [0.4, 0.5, 0.6, 0.7, 0.8])[0] / 50_000
    np.testing.assert_allclose(counts, np.insert(galaxies / galaxies.sum(), 2, 0), atol=0.007)
    assert set(randoms.nbar[randoms.z > 0.6]) == {2e-4}
    assert randoms.dec.min() == pytest.approx(30, abs=0.01)


@given(
    start=st.floats(0, 359),
    width=st.floats(1, 359),
    south=st.floats(-90, 0),
    north=st.floats(1, 90),
)
def test_ranges_are_filled_evenly_even_through_zero(start, width, south, north):
    ra = (start, (start + width) % 360)
    randoms = make_randoms(SHELLS, ra=ra, dec=(south, north), count=2000)
    height = quad(lambda dec: np.cos(np.radians(dec)), south, north)[0]
    assert randoms.area == pytest.approx(width * height)
    assert np.median((randoms.ra - start) % 360) == pytest.approx(width / 2, rel=0.1)
    southern = quad(lambda dec: np.cos(np.radians(dec)), south, 0)[0] / height
    assert np.mean(randoms.dec < 0) == pytest.approx(southern, abs=0.05)


@pytest.mark.parametrize(
    "text",
    [
        "0.4 0.5 3e-4\n0.5 0.6 1e-4\n0.7 0.8 2e-4",
        "nbar,z_max,z_min\n3e-4,0.5,0.4\n1e-4,0.6,0.5\n2e-4,0.8,0.7",
        "0.45 0.4 0.5 3e-4 0.2\n0.55 0.5 0.6 1e-4 0.5\n0.75 0.7 0.8 2e-4 0.3",
        "#zmid zlow zhigh n(z) Nbin\n.45 .4 .5 3e-4 7\n.55 .5 .6 1e-4 8\n.75 .7 .8 2e-4 9",
    ],
)
def test_layouts_of_a_table_agree(tmp_path, text):
    (path := tmp_path / "nz.txt").write_text(text)
    found, expected = (make_randoms(nz, area=100, count=200) for nz in (path, SHELLS))
    np.testing.assert_array_equal(found.z, expected.z)
    assert found.n_galaxies == expected.n_galaxies


def test_counts_per_redshift_integrate_to_the_galaxies(tmp_path):
    (path := tmp_path / "nz.txt").write_text("# z dN/dz\n0 0\n0.5 800\n1.5 0\n")
    assert make_randoms(path, area=10, count=200).n_galaxies == pytest.approx(6000, rel=1e-4)
    cut = make_randoms(path, area=10, z_range=(0, 0.5), count=200)
    assert cut.n_galaxies == pytest.approx(2000, rel=1e-4)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("0.4 1200\n0.5 1500", "too much for a density"),
        ("0.5 1e-4\n0.4 1e-4", "rise from row to row"),
        ("0.4 1e-4", "two or more"),
        ("0.4 0.6 1e-4\n0.5 0.7 1e-4", "must not overlap"),
        ("0.4 -1e-4\n0.5 1e-4", "negative nowhere"),
        ("0.4 nan\n0.5 1e-4", "line 1"),
        ("1000 1e-4\n2000 1e-4", "Are those redshifts"),
        ("0.4 1e-4 1e-5\n0.5 1e-4 1e-5", "3 columns without known names"),
        ("z bias weight\n0.4 2 0.1\n0.5 2 0.1", "has the columns z, bias, weight"),
    ],
)
def test_a_bad_table_is_refused_by_name(tmp_path, text, message):
    (path := tmp_path / "nz.txt").write_text(text)
    with pytest.raises(cd.InputError, match=f"nz.txt.*{message}"):
        make_randoms(path, area=100)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give `area`"),
        ({"area": 5e4}, "at most 41253"),
        ({"area": 10, "ra": (0, 10)}, "remove `area`"),
        ({"dec": (20, 10)}, "`dec` needs"),
        ({"ra": (10, 10)}, "`ra` needs"),
        ({"footprint": "sky.txt"}, "the `area` of `footprint`"),
        ({"area": 10, "z_range": (0.2, 0.6)}, "runs from 0.4 to 0.8"),
        ({"area": 10, "z_range": (0.62, 0.68)}, "is zero from"),
        ({"area": 10, "count": 5}, "`count` must be"),
        ({"area": 10, "seed": -1}, "`seed` must be"),
    ],
)
def test_bad_options_are_refused(options, message):
    with pytest.raises(cd.InputError, match=message):
        make_randoms(SHELLS, **options)


def test_a_footprint_lends_each_position_once(tmp_path, caplog):
    sky = make_randoms(SHELLS, ra=(350, 20), dec=(-5, 5), count=500)
    np.savetxt(path := tmp_path / "sky.txt", np.c_[sky.ra, sky.dec], header="RA DEC")
    randoms = make_randoms(SHELLS, footprint=path, area=sky.area, seed=3)
    np.testing.assert_allclose(np.sort(randoms.ra), np.sort(sky.ra))
    assert randoms.n_galaxies == sky.n_galaxies
    assert "only 500 positions" in caplog.text
    assert make_randoms(SHELLS, footprint=path, area=sky.area, count=100).z.size == 100


def test_the_printed_command_gives_the_window_of_a_shell(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "nz.txt").write_text("0.2 4e-4\n0.3 4e-4\n")
    words = ["randoms", "--area", "41252.96", "--nz", "nz.txt", "--omega-m", "0.25", "-o"]
    assert main([*words, "nz.txt", "--force"]) == 2
    assert "would destroy the input" in capsys.readouterr().err
    assert main([*words, "my randoms.txt", "--count", "2e4"]) == 0
    assert np.loadtxt("my randoms.txt").shape == (20_000, 5)
    command = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert main([*command[1:], "--pairs", "2e5", "--ell-max", "4", "--threads", "1"]) == 0

    window = cd.read_window("window.txt")
    volume = 4 * np.pi / 3 * np.diff(comoving_distance([0.2, 0.3], 0.25) ** 3).item()
    assert window.w0 == pytest.approx(volume * (4e-4 / 5) ** 2, rel=1e-5)
    assert window.shot_noise == pytest.approx(1.02 / 4e-4, rel=1e-5)
    assert np.interp(20, window.s, window.field[0]) / window.w0 == pytest.approx(0.96, abs=0.04)
