"""Cross, projected and angular power spectra."""

from dataclasses import replace

import numpy as np
import pytest
from gaussian_tracers import (
    ONE,
    TWO,
    Blob,
    Tracers,
    annuli,
    multipoles,
    rsd_power,
    rsd_powers,
    shells,
    worst_error,
)

from covdisc_like.covariance.angular import angular_power_covariance
from covdisc_like.covariance.cross import cross_power_covariance
from covdisc_like.covariance.projected import projected_power_covariance
from covdisc_like.errors import InputError
from covdisc_like.io.stored.power import read_power
from covdisc_like.io.stored.window import read_window
from covdisc_like.numerics.bins import Bins
from covdisc_like.numerics.power import Power

BINS = Bins.linear(0.01, 0.07, 0.02)
WINDOWS, POWERS = TWO.windows(), rsd_powers()
AA, AB, BB = TWO.pairs
SHELLS = shells(BINS, multipoles(0, 2), counts=(5, 14))


def across(power):
    return Power(power.k, [[1, -1 / 2, 3 / 8] @ power.values], (0,))


def test_cross_multipoles_against_brute_force():
    expected = TWO.power_covariance(rsd_power, [(SHELLS, pair) for pair in TWO.pairs])
    assert worst_error(cross_power_covariance(WINDOWS, POWERS, BINS, ells=(0, 2)), expected) < 2e-3


def test_one_tracer_matches_the_reference(shared):
    window = read_window(shared / "boss_dr12/ngc_z3/window.txt")
    power, bins = read_power(shared / "reference/power.txt"), Bins.linear(0.01, 0.4, 0.005)
    reference = np.load(shared / "reference/covariance.npy")
    assert worst_error(cross_power_covariance(window, power, bins), reference) < 1e-3


def test_spectra_come_in_the_order_asked_for():
    everything = cross_power_covariance(WINDOWS, POWERS, BINS, ells=(0,))
    chosen = cross_power_covariance(WINDOWS, POWERS, BINS, ells=(0,), spectra=[BB, ("b", "a")])
    rows = np.r_[6:9, 3:6]
    np.testing.assert_allclose(chosen, everything[np.ix_(rows, rows)], rtol=1e-10)


@pytest.mark.parametrize("measured", [False, True])
def test_projected_power_and_multipoles_of_two_tracers_against_brute_force(measured):
    statistics = [(annuli(BINS), AB), (annuli(BINS), BB), (SHELLS, AA)]
    matrix = projected_power_covariance(
        WINDOWS,
        POWERS,
        BINS,
        ells=(0, 2),
        projected_window=TWO.windows("projected") if measured else None,
        spectra=[AB, BB],
        multipole_spectra=[AA],
    )
    assert worst_error(matrix, TWO.power_covariance(rsd_power, statistics)) < 3e-3


def test_a_thin_survey_is_projected_from_few_multipoles():
    thin = Tracers({AA: Blob(1e-4, 300.0**2, 40.0**2)})
    expected = projected_power_covariance(thin.windows("projected"), POWERS[AA], BINS)
    assert (
        worst_error(projected_power_covariance(thin.windows(), POWERS[AA], BINS), expected) < 0.01
    )


def test_angular_spectra_against_brute_force():
    """A survey on the sky obeys the equations of a projected one."""
    windows = replace(TWO.windows("projected"), geometry="angular")
    powers = {pair: across(power) for pair, power in POWERS.items()}
    expected = TWO.power_covariance(rsd_power, [(annuli(BINS), pair) for pair in TWO.pairs])
    assert worst_error(angular_power_covariance(windows, powers, BINS), expected) < 2e-3


def test_wide_angular_bins_tend_to_the_knox_formula():
    window = replace(ONE.windows("projected"), geometry="angular").window("a")
    bins, level, noise = Bins.from_edges([1, 2, 4, 8]), 5000.0, window.shot_noise
    terms = np.array([level**2, 2 * level * noise, noise**2]) / window.areas
    knox = np.diag(2 * (2 * np.pi) ** 2 / bins.volumes(2) * terms.sum())
    matrix = angular_power_covariance(window, Power([0, 9], [[level, level]], (0,)), bins)
    assert worst_error(matrix, knox) < 0.01


