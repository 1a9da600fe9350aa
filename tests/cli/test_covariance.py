"""`covdisc covariance` gives what the function behind each statistic gives."""

from dataclasses import replace

import numpy as np
import pytest
from gaussian_tracers import TWO, rsd_powers

from covdisc_like.cli import main
from covdisc_like.cli.statistics import STATISTICS
from covdisc_like.covariance.angular import (
    angular_correlation_covariance,
    angular_power_covariance,
)
from covdisc_like.covariance.carry_over import connected_wedges
from covdisc_like.covariance.cross import cross_power_covariance
from covdisc_like.covariance.diagnostics import one_shape
from covdisc_like.covariance.diagonal import DiagonalCovariance
from covdisc_like.covariance.low_rank import ConnectedCovariance
from covdisc_like.covariance.multipoles import MultipoleCovariance
from covdisc_like.covariance.projected import projected_power_covariance, projected_xi_covariance
from covdisc_like.covariance.unbinned import double_bessel_covariance, unbinned_covariance
from covdisc_like.covariance.wedges import WedgeCovariance
from covdisc_like.covariance.xi import xi_covariance, xi_wedge_covariance
from covdisc_like.io.covariances import read_covariance
from covdisc_like.io.formats.field_window import read_field_window
from covdisc_like.io.stored.any_window import write_any_window
from covdisc_like.io.stored.connected import write_connected
from covdisc_like.io.stored.power import write_power
from covdisc_like.io.text.table import read_table
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.power import Power
from covdisc_like.window.convolution import convolve
from covdisc_like.window.field import approximate_window

TRACERS, POWERS = TWO.windows(n_s=100), rsd_powers()
AA, AB, BB = TWO.pairs
WINDOW, FLAT = TRACERS.window("a"), TWO.windows("projected", n_s=100)
SKY = replace(FLAT, s=FLAT.s / 1000, geometry="angular").window("a")
POWER = Power(POWERS[AA].k, np.r_[POWERS[AA].values, POWERS[AA].values[2:]], (0, 2, 4, 6))
C_ELL = Power(1000 * POWER.k, POWER.values[:1], (0,))
K, S = Bins.linear(0.02, 0.06, 0.02), Bins.linear(20, 60, 20)
CONNECTED = ConnectedCovariance(K, (0, 2, 4), 0.3 * POWER(K.centres)[None, :3], np.ones(2))
HALVES = {"mu_edges": (0, 0.5, 1)}

ONE = "--window w.txt --power p.txt"
IN_K, IN_S = "--k-edges 0.02 0.06 0.02", "--s-edges 20 60 20"
SEVERAL = "--window two.txt --tracer-power a a aa.txt --tracer-power b a ab.txt"
ALL = f"{SEVERAL} --tracer-power b b bb.txt"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    windows = {"w": WINDOW, "copy": WINDOW, "two": TRACERS, "flat": FLAT.window("a"), "sky": SKY}
    for name, window in windows.items():
        write_any_window(folder / f"{name}.txt", window)
    powers = {"p": POWER, "cl": C_ELL} | {"".join(pair): p for pair, p in POWERS.items()}
    for name, power in powers.items():
        write_power(folder / f"{name}.txt", power)
    write_connected(folder / "conn.txt", CONNECTED)
    np.savetxt(folder / "field.txt", np.c_[WINDOW.s, WINDOW.field.T / WINDOW.w0])
    return folder


@pytest.fixture
def covariance(folder, tmp_path, monkeypatch):
    monkeypatch.chdir(folder)

    def run(line, output="c.txt"):
        return main(["covariance", *line.split(), "-o", str(tmp_path / output)]), tmp_path / output

    return run


def multipoles(window):
    return MultipoleCovariance(window, K, power_ells=POWER.ells)(POWER)


def wedges(**options):
    return WedgeCovariance(WINDOW, K, power_ells=POWER.ells, **options)(POWER)


def diagonal(volumes, shot_noise, **layout):
    return DiagonalCovariance(volumes, shot_noise, K, power_ells=POWER.ells, **layout)(POWER)


