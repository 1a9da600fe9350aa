"""Catalogues from which a window was once measured wrongly, or not at all."""

import shutil
from pathlib import Path

import numpy as np
import pytest
from astropy.table import Table

import covdisc_like as cd
from covdisc_like.cli import main
from covdisc_like.numerics.distances import comoving_distance

QUICK = "--pairs 2e4 --ell-max 2 --line-of-sight z --threads 1 -f -o window.txt"


@pytest.fixture
def case(root, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda name: shutil.copytree(root / "tests/cases" / name, ".", dirs_exist_ok=True)


@pytest.fixture
def measure(capsys):
    def run(words):
        capsys.readouterr()
        assert main(f"window {words} {QUICK}".split()) == 0
        lines = capsys.readouterr().err.splitlines()
        warnings = [line for line in lines if line.startswith("warning") and "noise" not in line]
        return cd.read_any_window("window.txt"), " ".join(warnings)

    return run


@pytest.fixture
def made(case):
    case("window_header_omega_m")
    randoms = cd.make_randoms("nz.txt", area=1000, count=3000, omega_m=0.35)
    randoms.write("r.txt")
    return randoms


def test_the_header_holds_whatever_other_flags_are_given(made, measure):
    plain, _ = measure("r.txt")
    for flags in (f"--n-galaxies {made.n_galaxies!r}", "--z-range 0 9", "--estimator-alpha 0.02"):
        window, warnings = measure(f"r.txt {flags}")
        assert window.record["omega_m"] == "0.35" and not warnings
        np.testing.assert_array_equal(window.signal, plain.signal)
    options = {"pairs": 2e4, "ell_max": 2, "line_of_sight": "z"}
    window = cd.measure_window(cd.read_randoms("r.txt"), **options)
    np.testing.assert_array_equal(window.cross, plain.cross)


def test_the_header_reaches_cuts_galaxies_and_tracers(made, measure):
    middle = np.median(made.z)
    window, warnings = measure(f"r.txt --z-range 0 {middle}")
    assert float(window.record["n_galaxies"]) == pytest.approx(made.n_galaxies / 2) and not warnings

    rows = np.loadtxt("r.txt")[:500]
    np.savetxt(
        "g.txt", np.c_[rows, np.full(500, made.n_galaxies / 500)], header="RA DEC Z NZ FKP W"
    )
    window, warnings = measure("r.txt --galaxies g.txt --estimator-alpha 0.02")
    assert window.record["omega_m"] == "0.35" and not warnings

    measure(f"--tracer a {made.n_galaxies} 0.02 r.txt")
    assert "# omega_m = 0.35\n" in Path("window.txt").read_text()


@pytest.mark.parametrize(
    ("words", "name"),
    [
        ("r.txt --omega-m 0.31", "omega_m"),
        ("r.txt --n-galaxies 1e5", "n_galaxies"),
        ("--tracer a 1e5 0.02 r.txt", "n_galaxies"),
        ("r.txt --area 900", "area"),
    ],
)
def test_a_flag_that_contradicts_the_header_draws_one_warning(made, measure, words, name):
    assert measure(words)[1].count(f"r.txt has {name} = ") == 1


def test_headers_that_disagree_are_refused(made, capsys):
    cd.make_randoms("nz.txt", area=1000, count=200, omega_m=0.25).write("other.txt")
    assert main(f"window r.txt other.txt --n-galaxies 1e5 {QUICK}".split()) == 2
    assert "other.txt was made for Omega_m = 0.25, but r.txt for 0.35" in capsys.readouterr().err


def test_a_common_factor_on_the_randoms_weights_changes_nothing(case, measure):
    case("random_weight_scale")
    words = "--galaxies galaxies.txt --nbar 0.00047 --fkp-p0 0"
    for name in ("randoms.txt", "randoms_x20.txt"):
        window, _ = measure(f"{name} {words} --estimator-alpha 0.02")
        assert (window.s0, window.shot_noise) == pytest.approx((204, 2170.21), rel=1e-5)
        window, _ = measure(f"{name} {words}")
        assert (window.estimator_alpha, window.s0) == pytest.approx((200 / 800, 250))


def test_cz_gives_the_window_of_z_and_is_not_taken_for_a_position(case, measure, capsys):
    case("randoms_in_cz")
    words = "--area 392 --n-galaxies 500 --estimator-alpha 0.02 --fkp-p0 0"
    for name, is_guess in (("z.dat", False), ("cz.dat", True), ("cz.dat --column cz=Z", False)):
        window, warnings = measure(f"{name} {words}")
        assert (window.w0, window.shot_noise) == pytest.approx((1.301, 391.9), rel=1e-3)
        assert ("taken as cz" in warnings) == is_guess
    assert "looks like RA, DEC and redshift" in measure(f"z.dat --cartesian {words}")[1]
    assert main(f"window cz.dat --cartesian {words} {QUICK}".split()) == 2
    assert "looks like RA, DEC and cz" in capsys.readouterr().err


@pytest.mark.parametrize("share", [1, 0.6])
def test_small_holes_are_told_from_a_wrong_number(tmp_path, monkeypatch, measure, share):
    """DESI's columns, with 35% of the area lost to holes of one arcminute, or 0.5 Mpc/h."""
    monkeypatch.chdir(tmp_path)
    rng, nbar = np.random.default_rng(0), 4e-4
    sky = rng.uniform(0, 5, (100_000, 2))
    is_open = rng.random((300, 300)) > 0.35
    ra, dec = sky[is_open[tuple((60 * sky).astype(int).T)]].T
    grid = np.linspace(0.6, 0.7, 100)
    cubes = comoving_distance(grid, 0.31) ** 3
    z = np.interp(rng.uniform(cubes[0], cubes[-1], ra.size), cubes, grid)
    columns = {"NX": nbar, "WEIGHT": 1.0, "WEIGHT_FKP": 0.2}
    Table({"RA": ra, "DEC": dec, "Z": z} | {k: v + 0 * z for k, v in columns.items()}).write(
        "r.fits"
    )
    count = nbar * is_open.mean() * np.radians(5) ** 2 * np.ptp(cubes) / 3

    _, warnings = measure(f"r.fits --n-galaxies {share * count} --estimator-alpha 0.02")
    if share == 1:
        assert not warnings
    else:
        suggested = float(warnings.split("suggests about ")[1].split(",")[0])
        assert suggested == pytest.approx(count, rel=0.15)
