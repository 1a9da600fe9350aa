import numpy as np
import pytest
from gaussian_tracers import ONE, Blob, Tracers, rsd_power, rsd_powers, shells, wedges, worst_error

from covdisc_like.covariance.carry_over import connected_wedges
from covdisc_like.covariance.cross import cross_power_covariance
from covdisc_like.covariance.low_rank import ConnectedCovariance
from covdisc_like.covariance.wedges import WedgeCovariance
from covdisc_like.errors import InputError
from covdisc_like.io.stored.power import read_power
from covdisc_like.io.stored.window import read_window
from covdisc_like.numerics.bins import Bins

WINDOW, POWER = ONE.windows().window("a"), rsd_powers()["a", "a"]
# The means of L_0, L_2 and L_4 over the wedges 0 to 1/2 and 1/2 to 1.
HALVES = np.array([[1, -3 / 8, 15 / 128], [1, 3 / 8, -15 / 128]])


@pytest.mark.parametrize("edges", [(0, 1 / 3, 2 / 3, 1), (0.2, 0.5, 0.9)])
def test_sharp_wedges_against_brute_force(edges):
    bins = Bins([0.0, 0.015, 0.2, 0.215], [0.015, 0.03, 0.215, 0.23])
    rings = shells(bins, wedges(*edges), breaks=edges, counts=(4, 22))
    expected = ONE.power_covariance(rsd_power, [(rings, ("a", "a"))])
    assert worst_error(WedgeCovariance(WINDOW, bins, mu_edges=edges)(POWER), expected) < 0.01


def test_truncated_wedges_are_sums_of_multipoles_with_less_variance():
    bins, edges = Bins.linear(0.1, 0.16, 0.02), (0, 0.5, 1)
    mixing = np.kron(HALVES, np.eye(3))
    expected = mixing @ cross_power_covariance(WINDOW, POWER, bins) @ mixing.T
    truncated = WedgeCovariance(WINDOW, bins, mu_edges=edges, ell_max=4)(POWER)
    assert worst_error(truncated, expected) < 3e-3
    sharp = WedgeCovariance(WINDOW, bins, mu_edges=edges)(POWER)
    assert (truncated.diagonal() < 0.98 * sharp.diagonal()).all()


def test_more_wedges_than_multipoles_are_reported_as_singular(caplog):
    bins = Bins.linear(0.1, 0.16, 0.02)
    WedgeCovariance(WINDOW, bins, mu_edges=(0, 0.3, 0.6, 1), ell_max=2)(POWER)
    assert "singular" in caplog.text


def test_narrow_wedges_of_a_thin_survey_stay_positive_definite(shared, caplog):
    """With the window's multipoles past ℓ = 10 left at zero, this matrix is indefinite."""
    folder = shared / "boss_dr12/ngc_z3"
    window, bins = read_window(folder / "window.txt"), Bins.linear(0.01, 0.07, 0.01)
    kernel = WedgeCovariance(window, bins, mu_edges=np.linspace(0, 1, 11))
    assert np.linalg.eigvalsh(kernel(read_power(folder / "patchy_extended_power.txt")))[0] > 0
    assert not caplog.text


def test_a_thin_survey_against_brute_force():
    """Its window needs multipoles far past the ten that are given."""
    thin = Tracers({("a", "a"): Blob(1e-4, 120.0**2, 25.0**2)})
    bins, edges = Bins.linear(0.06, 0.1, 0.02), (0, 0.25, 0.5, 0.75, 1)
    rings = shells(bins, wedges(*edges), breaks=edges, counts=(6, 16))
    expected = thin.power_covariance(rsd_power, [(rings, ("a", "a"))])
    matrix = WedgeCovariance(thin.windows().window("a"), bins, mu_edges=edges)(POWER)
    assert worst_error(matrix, expected) < 0.01


def test_the_cache_tells_wedges_apart(tmp_path):
    bins = Bins.linear(0.02, 0.04, 0.01)
    first, other, again = (
        WedgeCovariance(WINDOW, bins, mu_edges=(0, edge, 1), cache=tmp_path)(POWER)
        for edge in (0.5, 0.6, 0.5)
    )
    assert len(list(tmp_path.glob("*.npz"))) == 2
    assert np.array_equal(first, again)
    assert not np.allclose(first, other, rtol=0.01)


def test_a_connected_part_is_averaged_over_each_wedge():
    bins = Bins.linear(0.02, 0.1, 0.02)
    factors = np.random.default_rng(1).normal(size=(2, 3, 4))
    connected = ConnectedCovariance(bins, (0, 2, 4), factors, np.ones(4))
    mixing = np.kron(HALVES, np.eye(4)[1:3])
    matrix = connected_wedges(connected, bins[1:3], mu_edges=(0, 0.5, 1))
    np.testing.assert_allclose(matrix, mixing @ connected.matrix @ mixing.T, atol=1e-10)


@pytest.mark.parametrize(
    ("bins", "options", "message"),
    [
        (10, {"mu_edges": (0, 0.6, 0.5)}, "must increase"),
        (10, {"mu_edges": np.linspace(0, 1, 40)}, "more than the limit"),
        (10, {"mu_edges": (0, 0.5, 1), "ell_max": 3}, "even"),
        (2000, {"mu_edges": (0, 0.3, 0.6, 1)}, "The kernel would take"),
    ],
)
def test_refusals(bins, options, message):
    with pytest.raises(InputError, match=message):
        WedgeCovariance(WINDOW, Bins.linear(0, 0.4, 0.4 / bins), **options)