CASES = {
    f"{ONE} {IN_K}": lambda: multipoles(WINDOW),
    f"{ONE} {IN_K} --window copy.txt": lambda: multipoles(WINDOW) / 2,
    f"{ONE} {IN_K} --connected conn.txt": lambda: multipoles(WINDOW) + CONNECTED.matrix,
    f"{ONE} {IN_K} --one-shape": lambda: multipoles(one_shape(WINDOW)),
    f"{ONE} {IN_K} --normalisation 0.1 --shot-noise 500": lambda: multipoles(
        WINDOW.for_estimator(normalisation=0.1, shot_noise=500)
    ),
    f"--window field.txt --power p.txt {IN_K} --approximate-window --shot-noise 9": lambda: (
        multipoles(approximate_window(read_field_window("field.txt"), shot_noise=9))
    ),
    f"--statistic power-wedges {ONE} {IN_K} --wedges 2 --connected conn.txt": lambda: (
        wedges(**HALVES) + connected_wedges(CONNECTED, K, **HALVES)
    ),
    f"--statistic power-wedges {ONE} {IN_K} --mu-edges 0.1 0.4 1 --ell-max 4": lambda: wedges(
        mu_edges=(0.1, 0.4, 1), ell_max=4
    ),
    f"--statistic diagonal {ONE} {IN_K} --ells 0 2": lambda: diagonal(
        WINDOW.volumes, WINDOW.shot_noise, ells=(0, 2)
    ),
    f"--statistic diagonal --power p.txt {IN_K} --volume 1e9 --shot-noise 0 --wedges 2": lambda: (
        diagonal(1e9, 0, **HALVES)
    ),
    f"--statistic unbinned {ONE} --k-range 0.02 0.04 --log-step 0.1": lambda: unbinned_covariance(
        WINDOW, POWER, (0.02, 0.04), log_step=0.1
    )[1],
    f"--statistic double-bessel {ONE} {IN_K} --ells 0": lambda: double_bessel_covariance(
        WINDOW, POWER, K, ells=(0,)
    ),
    f"--statistic cross-power {ALL} {IN_K} --spectrum a b --spectrum a a": lambda: (
        cross_power_covariance(TRACERS, POWERS, K, spectra=[AB, AA])
    ),
    f"--statistic xi-multipoles {ONE} {IN_S} --ells 2 --connected conn.txt": lambda: xi_covariance(
        WINDOW, POWER, S, ells=(2,), connected=CONNECTED
    ),
    f"--statistic xi-wedges {ONE} {IN_S} --wedges 2": lambda: xi_wedge_covariance(
        WINDOW, POWER, S, **HALVES
    ),
    f"--statistic projected-power {ONE} {IN_K} --ells 0 --projected-window flat.txt": lambda: (
        projected_power_covariance(WINDOW, POWER, K, ells=(0,), projected_window=FLAT.window("a"))
    ),
    f"--statistic projected-power {ALL} {IN_K} --ells 0 --multipole-spectrum b b": lambda: (
        projected_power_covariance(TRACERS, POWERS, K, ells=(0,), multipole_spectra=[BB])
    ),
    f"--statistic projected-xi --window flat.txt --power p.txt {IN_S}": lambda: (
        projected_xi_covariance(FLAT.window("a"), POWER, S)
    ),
    "--statistic angular-power --window sky.txt --power cl.txt --ell-edges 20 50 110": lambda: (
        angular_power_covariance(SKY, C_ELL, Bins.from_edges([20, 50, 110]))
    ),
    "--statistic angular-correlation --window sky.txt --power cl.txt --theta-edges 1 3 1": lambda: (
        angular_correlation_covariance(SKY, C_ELL, Bins.from_edges(np.radians([1, 2, 3])))
    ),
}


@pytest.mark.parametrize("line", CASES)
def test_each_statistic(covariance, line):
    status, path = covariance(line)
    assert status == 0
    np.testing.assert_allclose(np.loadtxt(path), CASES[line](), rtol=1e-7)
    np.testing.assert_allclose(read_covariance(path).matrix, np.loadtxt(path))


def test_the_cases_cover_every_statistic():
    named = {line.split()[1] for line in CASES if line.startswith("--statistic")}
    assert named | {"power-multipoles", "signal-to-noise"} == set(STATISTICS)