def test_bins_at_high_k_leave_those_at_low_k_unchanged():
    """Wide bins are dropped beyond some s, and the quadrature coarsens there."""
    window = replace(ONE.windows("projected"), geometry="angular")
    power = Power([0, 100], [[5000.0, 0.0]], (0,))
    bins = Bins([0.01, 0.03, 5, 20], [0.03, 0.05, 20, 80])
    expected = angular_power_covariance(window, power, bins[:2])
    assert worst_error(angular_power_covariance(window, power, bins)[:2, :2], expected) < 1e-6


def test_identical_tracers_give_the_result_for_one(caplog):
    twins = Tracers(dict.fromkeys(TWO.pairs, ONE.noise("a", "a"))).windows()
    single = cross_power_covariance(ONE.windows().window("a"), POWERS[AA], BINS)
    matrix = cross_power_covariance(twins, dict.fromkeys(TWO.pairs, POWERS[AA]), BINS)
    np.testing.assert_allclose(matrix, np.tile(single, (3, 3)), atol=1e-10 * single.max())
    assert "singular" in caplog.text


def test_disjoint_surveys_have_no_cross_covariance():
    """Far apart, 𝒲^ab and 𝒮^ab vanish, and so does every table that holds one of them."""
    own = np.array([1, 0, 1])
    mask = np.outer(own, own)[..., None, None]
    tables = {name: getattr(WINDOWS, name) * mask for name in ("signal", "cross", "noise")}
    apart = replace(WINDOWS, w0=WINDOWS.w0 * np.eye(2), s0=WINDOWS.s0 * np.eye(2), **tables)
    matrix = cross_power_covariance(apart, POWERS, BINS, ells=(0,))
    assert matrix.shape == (6, 6)
    assert not matrix[:3, 3:].any()
    alone = cross_power_covariance(WINDOWS.window("b"), POWERS[BB], BINS, ells=(0,))
    np.testing.assert_allclose(matrix[3:, 3:], alone, rtol=1e-10)
    with pytest.raises(InputError, match="do not overlap"):
        cross_power_covariance(apart, POWERS, BINS, spectra=[AB])


@pytest.mark.parametrize(
    ("power", "options", "message"),
    [
        (POWERS[AA], {}, "each pair of them"),
        ({AA: POWERS[AA], BB: POWERS[BB]}, {}, "power of a with b, which is not given"),
        ({**POWERS, ("b", "a"): POWERS[AA]}, {}, "given twice"),
        ({AA: 3.0}, {}, "must be a Power"),
        (POWERS, {"spectra": [("a", "c")]}, "not 'c'"),
        (POWERS, {"spectra": ("a", "b")}, "Expected a pair"),
        (POWERS, {"spectra": [AB, AB[::-1]]}, "distinct pairs"),
        (POWERS, {"multipole_spectra": [AA]}, "no multipoles"),
        (POWERS, {"projected_window": WINDOWS}, "geometry projected, not 3d"),
        (POWERS, {"projected_window": ONE.windows("projected")}, "not of the same survey"),
    ],
)
def test_refusals(power, options, message):
    with pytest.raises(InputError, match=message):
        projected_power_covariance(WINDOWS, power, BINS, **options)


def test_windows_and_spectra_of_the_wrong_kind_are_refused():
    flat = ONE.windows("projected")
    with pytest.raises(InputError, match="geometry 3d, not projected"):
        projected_power_covariance(flat, POWERS[AA], BINS, ells=(0,))
    with pytest.raises(InputError, match="--geometry angular"):
        angular_power_covariance(WINDOWS, POWERS, BINS)
    with pytest.raises(InputError, match="one column"):
        angular_power_covariance(replace(flat, geometry="angular"), POWERS[AA], BINS)
    with pytest.raises(InputError, match="Extend the table"):
        cross_power_covariance(WINDOWS, POWERS, Bins.linear(0, 1, 0.5))
