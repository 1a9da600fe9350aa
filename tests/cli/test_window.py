import numpy as np
import pytest

import covdisc_like as cd
from covdisc_like.cli import main
from covdisc_like.io.randoms import RandomsChunk, read_randoms
from covdisc_like.io.stored.any_window import read_any_window, write_any_window
from covdisc_like.io.stored.window import read_window
from covdisc_like.window.counting.catalogue import Tracer
from covdisc_like.window.measure import measure_tracer_windows, measure_window
from covdisc_like.window.plane import AngularWindow, ProjectedWindow

AREA = 20 * np.degrees(np.sin(np.radians(20)))  # square degrees
ONE = "sky.txt --n-galaxies 5e4 --estimator-alpha 0.02"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    for name in ("sky.txt", "other.txt"):
        ra, z = rng.uniform(0, 20, 1500), rng.uniform(0.4, 0.7, 1500)
        dec = np.degrees(np.arcsin(rng.uniform(0, np.sin(np.radians(20)), 1500)))
        np.savetxt(name, np.column_stack([ra, dec, z]), header="RA DEC Z")


def window(words):
    return main(f"window -o out.txt --pairs 2e4 --area {AREA} --fkp-p0 0 {words}".split())


def test_the_command_writes_what_the_function_returns(capsys):
    assert window(f"{ONE} --z-range 0.5 0.7 --line-of-sight endpoint --ell-max 12 --seed 3") == 0
    log = capsys.readouterr().err
    assert "Counting pairs" not in log and "V_W = " in log and "warning" not in log
    randoms = read_randoms("sky.txt", z_range=(0.5, 0.7), area=AREA, n_galaxies=5e4, fkp_p0=0)
    options = {"line_of_sight": "endpoint", "ell_max": 12, "seed": 3, "pairs": 2e4}
    expected = measure_window(randoms, n_galaxies=5e4, estimator_alpha=0.02, **options)
    written = read_window("out.txt")
    np.testing.assert_array_equal(written.cross, expected.cross)
    assert written.volumes == expected.volumes and np.loadtxt("out.txt").shape[1] > 1 + 4 * 7


@pytest.mark.parametrize(
    ("geometry", "kind"), [("angular", AngularWindow), ("projected", ProjectedWindow)]
)
def test_plane_windows_are_written_and_not_mistaken_for_multipoles(geometry, kind, capsys):
    assert window(f"{ONE} --geometry {geometry} --quiet") == 0
    assert "Counting" not in capsys.readouterr().err
    assert isinstance(read_any_window("out.txt"), kind)
    with pytest.raises(ValueError, match=geometry):
        read_window("out.txt")


def test_tracers_fields_and_shared_galaxies():
    tracers = "--tracer lrg 5e4 0 sky.txt --tracer elg 2e4 0.5 other.txt --shared lrg elg 1e4"
    assert window(f"--geometry angular {tracers} --field kappa {AREA} 3e-9 sky.txt other.txt") == 0
    windows = read_any_window("out.txt")
    assert windows.names == ("lrg", "elg", "kappa")
    steradians = AREA * np.radians(1) ** 2
    densities = np.array([5e4 / steradians, 2e4 / steradians, 1])
    np.testing.assert_allclose(windows.w0, np.outer(densities, densities) * steradians, rtol=0.02)
    shot = [[5e4, 1e4, 0], [1e4, 3e4, 0], [0, 0, 3e-9 * steradians]]
    np.testing.assert_allclose(windows.s0, shot, rtol=1e-6)


def test_a_box_and_a_tracer_inside_another():
    positions = np.random.default_rng(0).uniform(0, [1000, 1000, 500], (20_000, 3))
    ones = np.ones(len(positions))
    randoms = RandomsChunk(positions, nbar=3e-4 * ones, weight=ones, multiplicity=ones)
    subset = RandomsChunk(positions, nbar=1e-4 * ones, weight=ones, multiplicity=ones)
    counting = {"line_of_sight": "z", "pairs": 2e5}
    box = measure_window(randoms, n_galaxies=1.5e5, estimator_alpha=0.02, **counting)
    assert box.volumes.signal == pytest.approx(5e8)
    tracers = {"lrg": Tracer(randoms, 1.5e5, 0.02), "bright": Tracer(subset, 5e4, 0.02)}
    windows = measure_tracer_windows(tracers, shared={("lrg", "bright"): 2e4}, **counting)
    write_any_window("two.txt", windows)
    assert read_any_window("two.txt").s0[0, 1] == pytest.approx(2e4)


def test_info_says_which_equations_a_window_allows(root):
    assert window(ONE) == 0
    facts = cd.describe_file("out.txt")
    assert facts["equations"].startswith("curved sky") and facts["n_randoms"] == "1500"
    assert cd.describe_file(root / "data/window.txt")["equations"].startswith("the paper's")


def test_the_randoms_are_not_replaced_even_by_force(capsys):
    assert window(f"{ONE} --force -o sky.txt") == 2
    assert "would destroy the input" in capsys.readouterr().err


def test_the_papers_equations_reach_the_correlation_function():
    assert window(ONE) == 0
    k = np.geomspace(1e-3, 10, 200)
    np.savetxt("power.txt", np.c_[k, 2e4 / (1 + (k / 0.05) ** 2)], header="k P0")
    words = "covariance --statistic xi-multipoles --window out.txt --power power.txt --ells 0"
    words += " --s-edges 20 60 20"
    assert main(f"{words} -o new.npy".split()) == 0
    assert main(f"{words} --equations paper -o paper.npy".split()) == 0
    arguments = read_window("out.txt"), cd.read_power("power.txt"), cd.Bins.parse([20, 60, 20])
    expected = cd.xi_covariance(*arguments, ells=[0], equations="paper")
    np.testing.assert_allclose(np.load("paper.npy"), expected, rtol=1e-10)
    assert not np.allclose(np.load("new.npy"), expected, rtol=1e-6, atol=0)


def test_an_existing_table_is_kept_unless_forced(tmp_path, capsys):
    (tmp_path / "out.txt").write_text("precious")
    assert window(ONE) == 2
    log = capsys.readouterr().err
    assert "--force" in log and "Reading" not in log
    assert (tmp_path / "out.txt").read_text() == "precious"
    assert window(f"{ONE} --force") == 0 and read_window("out.txt").w0 > 0


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("sky.txt --n-galaxies 5", "Give --estimator-alpha"),
        ("--n-galaxies 5 --estimator-alpha 0", "Give RANDOMS"),
        ("absent.txt --n-galaxies 5 --estimator-alpha 0", "absent.txt"),
        (f"{ONE} --tracer a 5 0 sky.txt", "leave out RANDOMS"),
        ("--tracer a 5 sky.txt", "--tracer needs NAME N ALPHA FILE"),
        ("--field a big 0 sky.txt", "'big' is not a number"),
        ("--tracer a 5 0 sky.txt --field a 5 0 sky.txt", "distinct names"),
        ("--tracer a 5 0 sky.txt --shared a b 1 --shared a b 2", "given twice"),
    ],
)
def test_bad_options_are_refused(words, message, tmp_path, capsys):
    assert window(words) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "out.txt").exists()