def test_signal_to_noise_table(covariance):
    _, path = covariance(f"--statistic signal-to-noise {ONE} {IN_K} --ells 0 2")
    table, signal = read_table(path), convolve(WINDOW, POWER, K)[1]
    expected = signal @ np.linalg.solve(multipoles(WINDOW)[2:4, 2:4], signal)
    assert table.column("SN2")[-1] ** 2 == pytest.approx(expected, rel=2e-3)
    variances = diagonal(WINDOW.volumes, WINDOW.shot_noise, ells=(2,)).diagonal()
    np.testing.assert_allclose(table.column("SN2_diagonal") ** 2, np.cumsum(signal**2 / variances))


def test_the_header_says_what_the_rows_are(covariance):
    stored = read_covariance(covariance(f"--statistic xi-wedges {ONE} {IN_S} --wedges 2")[1])
    assert stored.statistic == "xi-wedges"
    assert stored.mu_edges.tolist() == [0, 0.5, 1]
    assert stored.bins.upper.tolist() == [40, 60]
    _, path = covariance(f"--statistic cross-power {ALL} {IN_K} --ells 0", "cross.txt")
    assert read_table(path).text("spectra") == "a*a a*b b*b"


def test_a_result_is_replaced_only_by_force(covariance, capsys):
    _, path = covariance(f"{ONE} {IN_K} --ells 0", "c.npy")
    assert covariance(f"{ONE} {IN_K}", "c.npy")[0] == 2
    assert "--force" in capsys.readouterr().err
    assert np.load(path).shape == (2, 2)
    assert covariance(f"{ONE} {IN_K} --force", "c.npy")[0] == 0
    assert np.load(path).shape == (6, 6)


def test_bins_finer_than_the_survey_resolves_get_a_warning(covariance, capsys):
    assert covariance(f"{ONE} --k-edges 0.02 0.06 0.001 --ells 0")[0] == 0
    assert "warning: The covariance is singular" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (ONE, "needs --k-edges"),
        (f"--power p.txt {IN_K}", "needs --window"),
        (f"--window w.txt {IN_K}", "needs --power"),
        (f"{ONE} {IN_K} --wedges 3", "--wedges does not apply"),
        (f"{ONE} {IN_K} --ell-max 0", "--ell-max does not apply"),
        (f"{ONE} {IN_K} --ells 1", "--ells is [1]"),
        (f"{ONE} {IN_K} --volume 1e9", "--volume is for"),
        (f"{ONE} {IN_K} --approximate-window", "needs --shot-noise"),
        (f"{ONE} --k-edges 0 1 0.1", "Extend the table"),
        (f"{ONE} --k-edges 0 0.4 0.00001", "more than the limit"),
        (f"{ONE} --k-edges 0.02 0.06 0.01 --connected conn.txt", "has no bin from"),
        (f"--window two.txt --power p.txt {IN_K}", "cross-power"),
        (f"--window sky.txt --power p.txt {IN_K}", "geometry 3d, not angular"),
        (f"--statistic xi-wedges {ONE} {IN_S}", "Give --wedges"),
        (f"--statistic xi-wedges {ONE} {IN_S} --wedges 0", "Give --wedges"),
        (f"--statistic xi-multipoles {ONE} {IN_S} --spectrum a a", "several tracers"),
        (f"--statistic diagonal --power p.txt {IN_K} --volume 1e9", "periodic box"),
        (f"--statistic diagonal {ONE} {IN_K} --wedges 2 --ells 0", "not both"),
        (f"--statistic cross-power --window two.txt {IN_K}", "Give --tracer-power"),
        (f"--statistic cross-power {SEVERAL} {IN_K}", "power of b with b"),
        (f"--statistic cross-power {ALL} {IN_K} --power p.txt", "not both"),
        (f"--statistic cross-power {ALL} {IN_K} --tracer-power a a p.txt", "twice"),
        (f"--statistic cross-power {ALL} {IN_K} --shot-noise 1", "one tracer"),
    ],
)
def test_refusals(covariance, capsys, line, message):
    status, path = covariance(line)
    assert status == 2
    assert message in capsys.readouterr().err
    assert not path.exists()
